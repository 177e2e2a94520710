"""Files to and from the model and its results, one module a format."""
