"""Numerical routines that SciPy and LAPACK lack. Nothing here is public."""
