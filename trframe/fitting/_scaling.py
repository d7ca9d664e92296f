"""The internal scaling of a fit."""

import math

import numpy as np

from .._numerics.linalg.vectors import norm
from ..core import TINY, Point, Run
from ..core._thresholds import THRESHOLDS
from ..core.scaling._scaling import Scaling, refined_scaling
from ..core.termination._assessment import Scales
from ._residuals import Residuals


def scaling_by_columns(
    run: Run, residuals: Residuals, point: Point, scales: Scales
) -> Scaling | None:
    """One in which the cost is one and the Jacobian's columns are alike, unless they are so."""
    present, shown = scales.scaling, scales.unscaled(point)
    fit = residuals.at(shown.x)
    norms = fit.norms if residuals.given_scales is None else residuals.given_scales
    if not ((norms > TINY).any() and TINY < shown.value < math.inf):
        return None
    length = max(shown.value**0.5, THRESHOLDS.least_residuals * norm(norms * fit.x))
    lengths = length / np.where(norms > TINY, norms, norms.max())
    # A variable with little effect would be free to leap to where it has none at all.
    lengths = np.minimum(
        lengths, np.where(fit.x != 0, THRESHOLDS.longest_parameter_unit * np.abs(fit.x), np.inf)
    )
    if run.problem.feasible_set._is_round:
        lengths = np.full(len(lengths), np.exp(np.log(lengths).mean()))
    lengths, cost = lengths / (present.variables if present else 1.0), length**2 / scales.objective
    if (
        present
        and lengths.max() < THRESHOLDS.column_spread * lengths.min()
        and cost > THRESHOLDS.column_spread**-2
    ):
        return None
    return refined_scaling(run, point.x, present, cost, lengths)
