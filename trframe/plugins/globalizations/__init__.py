"""The built-in globalizations, one to a file."""
