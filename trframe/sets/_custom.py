"""A set that the user describes by its projection."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..core import Array, Backend, Region, Run, Vector
from ._base import ConvexSet


class Custom(ConvexSet):
    """A closed convex set that is given by its projection.

    Args:
        project: `project(x)` returns the point of the set that is nearest to x in the Euclidean
            norm.

    Raises:
        TypeError: If `project` is not a function.

    Examples:
        >>> from trframe.sets import Custom
        >>> Custom(lambda x: x.clip(min=0)).project([-1, 2])
        array([0., 2.])
    """

    _is_round = _has_one_unit = True

    def __init__(self, project: Callable[[Any], Any]) -> None:
        if not callable(project):
            raise TypeError(f"project must be a function, not {project!r}.")
        self._function = project

    def _in_units(self, lengths: Array) -> "Custom":
        length = lengths[0]
        return Custom(lambda z: np.asarray(self._function(length * z)) / length)

    def _region(self, backend: Any, like: Vector) -> Region:
        return _CustomRegion(backend, self._function, backend.together)

    def _start(self, run: Run) -> Region:
        return _CustomRegion(run.backend, self._function, run.objective.call)


class _CustomRegion(Region):
    def __init__(self, backend: Backend, function: Callable[[Any], Any], call: Any) -> None:
        super().__init__(backend)
        self.function, self.call = function, call

    def project(self, x: Vector) -> Vector:
        self.projections += 1
        y = self.call(self._call, x)
        if not math.isfinite(self.backend.norm_inf(y)):
            raise ValueError("The Custom projection returned NaN or infinity.")
        return y

    def _outline(self, x: Vector) -> float:
        backend, total = self.backend, 0.0
        for seed, distance in enumerate((0.0, 1.0, -1.0, 1e3, -1e3)):
            direction = backend.random(x, (seed + 1) // 2)
            far = backend.combine((1.0, x), (distance * max(backend.norm_inf(x), 1.0), direction))
            total += backend.dot(backend.random(x, 9 + seed), self.call(self._call, far))
        return total

    def _call(self, x: Vector) -> Vector:
        answer = self.function(self.backend.copy(x))
        try:
            y = self.backend.vector(answer, x)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The Custom projection must return a vector: {error}") from None
        if getattr(y, "shape", None) != getattr(x, "shape", None):
            raise ValueError(f"The Custom projection returned the shape {y.shape}, not {x.shape}.")
        return y
