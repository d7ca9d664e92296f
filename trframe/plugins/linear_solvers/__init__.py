"""The built-in linear solvers, one to a file."""
