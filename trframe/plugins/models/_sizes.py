"""The length over which a design's responses change with each variable."""

import numpy as np

from ...core import Array, Problem

_LOOSE = 1e3  # bounds this many times as wide as the start say nothing of a variable's unit
_NEARLY_ZERO = 1e-4  # a lower bound this far below the start only keeps a matrix regular
_LEAST = 0.1  # the least size of a variable that may vanish, divided by its range


class Sizes:
    """A response is often a power of a positive variable, so it changes over a length like x.

    For any other variable the length is half its range. The bounds give that where they can.
    """

    def __init__(self, problem: Problem) -> None:
        x0, box = np.abs(problem.x0), problem.feasible_set
        widths, common = box.upper - box.lower + 0 * x0, 2 * max(x0.max(), 1.0)
        self.is_boxed = (widths > 0) & (widths <= _LOOSE * common)
        self.ranges = np.where(self.is_boxed, widths, common)
        self.is_positive = box.lower + 0 * x0 >= 0
        self._least = np.where(box.lower > _NEARLY_ZERO * x0, 0.0, _LEAST * self.ranges)

    def at(self, x: Array) -> Array:
        half = np.where(self.is_boxed, self.ranges / 2, np.maximum(self.ranges / 2, np.abs(x)))
        return np.where(self.is_positive, np.minimum(np.maximum(x, self._least), half), half)
