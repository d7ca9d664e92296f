"""Thousands of small problems in one call. Each member has its own status, and its own test."""

from ._fits import curve_fit, least_squares, root
from ._minimize import minimize
from ._result import BatchResult

__all__ = ["BatchResult", "curve_fit", "least_squares", "minimize", "root"]
