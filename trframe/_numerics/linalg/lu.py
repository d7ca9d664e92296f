"""Square systems that are not symmetric, by LU with partial pivoting."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.linalg import splu

from ...core import Array, Breakdown, Matrix
from .matrices import largest_in_rows, reciprocal, scaled
from .patterns import is_dense


class LU:
    """The factors of A, by LAPACK or SuperLU. Raises `Breakdown` if a pivot is zero.

    Pivots are chosen with the columns times `sizes`, and then each row's largest entry at one.
    """

    def __init__(self, A: Matrix, sizes: Array) -> None:
        n = len(sizes)
        if sparse.issparse(A) and is_dense(n, A.nnz):
            A = A.toarray()
        A = scaled(A, np.ones(n), sizes)
        self._rows, self._columns = reciprocal(largest_in_rows(A)), sizes
        A = scaled(A, self._rows)
        self._solve: Callable[[Array, bool], Array]
        if sparse.issparse(A):
            try:
                factors = splu(A.tocsc(), relax=1, panel_size=4)  # the defaults suit heavier fill
            except RuntimeError as error:
                raise Breakdown(f"Sparse LU failed: {error}") from None
            self._solve = lambda rhs, transposed: factors.solve(rhs, "NT"[transposed])
        else:
            *both, failed = dgetrf(A)
            if failed:
                raise Breakdown("Dense LU failed: a pivot is zero")
            self._solve = lambda rhs, transposed: dgetrs(*both, rhs, trans=transposed)[0]

    def solve(self, rhs: Array) -> Array:
        return self._columns * self._solve(self._rows * rhs, False)

    def solve_transposed(self, rhs: Array) -> Array:
        return self._rows * self._solve(self._columns * rhs, True)
