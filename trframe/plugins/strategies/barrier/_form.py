"""The scaled problem with slacks: minimise f(x) with c(x) = s, and w = (x, s) in a box."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.blas import dasum

from ...._numerics.linalg.vectors import dot
from ....core import EPS, HUGE, TINY, Array

# These are Wächter and Biegler's (2006).
_DAMPING = 1e-5  # times μ: a pull towards a lone limit, lest the barrier push w away for ever
_TO_BOUNDARY = 0.99  # the least share of the way to the nearest limit that a step may take
_SHORT_OF_LIMIT = 1e-10  # ours: the least share that is left, lest round-off reach the limit
_DRIFT = 1e10  # how far a multiplier may stray from μ over its distance


@dataclass(slots=True)
class Iterate:
    """`distances` are those of w from its finite limits, whose multipliers are z."""

    w: Array
    distances: Array
    residual: Array
    """c(x) − s."""
    f: float
    at: Any = None
    """The `Sample` of the user's functions."""
    y: Any = None
    z: Any = None

    @property
    def violation(self) -> float:
        return dasum(self.residual) if len(self.residual) else 0.0


class Form:
    """Each finite limit that leaves room reads sign·w[index] − limit = distance > 0."""

    def __init__(self, lower: Array, upper: Array, n: int) -> None:
        self.lower, self.upper, self.n = lower, upper, n
        sizes = np.minimum(np.abs(lower), np.abs(upper)).clip(max=HUGE)
        self.free = upper - lower > 4 * EPS * sizes
        below, above = (np.isfinite(ends) & self.free for ends in (lower, upper))
        self.index = np.concatenate([np.flatnonzero(below), np.flatnonzero(above)])
        self.sign = np.repeat([1.0, -1.0], [below.sum(), above.sum()])
        self.limit = np.concatenate([lower[below], -upper[above]])
        self._floor = EPS * np.abs(self.limit) + TINY
        self._lone = _DAMPING * (below != above)[self.index]

    def pushed(self, w: Array, push: float) -> Array:
        """w, inside its limits by `push` relative to them and to the width between them."""
        width = self.upper - self.lower
        low, high = (
            np.where(
                np.isfinite(ends), push * np.minimum(np.maximum(np.abs(ends), 1.0), width), 0.0
            )
            for ends in (self.lower, self.upper)
        )
        return np.clip(w, self.lower + low, self.upper - high)

    def clipped(self, w: Array) -> Array:
        """Round-off may carry a step that stops short of a limit past it."""
        return np.minimum(np.maximum(w, self.lower, out=w), self.upper, out=w)

    def distances(self, w: Array) -> Array:
        return np.maximum(self.along(w) - self.limit, self._floor)

    def along(self, dw: Array) -> Array:
        """The change of the distances."""
        return self.sign * dw.take(self.index)

    def gather(self, terms: Array) -> Array:
        """For each entry of w, the sum over its limits."""
        return np.bincount(self.index, terms, len(self.lower)).astype(float, copy=False)

    def barrier(self, distances: Array) -> float:
        return dot(self._lone, distances) - float(np.log(distances).sum())

    def barrier_gradient(self, distances: Array, targets: Any, mu: float) -> Array:
        """Return the gradient of μ times the barrier, if the `targets` for z·distance are μ."""
        return self.gather(self.sign * (mu * self._lone - targets / distances))

    @staticmethod
    def longest(v: Array, dv: Array, mu: float) -> float:
        """The part of a step that keeps v positive, by the fraction-to-the-boundary rule."""
        share = max(_TO_BOUNDARY, 1 - max(mu, _SHORT_OF_LIMIT))
        fastest = -float((dv / v).min(initial=0.0))
        return 1.0 if fastest <= share else share / fastest

    def dual_step(self, it: Iterate, change: Array, targets: Any) -> Array:
        """The change of z that takes its products with the changed distances to the targets."""
        return (targets - it.z * change) / it.distances - it.z

    @staticmethod
    def guarded(z: Array, distances: Array, mu: float) -> Array:
        central = mu / distances
        return np.minimum(np.maximum(z, central / _DRIFT), _DRIFT * central)
