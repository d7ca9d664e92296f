"""Minima that other signs of the parameters improve on.

A valley of the cost that runs to infinity may come back from there with other signs. In
a·exp(−bt) + c, the limit a → −∞, b → 0⁻, c → +∞ is a straight line. So is the limit with all
three signs reversed, and the cost falls on smoothly from one to the other. No step can cross.
"""

import math

import numpy as np

from .._numerics.algorithms.gauss_newton import Singular
from .._numerics.linalg.matrices import reciprocal
from ..core import Array
from ..core._thresholds import THRESHOLDS
from ..core.termination._residual_criteria import valley_exponents
from ._residuals import Residuals

_FACTORS = -(10.0 ** np.arange(-10, 11))  # by which the parameters that run away are multiplied


def beyond_infinity(residuals: Residuals, x: Array) -> Array | None:
    """A clearly better point, if the valley through x is xᵢ ∝ t^eᵢ with eᵢ in −1, 0, 1."""
    fit = residuals.at(x)
    if not (fit.is_dense and 1 < len(x) < len(fit.r) and fit.norms.all()):
        return None
    _, values, basis = Singular.of(fit.compact[1], units := 1 / fit.norms)
    if not (
        values[-1] < THRESHOLDS.narrow_valley
        and fit.length > residuals.roundoff(fit) / THRESHOLDS.valley_gain
    ):
        return None
    exponents, is_whole = valley_exponents(np, x, units * basis[:, -1])
    if not is_whole:
        return None
    least, best = (1 - THRESHOLDS.valley_gain) * residuals.cost(x), None
    for factor in _FACTORS:
        trial = _on_the_floor(residuals, x * factor**exponents)
        if trial is not None and (cost := residuals.cost(trial)) < least:
            least, best = cost, trial
    return best


def before_a_pole(residuals: Residuals, x: Array, start: Array) -> Array | None:
    """A clearly better point, with a parameter that has changed its sign back at its start.

    In at/(k + t), a negative k puts a pole between two data points, and each such place is a local
    minimum. The few points beside the pole then decide the parameter.
    """
    fit = residuals.at(x)
    if not (fit.is_dense and np.count_nonzero(has_crossed := x * start < 0)):
        return None
    if not (len(x) < len(fit.r) and fit.length > residuals.roundoff(fit) / THRESHOLDS.valley_gain):
        return None
    is_spiked = np.abs(fit.J).max(axis=0) > THRESHOLDS.spike * fit.norms
    for i in np.flatnonzero(has_crossed & is_spiked)[: THRESHOLDS.pole_trials]:
        is_other = np.arange(len(x)) != i
        if not residuals.cost(trial := np.where(is_other, x, start)) < math.inf:
            continue
        if np.isfinite((there := residuals.at(trial)).norms).all():
            units = reciprocal(there.norms) * is_other
            step = units * np.linalg.lstsq(there.J * units, there.r)[0]
            trial = np.clip(trial - step, *residuals.box)
            if residuals.cost(trial) < (1 - THRESHOLDS.valley_gain) * residuals.cost(x):
                return trial
    return None


def _on_the_floor(residuals: Residuals, x: Array) -> Array | None:
    """After a Gauss–Newton step across the valley. None if it leaves the bounds or the domain."""
    lower, upper = residuals.box
    if not (((lower <= x) & (x <= upper)).all() and residuals.cost(x) < math.inf):
        return None
    fit = residuals.at(x)
    if not np.isfinite(fit.norms).all():
        return None
    (r, J), units = fit.compact, reciprocal(fit.norms)
    U, values, basis = Singular.of(J, units)
    across = np.flatnonzero(values[:-1] > residuals.accuracy)
    step = basis[:, across] @ (r @ U[:, across] / values[across])
    return np.clip(x - units * step, lower, upper)
