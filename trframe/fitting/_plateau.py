"""A parameter that has run to where it has no effect leaves a zero gradient, but no minimum."""

import numpy as np

from ..core import Array, Point, Run
from ..core._thresholds import THRESHOLDS
from ._residuals import Residuals
from ._valley import before_a_pole, beyond_infinity

_SHARES = 0.5 ** np.arange(12)  # of the way from the start, which is where it had an effect


def is_flat(run: Run, residuals: Residuals, point: Point) -> bool:
    """Whether J is zero, and not because the residuals have their own minima here."""
    x = point.x
    if residuals.at(x).norms.any():
        return False
    move = THRESHOLDS.aside * np.maximum(np.abs(x), np.abs(run.problem.x0))
    sides = (
        run.region.project(x + sign * np.where(move, move, THRESHOLDS.aside)) for sign in (1, -1)
    )
    return not all(residuals.cost(side) > point.value for side in sides)


def way_off(run: Run, residuals: Residuals, x: Array, start: Array) -> Array | None:
    """A clearly better point, with one such parameter moved back, or past a pole or infinity."""
    # Only within bounds is every point that mixes two feasible ones feasible too.
    if "bounded-fit" not in run.problem.provides:
        return None
    start = np.clip(start, *residuals.box)
    fit, least, best = residuals.at(x), (1 - THRESHOLDS.small_gain) * residuals.cost(x), None
    effects = fit.norms * np.maximum(np.abs(x), np.abs(start))
    is_dead = (effects < THRESHOLDS.no_effect * fit.length) & (x != start)
    for i in np.flatnonzero(is_dead)[: THRESHOLDS.plateau_trials]:
        for share in (*_SHARES[1:], 0.0):
            trial = x.copy()
            trial[i] = start[i] + share * (x[i] - start[i])
            if (cost := residuals.cost(trial)) < least:
                least, best = cost, trial
    if best is None:
        best = before_a_pole(residuals, x, start)
    return beyond_infinity(residuals, x) if best is None else best
