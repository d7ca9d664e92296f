"""Recognises a warm start that is an earlier solution of the same problem."""

import math
from typing import Any

import numpy as np

from .._kkt import ROW_ERROR, first_multipliers
from .._problem import Rows
from .._remote import placed_matrix
from .._run import Run
from .._types import NOISE, Array, Vector
from ..scaling._scaling import refined_scaling
from ._assessment import Scales


def earlier_solution(run: Run) -> tuple[Vector, Array | None, Scales] | None:
    """The start, its multipliers and the scales of its success, if f has the same value there."""
    earlier, x, y = run.options.warm_start, run.problem.x0, None
    data = getattr(earlier, "scales", None)
    if not (data and earlier.success and _may_evaluate(run, x)):
        return None
    # Better second derivatives may show that the point is a saddle.
    if (curvature := known_curvature(run)) and curvature > _curvature_of(earlier, run):
        return None
    if not math.isclose(run.objective.value(x), data["value"], rel_tol=NOISE):
        return None
    if estimator := run.objective.estimator:
        estimator.take_sizes_from(np.asarray(data["start"]))
        while estimator.refine():
            pass
    if run.constraints:
        run.constraints.values(x)
        y = first_multipliers(run)
    scales = Scales.from_dict(data | {"start": run.backend.vector(data["start"], x)})
    if run.problem.inner_product or run.problem._remote_size:  # only M scales these
        return x, y, scales._replace(scaling=None)
    if scaling := scales.scaling:  # the strategy may see other rows than the earlier one did
        scaling = refined_scaling(run, x, None, scaling.objective, np.asarray(scaling.variables))
    return x, y, scales._replace(scaling=scaling)


def known_curvature(run: Run) -> int:
    """Return 2 if the model is the user's Hessian, 1 if it converges to the Hessian, and else 0."""
    return ("second-order" in run.capabilities) + ("exact" in run.capabilities)


def _curvature_of(earlier: Any, run: Run) -> int:
    if "curvature" in earlier.scales:
        return earlier.scales["curvature"]
    # The result of an earlier release holds only the name of its model.
    return known_curvature(run) * (earlier.solver["model"] == run.mix.model.to_config())


def _may_evaluate(run: Run, x: Vector) -> bool:
    """Whether x is within the bounds, and meets the linear constraints."""
    ctol = run.options.ctol
    for part in run.problem.constraints:
        if isinstance(part, Rows):
            A = part.A if "host" in run.capabilities else placed_matrix(run.backend, part.A, x)
            values, allowed = A @ x, ctol + ROW_ERROR * (abs(A) @ abs(x))
            if (np.maximum(part.lb - values, values - part.ub) > allowed).any():
                return False
    is_box = run.problem.feasible_set.has_bounds and "box" in run.capabilities
    return not run.region.violation(x) if is_box else run.region.contains(x, ctol)
