"""The length over which a design's responses change with each variable."""

from typing import Any

import numpy as np

from ...core import Run, Vector

_LOOSE = 1e3  # bounds this many times as wide as the start say nothing of a variable's unit
_NEARLY_ZERO = 1e-4  # a lower bound this far below the start only keeps a matrix regular
_LEAST = 0.1  # the least size of a variable that may vanish, divided by its range


class Sizes:
    """A response is often a power of a positive variable, so it changes over a length like x.

    For any other variable the length is half its range. The bounds give that where they can.
    """

    def __init__(self, run: Run) -> None:
        backend: Any = run.backend
        self.xp = xp = backend.namespace(x0 := abs(run.problem.x0))
        self.lower, self.upper = bounds_of(run)
        widths, common = self.upper - self.lower, 2 * max(backend.norm_inf(x0), 1.0)
        self.is_boxed = (widths > 0) & (widths <= _LOOSE * common)
        self.ranges = xp.where(self.is_boxed, widths, xp.full_like(x0, common))
        self.is_positive = self.lower >= 0
        self._least = xp.where(self.lower > _NEARLY_ZERO * x0, 0.0 * x0, _LEAST * self.ranges)
        self._last: tuple[Vector, Vector] = None, None

    def at(self, x: Vector) -> Vector:
        if self._last[0] is not x:
            xp, half = self.xp, self.ranges / 2
            half = xp.where(self.is_boxed, half, xp.maximum(half, abs(x)))
            small = xp.minimum(xp.maximum(x, self._least), half)
            self._last = x, xp.where(self.is_positive, small, half)
        return self._last[1]


def bounds_of(run: Run) -> tuple[Vector, Vector]:
    """The bounds of the run's feasible set, as vectors."""
    backend: Any = run.backend
    x0, box = run.problem.x0, run.problem.feasible_set
    lower, upper = (np.broadcast_to(bound, x0.shape) for bound in (box.lower, box.upper))
    return backend.upload(lower, x0), backend.upload(upper, x0)
