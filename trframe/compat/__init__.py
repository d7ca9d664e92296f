"""trframe behind SciPy's own status numbers, fields and stopping rules."""

from ._minimize import minimize

__all__ = ["minimize"]
