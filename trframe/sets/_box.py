"""Bounds on the variables."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core import Point, Region, Vector
from ..core._types import Array, GradientSplit, Linear, LinearMap, Multipliers
from ._base import ConvexSet, interval, placed


class Box(ConvexSet):
    """The box lower ≤ x ≤ upper. It can be given as `bounds`, or as a constraint.

    Args:
        lower: The lower bounds. One number stands for all entries, and None or −inf for no bound.
        upper: The upper bounds, given in the same way.

    Raises:
        ValueError: If a lower bound exceeds its upper bound.

    Examples:
        >>> from trframe.sets import Box
        >>> Box(0, [1, 2]).project([-1, 3])
        array([0., 2.])
    """

    _provides = frozenset({"face", "polyhedral", "box"})

    def __init__(self, lower: ArrayLike | None, upper: ArrayLike | None) -> None:
        self.lower, self.upper = interval(lower, upper)

    @classmethod
    def _of_checked(cls, lower: Array, upper: Array) -> Box:
        """From limits that are known to pass `interval`. They are not copied."""
        box = cls.__new__(cls)
        box.lower, box.upper = lower, upper
        return box

    def _data(self) -> list[Any]:
        return [self.lower, self.upper]

    def _in_units(self, lengths: Array) -> Box:
        return Box(self.lower / lengths, self.upper / lengths)

    def _region(self, backend: Any, like: Vector) -> Region:
        return BoxRegion(backend, *placed(backend, like, lower=self.lower, upper=self.upper))


class BoxRegion(Region):
    backend: Any

    def __init__(self, backend: Any, lower: Vector, upper: Vector) -> None:
        super().__init__(backend)
        self.lower, self.upper = lower, upper

    def project(self, x: Vector) -> Vector:
        self.projections += 1
        return self.backend.clip(x, self.lower, self.upper)

    def restore(self, x: Vector, tolerance: float) -> Vector:
        return self.project(x) if self.violation(x) > 0 else x

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        return gradient, self.backend.box_optimality(x, gradient, self.lower, self.upper)

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        unresisted = self.backend.clip(gradient, x - self.upper, x - self.lower)
        return Multipliers(np.empty(0), unresisted - gradient)

    def split_gradient(self, x: Vector, gradient: Vector) -> GradientSplit:
        return GradientSplit(gradient, None, (self.lower, self.upper))

    def face(self, x: Vector) -> LinearMap:
        free = self.backend.free(x, self.lower, self.upper)
        return lambda v: free * v

    def inside(self, x: Vector, depth: float) -> Vector:
        zero = 0.0 * x
        margin = self.backend.clip((self.upper - self.lower) / 2, zero, zero + depth)
        return self.backend.clip(x, self.lower + margin, self.upper - margin)

    def linear(self, x: Vector) -> Linear:
        return Linear(np.empty((0, x.shape[0])), np.empty(0), np.empty(0), self.lower, self.upper)
