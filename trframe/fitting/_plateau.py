"""A parameter that has run to where it has no effect leaves a zero gradient, but no minimum."""

import numpy as np

from ..core._types import Array
from ._residuals import Residuals

_DEAD = 1e-6  # the effect of changing a parameter by its own size, beside the residuals
_SHARES = 0.5 ** np.arange(12)  # of the way from the start, which is where it had an effect
_MOST = 20  # parameters to try
_GAIN = 1e-6


def way_off(residuals: Residuals, x: Array, start: Array) -> Array | None:
    """A clearly better point, with one such parameter moved back towards its start."""
    fit, least, best = residuals.at(x), (1 - _GAIN) * residuals.cost(x), None
    effects = fit.norms * np.maximum(np.abs(x), np.abs(start))
    is_dead = (effects < _DEAD * fit.length) & (x != start)
    for i in np.flatnonzero(is_dead)[:_MOST]:
        for share in (*_SHARES[1:], 0.0):
            trial = x.copy()
            trial[i] = start[i] + share * (x[i] - start[i])
            if (cost := residuals.cost(trial)) < least:
                least, best = cost, trial
    return best
