"""Projection by a dense QR factorization."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import qr
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dtrcon

from ..._numerics.linalg.matrices import reciprocal
from ..._numerics.linalg.multifrontal import RANK_TOLERANCE
from ...core import Array, EqualityProjector, LinearSolver, Matrix, RowSpace, Vector

_FAR_APART = 1e-4  # the reciprocal condition whose square leaves half of the digits


@dataclass(frozen=True)
class DenseQr(EqualityProjector):
    """For few or dense equalities: a rank-revealing QR factorization of Aᵀ, in O(m²n).

    A projection reads A twice. Q is formed only if A is ill-conditioned, so A is not copied.
    See Brust, Marcia and Petra (2019).
    """

    name: ClassVar[str] = "dense-qr"
    requires: ClassVar[frozenset[str]] = frozenset({"arrays"})

    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        return _DenseRows(backend, like, backend.dense_rows(A, like))


class _DenseRows(RowSpace):
    def __init__(self, backend: Any, like: Vector, A: Any) -> None:
        super().__init__(backend, like)
        self.A, self.m, self.Q = A, A.shape[0], None
        gram = backend.gram(A)
        self.scales = reciprocal(np.sqrt(gram.diagonal()))
        R, kept = _by_cholesky(gram * self.scales * self.scales[:, None]), np.arange(self.m)
        if R is None:
            if "host" in backend.provides:
                Q, R, kept = qr(A.T * self.scales, mode="economic", pivoting=True, overwrite_a=True)
            else:
                Q = None
                R, kept = qr(backend.triangular_factor(A) * self.scales, mode="r", pivoting=True)
            rank = int((np.abs(R.diagonal()) > RANK_TOLERANCE).sum())
            R, kept = R[:rank, :rank], kept[:rank]
            self.Q = np.ascontiguousarray(Q[:, :rank].T) if Q is not None and rank else None
        self.inverse = np.zeros((self.m, len(kept)))
        self.inverse[kept] = dtrsm(1.0, R, np.eye(len(kept))) if len(kept) else 0.0

    def forward(self, v: Vector) -> Array:
        return self.scales * self.backend.block_dots(self.A, self.m, v)

    def adjoint(self, y: Array) -> Vector:
        return self.backend.block_combine(self.A, self.scales * y)

    def solve(self, r: Array) -> Array:
        return self.inverse.dot(r.dot(self.inverse))

    def lift(self, r: Array) -> Vector:
        if self.Q is None:
            return super().lift(r)
        return self.backend.block_combine(self.Q, r @ self.inverse)

    def coefficients(self, v: Vector) -> Array:
        return super().coefficients(v) if self.Q is None else self.inverse @ (self.Q @ v)

    def remove(self, v: Vector) -> Vector:
        backend, Q = self.backend, self.Q
        if Q is None:
            return backend.block_combine(self.A, -self.scales * self.coefficients(v), (1.0, v))
        return backend.block_combine(Q, -backend.block_dots(Q, len(Q), v), (1.0, v))


def _by_cholesky(gram: Array) -> Array | None:
    """R from the Gram matrix, which is much faster and as good while the rows are far apart."""
    try:
        R = np.linalg.cholesky(gram, upper=True)
    except np.linalg.LinAlgError:
        return None
    return R if dtrcon(R)[0] > _FAR_APART else None
