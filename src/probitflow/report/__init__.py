"""Results to figures and the page."""
