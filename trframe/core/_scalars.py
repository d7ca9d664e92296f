"""The scalars of an inner iteration, which stay on the device since each read would stall it.

Such an iteration does not branch. Once it has converged, its updates get a weight of zero, so the
answer does not depend on when the host looks. So a backend can fuse it into a few kernels.
"""

import math
import sys
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

from ._backend import Backend
from ._types import Vector

Scalar = Any
"""A float, or an array of no dimensions."""
Lookout = Callable[[int, Scalar, Scalar], bool]
"""From the count of iterations, the residual and its goal: whether to stop."""
_KEPT = 16  # constants on the device


class Scalars:
    """Scalars as Python floats, which cost nothing to read."""

    are_free = True

    def __init__(self, backend: Any) -> None:
        self.backend, self.combine = backend, backend.combine
        self.dot: Callable[[Vector, Vector], Scalar] = backend.dot

    @cached_property
    def short(self) -> "Scalars":
        """Those of the vectors that have one entry for each constraint."""
        return Scalars(self.backend.row_backend)

    def clip(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return self.backend.clip(x, lower, upper)

    def free(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return self.backend.free(x, lower, upper)

    def fused(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """Return args ↦ function(self, *args), which a GPU runs as a few kernels.

        The function gets all that it uses as vectors, scalars, linear maps, flags and tuples of
        these, and branches only on the flags. A list of scalars in its answer is read.
        """
        return partial(function, self)

    def where(self, condition: Any, a: Scalar, b: Scalar) -> Scalar:
        return a if condition else b

    def over(self, a: Scalar, b: Scalar) -> Scalar:
        """a / b for a positive b. For zero it is finite if a is small, and zero if a is zero."""
        return a / b if b > 0 else 0.0

    def root(self, a: Scalar) -> Scalar:
        return math.sqrt(a) if a > 0 else 0.0

    def larger(self, a: Scalar, b: Scalar) -> Scalar:
        return max(a, b)

    def read(self, *values: Scalar) -> list[float]:
        return list(values)

    def lookout(self, first: int, growth: float) -> Lookout:
        """A device is asked after `first` iterations, and then after up to `growth` times more."""
        return lambda count, residual, goal: not residual > goal


class _OnDevice(Scalars):
    are_free = False

    def __init__(self, backend: Any, like: Vector) -> None:
        super().__init__(backend)
        self.xp, self.dot = backend.namespace(like), lambda u, v: u @ v
        self._like, self._constants = like[0], dict[float, Scalar]()

    @property
    def short(self) -> Scalars:
        return self

    def fused(self, function: Callable[..., Any]) -> Callable[..., Any]:
        return self.backend._fused(function, self)

    def _placed(self, a: Scalar) -> Scalar:
        if not isinstance(a, float | int):
            return a
        if a not in self._constants:
            if len(self._constants) > _KEPT:
                self._constants.clear()
            self._constants[a] = self.xp.full_like(self._like, float(a))
        return self._constants[a]

    def where(self, condition: Any, a: Scalar, b: Scalar) -> Scalar:
        if isinstance(condition, bool):
            return a if condition else b
        return self.xp.where(condition, self._placed(a), self._placed(b))

    def over(self, a: Scalar, b: Scalar) -> Scalar:
        return a / (b + sys.float_info.min)

    def root(self, a: Scalar) -> Scalar:
        return self.xp.sqrt(self._placed(a))

    def larger(self, a: Scalar, b: Scalar) -> Scalar:
        return self.xp.maximum(self._placed(a), self._placed(b))

    def read(self, *values: Scalar) -> list[float]:
        return self.backend.reduce(self.xp.stack([self._placed(a) for a in values])).tolist()

    def lookout(self, first: int, growth: float) -> Lookout:
        due, seen_at, seen = first, 0, math.nan

        def is_over(count: int, residual: Scalar, goal: Scalar) -> bool:
            """The next read is where the rate since the last one would reach the goal."""
            nonlocal due, seen_at, seen
            if count < due:
                return False
            if not (left := self.fused(_ratio)(residual, goal)[0]) > 1:
                return True
            gap = growth * count
            if left < seen < math.inf:
                foreseen = (count - seen_at) * math.log(left) / math.log(seen / left)
                gap = min(gap, max(foreseen, count / 8))
            due, seen_at, seen = count + math.ceil(gap), count, left
            return False

        return is_over


def _ratio(s: Scalars, a: Scalar, b: Scalar) -> list[Scalar]:
    return [s.over(a, b)]


def scalars_for(backend: Backend, like: Vector) -> Scalars:
    """Over several processes, each sum has to pass through the host in any case."""
    is_alone = type(backend).largest is Backend.largest
    is_remote = "arrays" in backend.provides and "host" not in backend.provides
    return _OnDevice(backend, like) if is_alone and is_remote else Scalars(backend)
