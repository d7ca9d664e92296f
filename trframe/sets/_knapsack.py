"""A box cut by one linear constraint."""

from __future__ import annotations

import math
import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import Infeasible, Point, Region, Scalars, Vector, scalars_for
from ..core._kkt import complementarity_gap
from ..core._types import EPS, HALF_DIGITS, Array, GradientSplit, Linear, LinearMap, Multipliers
from ..core.scaling._scaling import row_weights
from ._base import ON_BOUNDARY, ConvexSet, interval, numbers, placed, scalar

_SUM_ERROR = 64 * EPS  # the round-off in cᵀx, relative to the sum of its terms' sizes
_STAGES = 4  # each removes the 16 leading digits of a huge x
_TRUSTED = 12  # Newton steps, after which they alternate with bisection
_STRIDE = 8  # the growth of a search for a bracket
_NO_BRACKET = 100  # steps of that search, which has then passed 1e90
_MAX_STEPS = 300
_RUNS, _TRIALS = 6, 3


class BoxSlab(ConvexSet):
    """low ≤ cᵀx ≤ high and lower ≤ x ≤ upper. If that is empty, a run ends as infeasible."""

    _provides = frozenset({"face", "polyhedral"})

    def __init__(self, c: Any, low: float, high: float, lower: Any, upper: Any) -> None:
        self.c, self._limits = numbers(c, "c"), (low, high)
        self.lower, self.upper = interval(lower, upper)

    def _data(self) -> list[Any]:
        return [self._limits, self.c, self.lower, self.upper]

    def _in_units(self, lengths: Array) -> BoxSlab:
        c, box = self.c * lengths, (self.lower / lengths, self.upper / lengths)
        row = row_weights(c[None]).item()
        return BoxSlab(row * c, row * self._limits[0], row * self._limits[1], *box)

    def _region(self, backend: Any, like: Vector) -> Region:
        vectors = placed(backend, like, c=self.c, lower=self.lower, upper=self.upper)
        return Knapsack(backend, *self._limits, *vectors)


class BoxHyperplane(BoxSlab):
    """The set of x with cᵀx = d and lower ≤ x ≤ upper. A projection takes a few passes over x.

    Args:
        c: The coefficients of the equality. One number stands for all entries.
        d: The right-hand side of the equality.
        lower: The lower bounds, as for `Box`.
        upper: The upper bounds, as for `Box`.

    Raises:
        ValueError: If a lower bound exceeds its upper bound.

    Examples:
        >>> from trframe.sets import BoxHyperplane
        >>> BoxHyperplane([1, 1], 1, 0, 0.75).project([2, 0])
        array([0.75, 0.25])
    """

    def __init__(
        self, c: ArrayLike, d: float, lower: ArrayLike | None, upper: ArrayLike | None
    ) -> None:
        self.d = scalar(d, "d")
        super().__init__(c, self.d, self.d, lower, upper)
        n = max(self.c.size, self.lower.size, self.upper.size)
        if n > 1 and not _under_mpi():
            self.project(np.zeros(n))  # an empty set is refused now, where the size is known

    def _data(self) -> list[Any]:
        return [self._limits, self.c, self.d, self.lower, self.upper]

    def _region(self, backend: Any, like: Vector) -> Region:
        region: Any = super()._region(backend, like)
        if region.is_empty():
            least, most = region.reach
            raise ValueError(
                f"The set is empty: the hyperplane misses the box. On the box, c·x lies between "
                f"{least} and {most}, but d is {self.d}."
            )
        return region


class Simplex(BoxSlab):
    """The simplex x ≥ 0, Σxᵢ = total. A projection takes a few passes over x.

    Args:
        total: The sum of the entries.

    Raises:
        ValueError: If the total is negative.

    Examples:
        >>> from trframe.sets import Simplex
        >>> Simplex().project([0.9, 0.5, -1]).round(6)
        array([0.7, 0.3, 0. ])
    """

    def __init__(self, total: float = 1.0) -> None:
        self.total = scalar(total, "total", least=0.0)
        super().__init__(1.0, self.total, self.total, 0.0, math.inf)

    def _data(self) -> list[Any]:
        return [self._limits, self.c, self.lower, self.total, self.upper]

    def __repr__(self) -> str:
        return f"Simplex(total={self.total})"


def _under_mpi() -> bool:
    """Whether this process may hold just one block of the data."""
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.Is_initialized() and mpi.COMM_WORLD.size > 1


class Knapsack(Region):
    """The projection is clip(x − t·c), where the multiplier t solves one monotone equation."""

    backend: Any
    persistent = ("starts",)

    def __init__(
        self, backend: Any, low: float, high: float, c: Vector, lower: Vector, upper: Vector
    ) -> None:
        super().__init__(backend)
        self.low, self.high, self.c, self.lower, self.upper = low, high, c, lower, upper
        self.squared, self.scalars = backend.dot(c, c) or 1.0, scalars_for(backend, c)
        self.starts = np.zeros(2)
        """On a device, the last multipliers for the optimality and for a projection."""
        xp = backend.namespace(c)
        self.reach = tuple(
            backend.dot(c, xp.where(c > 0, a, xp.where(c < 0, b, xp.zeros_like(c))))
            for a, b in ((lower, upper), (upper, lower))
        )

    def is_empty(self) -> bool:
        least, most = self.reach
        return self.high < least - _SUM_ERROR * abs(least) or self.low > most + _SUM_ERROR * abs(
            most
        )

    def project(self, x: Vector) -> Vector:
        return self.solve(x, self.lower, self.upper, self.low, self.high)[0]

    def solve(
        self, x: Vector, lower: Vector, upper: Vector, low: float, high: float
    ) -> tuple[Vector, float]:
        """The projection for the given limits, and its multiplier."""
        self.projections += 1
        backend, c, total = self.backend, self.c, 0.0
        if self.is_empty():
            bounded = np.flatnonzero(backend.to_host(c))
            raise Infeasible([0], bounded, backend.clip(x, lower, upper))
        if not self.scalars.are_free and (found := self._on_device(x, (lower, upper), low, high)):
            return found
        at_zero = backend.knapsack(x, 0.0, c, lower, upper)
        target = min(max(at_zero[0], low), high)
        # For a huge x, the difference x − t·c is coarse. A second stage starts from it.
        for stage in range(_STAGES):
            t, solved = self._root(x, lower, upper, target, at_zero if stage == 0 else None)
            x, total = backend.combine((1.0, x), (-t, c)) if t else x, total + t
            if solved:
                break
        return backend.clip(x, lower, upper), total

    def _on_device(
        self, x: Vector, box: tuple[Vector, Vector], low: float, high: float
    ) -> tuple[Vector, float] | None:
        """`_root` without branches, and with one read for a run of trials. None in a hard case."""
        trials, kind = self.scalars.fused(_trials), int(box[0] is self.lower)
        # An inequality's side shows at t = 0. An equality starts from the last such search's t.
        t, target = (float(self.starts[kind]), low) if low == high else (0.0, None)
        search, total = (t, -math.inf, math.inf, 0.0, target), 0.0
        for _ in range(_RUNS):
            y, search, (is_open, t, move) = trials(
                x, self.c, box, (low, high), self.squared, search
            )
            if not is_open:
                self.starts[kind] = total + t
                return y, total + t
            if abs(move) < HALF_DIGITS * abs(t):  # x − t·c is too coarse, so go on from it
                x, total = self.backend.combine((1.0, x), (-t, self.c)), total + t
                search = 0.0, -math.inf, math.inf, 0.0, search[-1]
        return None

    def _root(
        self, x: Vector, lower: Vector, upper: Vector, target: float, known: list[float] | None
    ) -> tuple[float, bool]:
        """Newton's method on a piecewise linear function, kept inside a bracket."""
        t, left, right, stride = 0.0, -math.inf, math.inf, 0.0
        for count in range(_MAX_STEPS):
            value, rate, size = known or self.backend.knapsack(x, t, self.c, lower, upper)
            known, excess = None, value - target
            if not abs(excess) > 4 * EPS * (size + abs(target)):
                return t, True
            left, right = (t, right) if excess > 0 else (left, t)
            newton = t + excess / rate if rate > 0 else math.nan
            if newton == t:
                break
            if left < newton < right and (count < _TRUSTED or count % 2):
                t = newton
            elif right - left < math.inf:
                t = (left + right) / 2
                if t in (left, right):
                    break
            else:  # on a flat piece, with no bracket yet
                if count > _NO_BRACKET:  # the target is the very end of the reach
                    return t, True
                stride = max(_STRIDE * stride, abs(excess) / self.squared, abs(t))
                t += math.copysign(stride, excess)
        return t, False

    def _step(self, x: Vector, gradient: Vector) -> tuple[Vector, float]:
        """P(x − gradient) − x, found among steps so that a large x cannot swallow it."""
        value = self.backend.dot(self.c, x)
        low, high = min(self.low - value, 0.0), max(self.high - value, 0.0)
        low, high = (0.0, 0.0) if self.low == self.high else (low, high)
        return self.solve(-gradient, self.lower - x, self.upper - x, low, high)

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        return gradient, self.backend.norm_inf(self._step(x, gradient)[0])

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        step, t = self._step(x, gradient)
        return Multipliers(np.array([t]), -gradient - t * self.c - step)

    def split_gradient(self, x: Vector, gradient: Vector) -> GradientSplit:
        t = self._step(x, gradient)[1]
        value, _, size = self.backend.knapsack(x, 0.0, self.c, self.lower, self.upper)
        gap = complementarity_gap(*map(np.array, (value, self.low, self.high, t, size)))
        return GradientSplit(gradient + t * self.c, t * self.c, (self.lower, self.upper), gap)

    def violation(self, x: Vector) -> float:
        backend, value = self.backend, self.backend.dot(self.c, x)
        outside = backend.norm_inf(backend.clip(x, self.lower, self.upper) - x)
        return max(outside, self.low - value, value - self.high)

    def contains(self, x: Vector, tolerance: float) -> bool:
        size = self.backend.knapsack(x, 0.0, self.c, self.lower, self.upper)[2]
        return self.violation(x) <= max(tolerance, _SUM_ERROR * size)

    def restore(self, x: Vector, tolerance: float) -> Vector:
        return x if self.contains(x, tolerance / 10) else self.project(x)

    def face(self, x: Vector) -> LinearMap:
        free = self.backend.free(x, self.lower, self.upper)
        value, rate, size = self.backend.knapsack(x, 0.0, self.c, self.lower, self.upper)
        slack = min(value - self.low, self.high - value)
        return cut_face(
            self.backend, free, self.c if slack <= ON_BOUNDARY * size and rate > 0 else None
        )

    def linear(self, x: Vector) -> Linear:
        return Linear(
            self.c[None, :], np.array([self.low]), np.array([self.high]), self.lower, self.upper
        )


def _trials(s: Scalars, x: Vector, c: Vector, box: Any, limits: Any, cc: Any, search: Any) -> Any:
    """A few safeguarded Newton steps: the last point, the search, and whether that goes on."""
    t, left, right, stride, target = search
    for _ in range(_TRIALS):
        y = s.clip(x - t * c, *box)
        value, rate, size = s.dot(c, y), s.dot(s.free(y, *box) * c, c), s.dot(abs(c), abs(y))
        if target is None:
            target = s.where(value > limits[1], limits[1], s.larger(value, limits[0]))
        excess = value - target
        is_open = abs(excess) > 4 * EPS * (size + abs(target))
        left, right = s.where(excess > 0, t, left), s.where(excess > 0, right, t)
        stride = s.larger(_STRIDE * stride, abs(excess) / cc)
        move = s.where(rate > 0, s.over(excess, rate), s.where(excess > 0, stride, -stride))
        is_inside = (left <= t + move) & (t + move <= right)
        t = s.where(is_open, s.where(is_inside, t + move, (left + right) / 2), t)
    return y, (t, left, right, stride, target), [s.where(is_open, 1.0, 0.0), t, move]


def cut_face(backend: Any, free: Vector, normal: Vector | None) -> LinearMap:
    """The projection onto the free variables, orthogonal to `normal`."""
    if normal is None:
        return lambda v: free * v
    normal = free * normal
    squared = backend.dot(normal, normal) or 1.0
    return lambda v: backend.combine((1.0, free * v), (-backend.dot(normal, v) / squared, normal))
