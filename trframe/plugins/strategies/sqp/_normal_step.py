"""The shortest step into a dense polyhedron, or the step of a given length that gets nearest."""

import numpy as np

from ...._numerics.algorithms.dual import nearest
from ...._numerics.algorithms.secular import to_boundary
from ...._numerics.linalg.vectors import dot
from ....core import Array, Linear

_DAMPINGS, _FALL = 8, 30  # each damping is this much weaker than the last
_FLAT = 1e-3  # a weaker damping that gains a smaller share of the violation is not worth its length


class NormalStep:
    """For `limits` on the step. Zero satisfies the bounds, and the rows that are not `soft`."""

    def __init__(self, limits: Linear, soft: Array) -> None:
        self.limits, self.soft = limits, soft
        self.zero = np.zeros(len(limits.lower))
        self.first = self.violation(self.zero)

    def violation(self, v: Array) -> float:
        A, lb, ub, *_ = self.limits
        values = A @ v
        excess = np.maximum(np.maximum(lb - values, values - ub), 0.0)
        return float(excess @ excess) ** 0.5

    def reaching(self, radius: float) -> Array | None:
        """The shortest step into the polyhedron, if there is one with ‖v‖∞ ≤ radius."""
        return self._damped(0.0, radius) if self.first else self.zero

    def approaching(self, radius: float) -> Array:
        """The step of Levenberg and Marquardt with ‖v‖₂ ≤ radius, by ever weaker damping."""
        A, lb, ub, *_ = self.limits
        short, left = self.zero, self.first
        damping = float(np.linalg.norm(np.clip(0.0, lb, ub) @ A)) / radius  # this one is enough
        for _ in range(_DAMPINGS if damping > 0 else 0):
            if (v := self._damped(damping, np.inf)) is None:
                break
            if v @ v > radius**2:
                d = v - short
                return short + to_boundary(dot(short, short), dot(short, d), dot(d, d), radius) * d
            short, before, left = v, left, self.violation(v)
            if before - left <= _FLAT * (self.first - left):
                break
            damping /= _FALL
        return short

    def _damped(self, damping: float, radius: float) -> Array | None:
        """Minimises damping·‖v‖² + the soft rows' squared violation. None if that fails."""
        A, lb, ub, lower, upper = self.limits
        lower, upper = np.maximum(lower, -radius), np.minimum(upper, radius)
        if damping:
            A = np.hstack([A, damping**0.5 * np.eye(len(A))[:, self.soft]])
        ends = np.concatenate([lower, lb]), np.concatenate([upper, ub])
        found = nearest(np.zeros(A.shape[1]), A, *ends)
        return found and np.minimum(np.maximum(found[0][: len(lower)], lower), upper)
