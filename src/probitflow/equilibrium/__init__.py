"""Solvers over a loading, and the errors of what they find."""
