"""Projection by a sparse Householder QR factorization."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._numerics.linalg.matrices import as_sparse
from ..._numerics.linalg.multifrontal import MultifrontalQR
from ...core import Array, EqualityProjector, LinearSolver, Matrix, RowSpace, Vector
from . import _spqr as spqr
from ._scaled_rows import ScaledRows


@dataclass(frozen=True)
class SparseQr(EqualityProjector):
    """For sparse equalities that are ill-conditioned: a rank-revealing QR factorization of Aᵀ.

    A projection applies the reflections twice, and is accurate whatever the condition of A.
    See Brust, Marcia, Petra and Saunders (2022).

    Options:
        suitesparse: Whether to use SuiteSparseQR where pyspqr is installed and A has full rank.
    """

    name: ClassVar[str] = "sparse-qr"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    suitesparse: bool = True

    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        return _Householder(backend, like, as_sparse(A), self.suitesparse and spqr.is_available())


class _Householder(ScaledRows):
    def __init__(self, backend: Any, like: Vector, A: Matrix, suitesparse: bool) -> None:
        super().__init__(backend, like, A)
        self.qr: Any = None
        if suitesparse:
            with suppress(np.linalg.LinAlgError):
                self.qr = spqr.SuiteSparseQR(self.A)
        self.qr = self.qr or MultifrontalQR(self.A)

    def solve(self, r: Array) -> Array:
        return self.qr.coefficients(self.qr.lift(r))

    def lift(self, r: Array) -> Vector:
        return self.qr.lift(r)

    def coefficients(self, v: Vector) -> Array:
        return self.qr.coefficients(v)

    def remove(self, v: Vector) -> Vector:
        return self.qr.remove(v)
