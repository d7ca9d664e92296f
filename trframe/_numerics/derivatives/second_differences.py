"""A Hessian from values alone, in about 2n² evaluations."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ...core import Array

_FIRST_STEP = 1e-4  # relative to the variable
_LONGEST = 0.1  # relative to max(|x|, 1)
_CLEAR = 1e6  # a second difference over the noise in the values
_CURVED = 1e-4  # the relative gap between the curvatures over two steps, which is too long then
_FACTOR = 8.0  # by which a step changes
_ROUNDS = 12


def hessian_from_values(
    fun: Callable[[Array], float],
    x: Array,
    sizes: Array,
    box: tuple[Array, Array],
    noise: float,
    chosen: Array,
) -> tuple[Array, float]:
    """Return the Hessian in the chosen variables, with zeros elsewhere, and its relative error.

    It is Richardson's extrapolation of central second differences over the steps h and 2h.
    """
    n, value, variables = len(x), fun(x), np.flatnonzero(chosen)
    steps, diagonals = np.zeros(n), np.zeros((2, n))
    limits = np.minimum(
        _LONGEST * np.maximum(np.abs(x), 1.0), np.minimum(x - box[0], box[1] - x) / 2
    )

    def bends(move: Array) -> Array:
        """f(x + s) − 2f(x) + f(x − s) for s = move, and a quarter of that for s = 2·move."""
        ends = ([fun(np.clip(x + t * move, *box)) for t in (k, -k)] for k in (1, 2))
        return np.array([high - 2 * value + low for high, low in ends]) / [1, 4]

    for i in variables:
        axis, h, trend = 1.0 * (np.arange(n) == i), _FIRST_STEP * sizes[i], 0
        for _ in range(_ROUNDS):
            steps[i] = h = 2 ** np.floor(np.log2(min(h, limits[i])))  # x + h is then exact
            short, long = diagonals[:, i] = bends(h * axis)
            is_faint = abs(short) < _CLEAR * noise
            if is_faint and trend >= 0 and 2 * h <= limits[i]:
                h, trend = h * _FACTOR, 1
            elif not (is_faint or abs(short - long) <= _CURVED * abs(short)) and trend <= 0:
                h, trend = h / _FACTOR, -1
            else:
                break
    table = diagonals[:, :, None] * np.eye(n)
    for i, j in combinations(variables, 2):
        move = np.zeros(n)
        move[[i, j]] = steps[[i, j]]
        table[:, i, j] = table[:, j, i] = (bends(move) - diagonals[:, i] - diagonals[:, j]) / 2
    short, long = table
    scales = np.sqrt(np.maximum(np.abs(short).max(axis=1), _CLEAR * noise))[variables]
    gaps = np.abs(short - long)[np.ix_(variables, variables)] / np.outer(scales, scales)
    steps[~chosen] = 1.0
    return (4 * short - long) / 3 / np.outer(steps, steps), float(gaps.max(initial=0.0))
