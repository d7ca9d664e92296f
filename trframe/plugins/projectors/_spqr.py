"""SuiteSparseQR through pyspqr, for users who have installed it."""

import ctypes
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve_triangular

from ...core import Array, Matrix

_INDEPENDENT = 1e-10  # R's diagonal only bounds the rank without pivoting, so keep a margin
_lock = threading.Lock()


def is_available() -> bool:
    return os.name == "posix" and find_spec("pyspqr") is not None


class SuiteSparseQR:
    """The operations of `MultifrontalQR`.

    The binding does not reveal rank, so this raises LinAlgError unless the rows are independent.
    """

    def __init__(self, A: Matrix) -> None:
        import pyspqr

        self.m, self.n = A.shape
        At = sparse.csc_array(A.T).sorted_indices()
        if self.m > self.n or not 1 < At.nnz < 2**31:
            raise np.linalg.LinAlgError("pyspqr does not take this shape")
        At.indices, At.indptr = At.indices.astype(np.int32), At.indptr.astype(np.int32)
        with _silence():
            self.Q, R, self.order = pyspqr.qr(At)
        self.R = sparse.csr_array(R[: self.m])
        if np.abs(self.R.diagonal()).min() < _INDEPENDENT:
            raise np.linalg.LinAlgError("the rows are dependent")

    def remove(self, v: Array) -> Array:
        w = self.Q.rmatvec(v)
        w[: self.m] = 0.0
        return self.Q.matvec(w)

    def lift(self, r: Array) -> Array:
        w = np.zeros(self.n)
        w[: self.m] = spsolve_triangular(self.R.T, self.order.matvec(r), lower=True)
        return self.Q.matvec(w)

    def coefficients(self, v: Array) -> Array:
        w = self.Q.rmatvec(v)[: self.m]
        return self.order.rmatvec(spsolve_triangular(self.R, w, lower=False))


@contextmanager
def _silence() -> Iterator[None]:
    """pyspqr prints from C, and has no switch for that."""
    flush = ctypes.CDLL(None).fflush
    with _lock, open(os.devnull, "wb") as nowhere:
        if sys.stdout:  # a program without a console has none
            sys.stdout.flush()
        flush(None)
        saved = os.dup(1)
        try:
            os.dup2(nowhere.fileno(), 1)
            yield
        finally:
            flush(None)
            os.dup2(saved, 1)
            os.close(saved)
