"""Thousands of small problems in one call. Each member has its own status, and its own test.

Examples:
    >>> import trframe
    >>> trframe.batch.root(lambda x, a: x**2 - a, [1.0], data=([[4], [9]],)).x.round(6).tolist()
    [[2.0], [3.0]]
"""

from ._fits import curve_fit, least_squares, root
from ._minimize import minimize
from ._result import BatchResult

__all__ = ["BatchResult", "curve_fit", "least_squares", "minimize", "root"]
