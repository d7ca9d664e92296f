"""The Euclidean ball."""

from __future__ import annotations

import math
from typing import Any

from numpy.typing import ArrayLike

from ..core import Array, LinearMap, Region, Vector
from ._base import ON_BOUNDARY, ConvexSet, numbers, placed, scalar


class Ball(ConvexSet):
    """The ball ‖x − center‖₂ ≤ radius. A projection takes O(n).

    Args:
        radius: The radius.
        center: The centre, by default the origin.

    Raises:
        ValueError: If the radius is negative.

    Examples:
        >>> from trframe.sets import Ball
        >>> Ball(5).project([6, 8])
        array([3., 4.])
    """

    _provides = frozenset({"face"})
    _is_round = True

    def __init__(self, radius: float, center: ArrayLike | None = None) -> None:
        self.radius = scalar(radius, "radius", least=0.0)
        self.center = numbers(0.0 if center is None else center, "center")

    def _data(self) -> list[Any]:
        return [self.center, self.radius]

    def _in_units(self, lengths: Array) -> ConvexSet:
        if lengths.min() < lengths.max():
            from ._bounded import Ellipsoid  # it imports this module

            return Ellipsoid(self, lengths)
        return Ball(self.radius / lengths[0], self.center / lengths[0])

    def _region(self, backend: Any, like: Vector) -> Region:
        return _BallRegion(backend, self.radius, *placed(backend, like, center=self.center))


class _BallRegion(Region):
    def __init__(self, backend: Any, radius: float, center: Vector) -> None:
        super().__init__(backend)
        self.radius, self.center = radius, center

    def project(self, x: Vector) -> Vector:
        self.projections += 1
        offset = self.backend.subtract(x, self.center)
        distance = self.backend.norm(offset)
        if distance <= self.radius:
            return x
        if distance == math.inf:  # the squares overflowed
            offset = self.backend.combine((1 / self.backend.norm_inf(offset), offset))
            distance = self.backend.norm(offset)
        return self.backend.combine((1.0, self.center), (self.radius / distance, offset))

    def face(self, x: Vector) -> LinearMap:
        """On the boundary, the tangent plane."""
        backend, normal = self.backend, self.backend.subtract(x, self.center)
        squared = backend.dot(normal, normal)
        if squared <= (1 - ON_BOUNDARY) * self.radius**2:
            return lambda v: v
        return lambda v: backend.combine((1.0, v), (-backend.dot(normal, v) / squared, normal))
