"""The constraints that an active-set method holds, with a QR factorization kept up to date."""

import numpy as np
from scipy.linalg import qr, qr_delete, qr_insert
from scipy.linalg.lapack import dtrtrs

from ..core._types import Array

_FAST = {"check_finite": False}


class WorkingSet:
    """Constraints are numbered as the entries of (x, Ax), and rows have unit length.

    A held bound removes its variable. For the rest, A[rows][:, free]ᵀ = QR.
    """

    def __init__(self, A: Array, sides: Array) -> None:
        """Holds a largest independent part of the constraints with a nonzero side."""
        self.A, self.n = A, A.shape[1]
        self.sides = sides.copy()
        self.free = np.flatnonzero(sides[: self.n] == 0)
        wanted = np.flatnonzero(sides[self.n :])
        self.Q, R, order = qr(A[wanted][:, self.free].T, pivoting=True, check_finite=False)
        rank = int((np.abs(R.diagonal()) > 1e-9).sum())
        self.R, self.rows = R[:, :rank], wanted[order[:rank]].tolist()
        self.sides[self.n + wanted[order[rank:]]] = 0

    @property
    def basis(self) -> Array:
        """An orthonormal basis of the free variables' allowed moves."""
        return self.Q[:, len(self.rows) :]

    def reduce(self, v: Array) -> Array:
        return v[self.free] @ self.basis

    def expand(self, u: Array) -> Array:
        v = np.zeros(self.n)
        v[self.free] = self.basis @ u
        return v

    def add(self, index: int, side: int) -> None:
        self.sides[index] = side
        if index >= self.n:
            column, place = self.A[index - self.n, self.free], len(self.rows)
            self.Q, self.R = qr_insert(
                self.Q, self.R, column, place, "col", overwrite_qru=True, **_FAST
            )
            self.rows.append(index - self.n)
            return
        place = int(np.searchsorted(self.free, index))
        self.free = np.delete(self.free, place)
        if self.rows:
            self.Q, self.R = qr_delete(self.Q, self.R, place, overwrite_qr=True, **_FAST)
        else:
            self._no_rows()

    def drop(self, index: int) -> None:
        self.sides[index] = 0
        if index >= self.n:
            place = self.rows.index(index - self.n)
            del self.rows[place]
            self.Q, self.R = qr_delete(self.Q, self.R, place, 1, "col", overwrite_qr=True, **_FAST)
            return
        place = int(np.searchsorted(self.free, index))
        self.free = np.insert(self.free, place, index)
        if self.rows:
            self.Q, self.R = qr_insert(self.Q, self.R, self.A[self.rows, index], place, **_FAST)
        else:
            self._no_rows()

    def _no_rows(self) -> None:
        self.Q, self.R = np.eye(len(self.free), order="F"), np.empty((len(self.free), 0))

    def multipliers(self, gradient: Array) -> Array:
        """The least-squares multipliers of all constraints, zero for those not held."""
        k, y = len(self.rows), np.zeros(len(self.A))
        if k:
            y[self.rows] = dtrtrs(self.R[:k], -(gradient[self.free] @ self.Q[:, :k]))[0]
        normal = np.zeros(self.n)
        if len(self.free) < self.n:
            normal = -gradient - y @ self.A
            normal[self.free] = 0.0
        return np.concatenate([normal, y])

    def correction(self, errors: Array) -> Array:
        """The shortest move of the free variables that changes the held rows by `errors`."""
        k, v = len(self.rows), np.zeros(self.n)
        if k:
            v[self.free] = self.Q[:, :k] @ dtrtrs(self.R[:k], errors[self.rows], trans=1)[0]
        return v
