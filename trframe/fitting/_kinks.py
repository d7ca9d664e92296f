"""A fit whose minimum lies on a kink, as a broken line's does if it breaks at a data point."""

import numpy as np

from .._numerics.linalg.matrices import reciprocal
from .._numerics.linalg.vectors import norm
from ..core import Array
from ..core._thresholds import THRESHOLDS
from ._residuals import Residuals


def minimum_on_kinks(
    residuals: Residuals, x: Array, start: Array, ftol: float
) -> tuple[Array, Array] | None:
    """Return a minimum near x and the parameters that lie on a kink there, or None.

    Each such parameter needs a kink of its own, which no other parameter moves. With those held,
    the fit is smooth. At its minimum, the cost has to rise on both sides of each kink.
    """
    if not residuals.at(x).is_dense:
        return None
    lower, upper = residuals.box
    steps = THRESHOLDS.kink_step * np.maximum(np.abs(x), np.where(start != 0, np.abs(start), 1.0))
    moves = np.diag(steps * ((lower <= x - steps) & (x + steps <= upper)))
    jumps = {i: jump for i, move in enumerate(moves) if (jump := _jump(residuals, x, move)).any()}
    if (
        not jumps
        or np.linalg.svd([*jumps.values()], compute_uv=False)[-1] < THRESHOLDS.distinct_kinks
    ):
        return None
    held = np.array([*jumps])
    for _ in range(THRESHOLDS.steps_on_kinks):
        fit, cost = residuals.at(x), residuals.cost(x)
        units = reciprocal(fit.norms) * np.where(fit.gradient > 0, x > lower, x < upper)
        units[held] = 0.0
        step = -units * np.linalg.lstsq(fit.J * units, fit.r)[0]
        if -fit.gradient @ step <= ftol * cost:
            sides = (
                x + sign * move / THRESHOLDS.kink_ratio for move in moves[held] for sign in (1, -1)
            )
            return (x, held) if all(residuals.cost(side) > cost for side in sides) else None
        if not residuals.cost(x := np.clip(x + step, lower, upper)) < cost:
            break
    return None


def _jump(residuals: Residuals, x: Array, move: Array) -> Array:
    """Return the jump of the residuals' slopes along the move as a unit vector, or zeros."""
    long, short = (
        residuals.values(x + s) - 2 * residuals.values(x) + residuals.values(x - s)
        for s in (move, move / THRESHOLDS.kink_ratio)
    )
    is_kink = (
        THRESHOLDS.kink_ratio / 2 * norm(short)
        < norm(long)
        < 2 * THRESHOLDS.kink_ratio * norm(short)
    )
    return long / norm(long) if is_kink else np.zeros(len(long))
