"""Small symmetric systems, one for each member.

A library's stacked `cholesky` and `solve` raise for the whole stack if one member is singular. Here
a bad member gets NaN, and the others never notice.
"""

from typing import Any

from .arrays import NUMPY, namespace


def dot(a: Any, b: Any) -> Any:
    return namespace(a).sum(a * b, axis=0)


def norm(a: Any) -> Any:
    return namespace(a).sqrt(dot(a, a))


def times(A: Any, v: Any) -> Any:
    xp = namespace(v)
    return xp.einsum("ijk,jk->ik", A, v) if xp is NUMPY else xp.sum(A * v, axis=1)


def transposed_times(A: Any, v: Any) -> Any:
    xp = namespace(v)
    return xp.einsum("ijk,ik->jk", A, v) if xp is NUMPY else dot(A, v[:, None, :])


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

    It keeps L⁻¹, so that a solve is two products, and no loop over the variables.
    """

    def __init__(self, A: Any, shifts: Any) -> None:
        xp, n, pivots = namespace(A), A.shape[0], []
        # Each column that the elimination clears takes in a column of L⁻¹.
        work = xp.asarray(A, copy=True)
        for j in range(n):
            pivots.append(pivot := work[j, j, :] + shifts[j, :])
            work[j, j, :] = 1.0
            if j + 1 < n:
                multipliers = work[j, j + 1 :, None, :] / pivot
                work[j + 1 :, j, :] = 0.0
                work[j + 1 :, ...] -= multipliers * work[j, ...]
                work[j, j + 1 :, :] = 0.0
        self._inverse_of_l, self.pivots = work, xp.stack(pivots)
        self.is_definite = xp.all(self.pivots > 0, axis=0)

    def solve(self, b: Any) -> Any:
        return transposed_times(self._inverse_of_l, times(self._inverse_of_l, b) / self.pivots)

    def inverse(self) -> Any:
        rows = zip(*map(namespace(self.pivots).unstack, (self._inverse_of_l, self.pivots)))
        return sum((row / pivot)[:, None, :] * row for row, pivot in rows)


def restricted(A: Any, units: Any, shift: Any = 0.0) -> Factors:
    """Factorize A in these units, with a shift. A variable whose unit is zero is held fixed."""
    xp = namespace(A)
    return Factors(scaled(A, units), xp.astype(units == 0, xp.float64) + shift)
