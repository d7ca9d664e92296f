"""Tells when nobody else can see an array, so that it may be kept or reused without a copy.

NumPy elides its own temporaries by the same test of the reference count.
"""

import sys
import sysconfig
import weakref
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

T = TypeVar("T")
DOUBLE = np.dtype(float)
WORTH_ASKING = 4000
"""The length from which the test costs less than a copy."""


def _references(holder: list[Any], index: int) -> int:
    return sys.getrefcount(holder[index])


_ALONE = _references([object()], 0)  # measured, since it differs between versions of Python
# Without the GIL, counts are split between threads and some references are not counted at all.
_ARE_EXACT = not sysconfig.get_config_var("Py_GIL_DISABLED")


def is_unshared(holder: list[Any], index: int = 0, ndim: int = 1) -> bool:
    """Whether `holder[index]` is the only way to the memory of a plain array of doubles."""
    # A view of the array counts as a reference.
    if not _ARE_EXACT or _references(holder, index) != _ALONE:
        return False
    v = holder[index]
    if type(v) is not np.ndarray or v.dtype != float or v.ndim != ndim or not v.flags.carray:
        return False
    if v.base is not None:  # a reshaped array, as a LinearOperator returns
        whole = [v.base]
        if _references(whole, 0) != _ALONE + 1 or type(whole[0]) is not np.ndarray:
            return False
        if weakref.getweakrefcount(v) or whole[0].nbytes != v.nbytes:
            return False
        v = whole[0]
    return v.flags.owndata and not weakref.getweakrefcount(v)


def owned(M: Any, dense: bool = False) -> Any:
    """A copy of a matrix, which the user's function may write into again. Sparse ones are CSR."""
    is_usual = type(M) is sparse.csr_array
    if not (is_usual or sparse.issparse(M)):
        return M if hasattr(M, "matvec") else np.array(M, float)
    if dense:
        return M.toarray().astype(float, copy=False)
    if not is_usual or M.data.dtype is not DOUBLE or M.indptr.item(-1) < len(M.data):
        return sparse.csr_array(M, dtype=float, copy=True)
    return changed(M, data=M.data.copy(), indices=M.indices.copy(), indptr=M.indptr.copy())


def changed(record: T, **fields: Any) -> T:
    """A shallow copy with new fields, unchecked. `dataclasses.replace` takes ten times as long."""
    copy = object.__new__(type(record))
    copy.__dict__.update(record.__dict__, **fields)
    return copy


def with_values(A: Any, values: Any) -> Any:
    """A sparse matrix that shares the pattern of A.

    SciPy's constructor takes longer than a small factorization, and `copy` a good part of one.
    """
    B = object.__new__(type(A))
    B.__dict__ = A.__dict__ | {"data": values}
    return B
