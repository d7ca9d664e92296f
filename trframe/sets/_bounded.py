"""A curved set together with bounds, which must hold wherever the objective is evaluated."""

import math
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..core import (
    EPS,
    NOISE,
    TINY,
    Array,
    LinearMap,
    Multipliers,
    Region,
    Run,
    Status,
    Stop,
    Unconstrained,
    Vector,
    check_time,
)
from ._ball import Ball
from ._base import ON_BOUNDARY, ConvexSet, stretched
from ._knapsack import cut_face
from ._l1_ball import L1Ball

_MAX_STEPS = 2000  # of each iteration that has only the set's own projection to work with
_APART = 1e-9  # a gap, relative to x, which shows that the two do not meet


class BoundedSet(ConvexSet):
    """Its multipliers are the set's normal as `rows`, and that of the bounds as `normal`."""

    def __init__(self, inner: ConvexSet, lower: Array, upper: Array) -> None:
        self.inner, self.lower, self.upper = inner, lower, upper
        self._provides, self._is_round = inner._provides, inner._is_round
        self._has_one_unit = inner._has_one_unit

    def _data(self) -> list[Any]:
        return [*self.inner._data(), self.lower, self.upper]

    def _in_units(self, lengths: Array) -> "BoundedSet":
        return BoundedSet(self.inner._in_units(lengths), self.lower / lengths, self.upper / lengths)

    def _start(self, run: Run) -> Region:
        return self._around(self.inner._start(run))

    def _region(self, backend: Any, like: Vector) -> Region:
        return self._around(self.inner._region(backend, like))

    def _around(self, region: Region) -> Region:
        if "host" not in region.backend.provides:
            raise ValueError("Bounds with a ball or a custom set need NumPy arrays in one process.")
        kinds = {Ball: _InBall, Ellipsoid: _InEllipsoid, L1Ball: _InL1Ball}
        return kinds.get(type(self.inner), _Intersection)(region, self)


class Ellipsoid(ConvexSet):
    """A ball, in the variables x / lengths."""

    _provides = frozenset({"face"})

    def __init__(self, ball: Ball, lengths: Array) -> None:
        self.ball, self.lengths = ball, lengths
        self.radius, self.center = ball.radius, ball.center / lengths

    def _in_units(self, lengths: Array) -> ConvexSet:
        return Ellipsoid(self.ball, self.lengths * lengths)

    def _region(self, backend: Any, like: Vector) -> Region:
        far = np.full(len(like), np.inf)
        return _InEllipsoid(Unconstrained(backend), BoundedSet(self, -far, far))


class _Intersection(Region):
    backend: Any

    def __init__(self, inner: Region, both: BoundedSet) -> None:
        super().__init__(inner.backend)
        self.inner, self.lower, self.upper = inner, both.lower, both.upper
        self.set: Any = both.inner

    def project(self, x: Array) -> Array:
        self.projections += 1
        return self._solve(x)[0]

    def multipliers(self, x: Array, gradient: Array) -> Multipliers:
        nearest, normal = self._solve(x - gradient)
        return Multipliers(normal, x - gradient - nearest - normal)

    def violation(self, x: Array) -> float:
        return max(self.inner.violation(x), float(np.abs(self._clip(x) - x).max()))

    def contains(self, x: Array, tolerance: float) -> bool:
        return self.inner.contains(x, tolerance) and np.abs(self._clip(x) - x).max() <= tolerance

    def _outline(self, x: Vector) -> float:
        return self.inner._outline(x)

    def _clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def _solve(self, x: Array) -> tuple[Array, Array]:
        """The projection and the set's normal: Dykstra's method, with Nesterov's momentum."""
        normal = ahead = 0 * x
        count = 0
        for _ in range(_MAX_STEPS):
            check_time()
            z = self._clip(x - ahead)
            gap = z - self.inner.project(z + ahead)
            if np.abs(gap).max() <= 4 * EPS * np.abs(x).max() + NOISE * np.abs(z).max():
                return z, ahead
            change, normal = ahead + gap - normal, ahead + gap
            count = count + 1 if gap @ change > 0 else 0
            ahead = normal + count / (count + 3) * change
        return self._any_point(z), normal

    def _any_point(self, z: Array) -> Array:
        for _ in range(_MAX_STEPS):
            before, z = z, self._clip(self.inner.project(z))
            if np.abs(z - before).max() <= NOISE * np.abs(z).max():
                if self.inner.violation(z) > _APART * np.abs(z).max():
                    raise _empty()
                break
        return z


def _empty() -> Stop:
    return Stop(Status.INFEASIBLE, "In conflict: the set and the bounds.")


class _InBall(_Intersection):
    """The set's multiplier t pulls x inwards; the bounds then clip it. One equation finds t."""

    def _pulled(self, x: Array, t: float) -> Array:
        return self.set.center + (x - self.set.center) / (1 + t)

    def _norm(self, z: Array) -> float:
        return float(np.linalg.norm(z - self.set.center))

    def _normal(self, x: Array, z: Array, t: float) -> Array:
        return t * (z - self.set.center)

    def _solve(self, x: Array) -> tuple[Array, Array]:
        def excess(log_t: float) -> float:
            return self._norm(self._clip(self._pulled(x, math.exp(log_t)))) - self.set.radius

        low, high = math.log(TINY), -math.log(TINY)
        if excess(low) <= 0:
            return self._clip(x), 0 * x
        if excess(high) > ON_BOUNDARY * self.set.radius + TINY**0.5:
            raise _empty()
        t = math.exp(brentq(excess, low, high, xtol=EPS, maxiter=500) if excess(high) < 0 else high)
        z = self._clip(self._pulled(x, t))
        return z, self._normal(x, z, t)

    def face(self, x: Array) -> LinearMap:
        free = self.backend.free(x, self.lower, self.upper)
        if self._norm(x) < (1 - ON_BOUNDARY) * self.set.radius:
            return cut_face(self.backend, free, None)
        return cut_face(self.backend, free * self._smooth(x), self._normal(x, x, 1.0))

    def _smooth(self, x: Array) -> Any:
        return 1.0


class _InEllipsoid(_InBall):
    def _pulled(self, x: Array, t: float) -> Array:
        return self.set.center + (x - self.set.center) / (1 + t * self.set.lengths**2)

    def _norm(self, z: Array) -> float:
        return float(np.linalg.norm(self.set.lengths * (z - self.set.center)))

    def _normal(self, x: Array, z: Array, t: float) -> Array:
        return t * self.set.lengths**2 * (z - self.set.center)


class _InL1Ball(_InBall):
    def __init__(self, inner: Region, both: BoundedSet) -> None:
        super().__init__(inner, both)
        self.weights = stretched(self.set.weights, len(self.lower), "weights")

    def _pulled(self, x: Array, t: float) -> Array:
        return x - np.clip(x, -t * self.weights, t * self.weights)

    def _norm(self, z: Array) -> float:
        return float(self.weights @ np.abs(z))

    def _normal(self, x: Array, z: Array, t: float) -> Array:
        return np.where(z != 0, t * self.weights * np.sign(z), x - self._pulled(x, t))

    def _smooth(self, x: Array) -> Any:
        return (x != 0) | (self.weights == 0)
