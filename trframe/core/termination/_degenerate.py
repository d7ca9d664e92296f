"""Where the active constraints are nearly dependent, huge multipliers can cancel any slope."""

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq

from .._products import absolute, product
from .._run import Run
from .._types import Array, LinearMap, Point
from ._assessment import Scales
from ._thresholds import THRESHOLDS

_MOST_VARIABLES = 200  # with more, large terms are ordinary, and the search costs a whole solve
_MOVE = 1e-2  # the downhill move, relative to the variables
_CORRECTIONS = 10  # Gauss–Newton steps back to the constraints
_LEAST_GAIN = 1e-6  # over the first-order terms of f
_CLEAR = 10  # the least gain over that which the constraints' violations could buy


def lower_feasible_point(
    run: Run, point: Point, scales: Scales, allowed: LinearMap
) -> Array | None:
    """A clearly lower feasible point near one with Σᵢ Cᵢsᵢ > 1e3·Σᵢ|gᵢ|sᵢ, if one is found.

    It goes downhill, and back to the constraints. `run` and `point` are in the user's units,
    and `allowed` gives the nearest point at which the user's functions may be called.
    """
    constraints = run.constraints
    if point.y is None or len(point.x) > _MOST_VARIABLES or constraints.is_linear.all():
        return None
    sizes = np.maximum(np.abs(point.x), np.abs(scales.start))
    slopes, y = point.gradient * sizes, np.abs(point.y)
    work, J = np.abs(slopes).sum(), constraints.jacobian(point.x)
    if not y @ product(absolute(J), sizes) > THRESHOLDS.huge_multipliers * work > 0:
        return None
    bought = y @ np.abs(constraints.violations(constraints.values(point.x)))
    x = allowed(point.x - _MOVE * sizes * slopes / np.abs(slopes).max())
    lower, upper = (getattr(run.problem.feasible, side, np.nan) for side in ("lower", "upper"))
    for _ in range(_CORRECTIONS):
        violations = constraints.violations(constraints.values(x))
        if not np.isfinite(violations).all():
            return None
        if np.abs(violations).max() <= run.options.ctol:
            needed = _CLEAR * (bought + y @ np.abs(violations)) + _LEAST_GAIN * work
            return x if run.objective.value(x) < point.value - needed else None
        rows = np.flatnonzero((violations != 0) | (constraints.lb == constraints.ub))
        free = sizes * ((x != lower) & (x != upper))
        J = constraints.jacobian(x)
        A = (J.toarray() if sparse.issparse(J) else J)[rows] * free
        if not np.isfinite(A).all():
            return None
        x = allowed(x - free * lstsq(A, violations[rows], lapack_driver="gelsy")[0])
    return None
