"""The constraints that an active-set method holds, with a QR factorization kept up to date."""

import math

import numpy as np
from scipy.linalg import qr, qr_delete
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dtrcon, dtrtrs

from ...core import Array

_INDEPENDENT = 1e-9  # a unit normal nearer to the span of the others would spoil the multipliers
_LARGE = 100  # columns
_WELL_CONDITIONED = 1e-7  # a margin of 100 over the limit above, as it is for an estimate


class WorkingSet:
    """Constraints are numbered as the entries of (x, Ax), and rows have unit length.

    The normals of those `held` are the columns of QR. The other columns of Q are a basis Z of
    the allowed moves. AZ and PZ are kept beside it, so that a move reads neither A nor P: near
    a vertex, Z is far smaller than they are.
    """

    def __init__(self, P: Array, A: Array, sides: Array) -> None:
        """Holds a largest independent part of the constraints with a nonzero side."""
        self.P, self.A, (m, n) = P, A, A.shape
        self.n, self.sides = n, sides.copy()
        fixed, free = np.flatnonzero(sides[:n]), np.flatnonzero(sides[:n] == 0)
        wanted = np.flatnonzero(sides[n:])
        Q, R, order = _revealing_qr(A[wanted][:, free].T)
        rank = int((np.abs(R.diagonal()) > _INDEPENDENT).sum())
        rows, b = wanted[order[:rank]], len(fixed)
        self.sides[n + wanted[order[rank:]]] = 0
        self.held = [*fixed.tolist(), *(n + rows).tolist()]
        self.Q, self.R = np.zeros((n, n), order="F"), np.zeros((n, n), order="F")
        self.Q[fixed, range(b)] = self.R[range(b), range(b)] = 1.0
        self.Q[free, b:] = Q
        self.R[:b, b : b + rank], self.R[b:, b : b + rank] = A[rows][:, fixed].T, R[:, :rank]
        self._products, self._known_from = np.empty((m + n, n), order="F"), n

    @property
    def basis(self) -> Array:
        return self.Q[:, len(self.held) :]

    def products(self) -> Array:
        """AZ above PZ. The columns that dropped constraints have added are filled in together."""
        k, m = len(self.held), len(self.A)
        if k < self._known_from:
            new = slice(k, self._known_from)
            self._products[:m, new] = self.A @ self.Q[:, new]
            self._products[m:, new] = self.P @ self.Q[:, new]
        self._known_from = k
        return self._products[:, k:]

    def reduce(self, v: Array) -> Array:
        return v.dot(self.basis)

    def reduced_hessian(self) -> Array:
        return self.basis.T @ self.products()[len(self.A) :]

    def expand(self, u: Array) -> tuple[Array, Array, Array]:
        """The move d = Zu, then Pd, and the change (d, Ad) of the constraints."""
        both, m = np.concatenate([self.basis.dot(u), self.products().dot(u)]), len(self.A)
        return both[: self.n], both[self.n + m :], both[: self.n + m]

    def add(self, index: int, side: int) -> None:
        """A reflection of Z turns its first column towards the new normal."""
        k, Z, products = len(self.held), self.basis, self.products()
        w = self.Q[index].copy() if index < self.n else self.A[index - self.n].dot(self.Q)
        v = w[k:]
        length = math.copysign(math.sqrt(v.dot(v)), v[0])
        self.R[:k, k], self.R[k, k], self.R[k + 1 :, k] = w[:k], -length, 0.0
        v[0] += length
        for columns in (Z, products):
            dger(-1 / (length * v[0]), columns.dot(v), v, a=columns, overwrite_a=True)
        if index < self.n:
            self.Q[index, k + 1 :] = 0.0  # exactly, so that the variable stays on its bound
        self.sides[index], self._known_from = side, k + 1
        self.held.append(index)

    def drop(self, index: int) -> None:
        """Rotations leave Z as it is, and put a new column before it."""
        k, place = len(self.held), self.held.index(index)
        if k > 1:
            self.Q, R = qr_delete(
                self.Q, self.R[:, :k], place, 1, "col", overwrite_qr=True, check_finite=False
            )
            self.R[:, : k - 1] = R  # nothing to do where SciPy has worked in place
        del self.held[place]
        self.sides[index] = 0
        self.Q[self.sides[: self.n] != 0, k - 1] = 0.0

    def multipliers(self, gradient: Array) -> Array:
        """The least-squares multipliers of all constraints, zero for those not held."""
        k, both = len(self.held), np.zeros(len(self.sides))
        if k:
            both[self.held] = dtrtrs(self.R[:, :k], -gradient.dot(self.Q[:, :k]))[0]
        return both

    def correction(self, errors: Array) -> Array:
        """The shortest move that changes the held constraints by `errors`."""
        k = len(self.held)
        if not k:
            return np.zeros(self.n)
        return self.Q[:, :k].dot(dtrtrs(self.R[:, :k], errors[self.held], trans=1)[0])


def _revealing_qr(B: Array) -> tuple[Array, Array, Array]:
    """Pivoting halves LAPACK's speed, so a large matrix is first tried without."""
    if _LARGE < B.shape[1] <= len(B):
        Q, R = qr(B, check_finite=False)
        if dtrcon(R[: B.shape[1]])[0] > _WELL_CONDITIONED:
            return Q, R, np.arange(B.shape[1])
    return qr(B, pivoting=True, check_finite=False)
