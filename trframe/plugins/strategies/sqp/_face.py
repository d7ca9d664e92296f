"""A dense quadratic program, on a guess of its active set."""

import numpy as np

from ...._numerics.linalg.patterns import full_pattern, packed
from ...._numerics.linalg.vectors import norm_inf
from ....core import Array, LinearSolver

_REGULAR = 1e-14  # relative to their pivots, it lets rows depend on each other
_ACCURATE = 1e-11  # relative to the solution's terms: a violation, or a multiplier's wrong sign


class Face:
    """`sides` has, for each entry of (x, Ax), −1 at its lower limit, +1 at its upper, 0 between."""

    def __init__(self, solver: LinearSolver, sides: Array, equal: Array, n: int) -> None:
        self.sides, self.n, self._signs = sides, n, sides * ~equal
        self.free, self.held = (sides[:n] == 0).nonzero()[0], sides[n:].nonzero()[0]
        self._upper, self._fixed = sides > 0, sides[:n] != 0
        size = len(self.free) + len(self.held)
        self._K = np.zeros((size, size))
        self._factors = solver.analyse(full_pattern(size)) if len(self.free) else None

    def is_convex(self, H: Array, A: Array, size: float) -> bool:
        """Whether H, of about this size, is positive definite along the face."""
        if self._factors is None:
            return True
        K, free, k = self._K, self.free, len(self.free)
        K[:k, :k] = H if k == self.n else H.take(free, 0).take(free, 1)
        if len(self.held):
            K[k:, :k] = rows = A.take(self.held, 0).take(free, 1)
            K.ravel()[k * (len(K) + 1) :: len(K) + 1] = (rows * rows).sum(1) * (-_REGULAR / size)
        try:
            self._factors.factorize(packed(K.T))
        except np.linalg.LinAlgError:
            return False
        return self._factors.inertia().positive == k

    def minimiser(
        self, H: Array, g: Array, A: Array, low: Array, high: Array, size: float
    ) -> tuple[Array, Array] | None:
        """x and the rows' multipliers, if x is a strict local minimiser of ½xᵀHx + gᵀx.

        `low` and `high` are the limits on (x, Ax).
        """
        if not self.is_convex(H, A, size):
            return None
        n, free, held, target = self.n, self.free, self.held, np.where(self._upper, high, low)
        x, y = np.where(self._fixed, target[:n], 0.0), np.zeros(len(A))
        if self._factors:
            is_whole = len(free) == n
            gradient, wanted = (
                (g, target[n:]) if is_whole else (g + H.dot(x), target[n:] - A.dot(x))
            )
            move = self._factors.solve(np.concatenate([-gradient.take(free), wanted.take(held)]))
            x[free], y[held] = move[: len(free)], move[len(free) :]
        values = np.concatenate([x, A.dot(x)])
        multipliers = np.concatenate([-g - H.dot(x) - y.dot(A), y])
        allowed = _ACCURATE * norm_inf(values) + 10 * _REGULAR * norm_inf(g) / size
        if not np.maximum(low - values, values - high).max() <= allowed:
            return None
        return (
            (x, y)
            if (self._signs * multipliers).min() >= -_ACCURATE * norm_inf(multipliers)
            else None
        )
