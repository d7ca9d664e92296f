"""The built-in projectors, one to a file."""
