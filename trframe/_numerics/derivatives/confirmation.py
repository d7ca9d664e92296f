"""Confirms a derivative from a library by differences along one line, within the bounds."""

from collections.abc import Callable

import numpy as np

from ...core import NOISE, Array
from ...core._types import SEED

_ASIDE = 1e-2  # the move off the given point, where a wrong term may vanish, relative to x
_STEPS = 1e-4, 1.3e-5  # of the two central differences, relative to x
_LEAST_SIZE = 1e-6  # of a variable, relative to its value, which may be mostly an offset
_CLEAR = 10  # an error that counts, divided by the gap between the two differences
_NEGLIGIBLE = 1e-6  # an error beside the largest slope


class Segment:
    """A short line in a random direction, near x."""

    def __init__(self, x: Array, box: tuple[Array, Array]) -> None:
        x = np.clip(x, *box)
        below, above = x - box[0], box[1] - x
        sizes = np.where(x != 0, np.clip(np.abs(x), None, 1.0), 1.0)
        sizes = np.minimum(np.maximum(sizes, _LEAST_SIZE * np.abs(x)), np.maximum(below, above))
        signs = np.where(above >= sizes, 1.0, -1.0)
        self.direction = signs * sizes * np.random.default_rng(SEED).uniform(0.3, 1.0, len(x))
        self.centre = x + _ASIDE * self.direction
        self.points = [self.centre + t * self.direction for h in _STEPS for t in (h, -h)]

    @staticmethod
    @np.errstate(all="ignore")
    def refutes(slopes: Array, values: list[Array], terms: Array | float = 0.0) -> bool:
        """Whether the differences of the values at `points` agree, and not with these slopes.

        `terms` is the size of the terms that cancel in a value, whose round-off it carries.
        """
        far, near = ((values[2 * k] - values[2 * k + 1]) / (2 * h) for k, h in enumerate(_STEPS))
        allowed = _CLEAR * np.abs(far - near) + _NEGLIGIBLE * np.abs(slopes).max()
        sizes = np.abs(values).max(axis=0)  # its last bit shows single precision
        allowed += (NOISE * (sizes + terms) + _CLEAR * np.spacing(sizes)) / _STEPS[-1]
        return bool(np.any((np.abs(near - slopes) > allowed) & (near != 0)))


Bounds = Callable[[], tuple[Array, Array]]
"""It gives the lower and the upper bounds of the variables, if they are needed."""
