"""Tells when nobody else can see an array, so that it may be kept or reused without a copy.

NumPy elides its own temporaries by the same test of the reference count.
"""

import sys
import weakref
from typing import Any

import numpy as np

WORTH_ASKING = 4000
"""The length from which the test costs less than a copy."""


def _references(holder: list[Any], index: int) -> int:
    return sys.getrefcount(holder[index])


_ALONE = _references([object()], 0)  # measured, since it differs between versions of Python


def is_unshared(holder: list[Any], index: int = 0) -> bool:
    """Whether `holder[index]` is the only way to the memory of a plain vector of doubles."""
    if _references(holder, index) != _ALONE:  # a view of the array counts as a reference
        return False
    v = holder[index]
    return (
        type(v) is np.ndarray
        and v.dtype == float
        and v.ndim == 1
        and v.flags.owndata
        and v.flags.carray
        and not weakref.getweakrefcount(v)
    )
