"""Least squares and curve fitting. The public names are those in `trframe` itself."""
