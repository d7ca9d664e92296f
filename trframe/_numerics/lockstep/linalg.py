"""Small symmetric systems, one for each member.

A library's stacked `cholesky` and `solve` raise for the whole stack if one member is singular. Here
a bad member gets NaN, and the others never notice.
"""

from typing import Any

from .arrays import namespace


def dot(a: Any, b: Any) -> Any:
    return namespace(a).sum(a * b, axis=0)


def norm(a: Any) -> Any:
    return namespace(a).sqrt(dot(a, a))


def times(A: Any, v: Any) -> Any:
    return namespace(v).sum(A * v, axis=1)


def transposed_times(A: Any, v: Any) -> Any:
    return dot(A, v[:, None, :])


def identity(v: Any) -> Any:
    """Return the identity matrix for the vectors v, with one member that stands for all."""
    xp = namespace(v)
    return xp.eye(v.shape[0], dtype=xp.float64, device=v.device)[:, :, None]


def diagonal(A: Any) -> Any:
    n, _, count = A.shape
    return namespace(A).reshape(A, (n * n, count))[:: n + 1, :]


def scaled(A: Any, units: Any) -> Any:
    """Return diag(units)·A·diag(units)."""
    return A * units * units[:, None, :]


def reciprocal(v: Any) -> Any:
    """Return 1/v, and zero where v is not positive."""
    return namespace(v).where(v > 0, 1 / v, 0.0)


class Factors:
    """A + diag(shifts) = LDLᵀ, without pivoting. That is stable where the matrix is definite.

    A variable whose row of A is zero needs a positive shift.
    """

    def __init__(self, A: Any, shifts: Any) -> None:
        self.xp = xp = namespace(A)
        self.columns, pivots = [], []
        for j in range(A.shape[0]):
            pivots.append(pivot := A[0, 0, :] + shifts[j, :])
            if A.shape[0] > 1:
                self.columns.append(column := (row := A[0, 1:, :]) / pivot)
                A = A[1:, 1:, :] - column[:, None, :] * row
        self.pivots = xp.stack(pivots)
        self.is_definite = xp.all(self.pivots > 0, axis=0)

    def solve(self, b: Any) -> Any:
        """Solve for a vector of each member, or for a stack of them."""
        z = self.xp.asarray(b, copy=True)
        for j, column in enumerate(self.columns):
            z[..., j + 1 :, :] -= column * z[..., j : j + 1, :]
        z /= self.pivots
        for j, column in reversed(list(enumerate(self.columns))):
            z[..., j, :] -= self.xp.sum(column * z[..., j + 1 :, :], axis=-2)
        return z

    def inverse(self) -> Any:
        return self.solve(identity(self.pivots) + self.xp.zeros_like(self.pivots))


def restricted(A: Any, units: Any, shift: Any = 0.0) -> Factors:
    """Factorize A in these units, with a shift. A variable whose unit is zero is held fixed."""
    xp = namespace(A)
    return Factors(scaled(A, units), xp.astype(units == 0, xp.float64) + shift)
