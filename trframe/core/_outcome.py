"""From the point at which a run has ended to its result."""

import math
import time
from contextlib import suppress

import numpy as np

from ._objective import Estimator
from ._result import Infeasible, Result, Stop
from ._run import Run
from ._types import Multipliers, Point
from .termination._kkt import Verdict

_GRACE = 0.2  # seconds for the multipliers of a run that was cut short; they may take a projection


def plain_result(run: Run, stop: Stop, point: Point, nit: int) -> Result:
    """What needs no further work that could fail."""
    objective, moved = run.objective, stop.x if isinstance(stop, Infeasible) else None
    unknown = point.gradient is None
    return Result(
        x=point.x if moved is None else moved,
        fun=point.value,
        jac=run.backend.combine((math.nan, point.x)) if unknown else point.gradient,
        success=False,
        status=stop.status,
        message=stop.message,
        optimality=point.optimality,
        constr_violation=math.nan,
        nit=nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        nproj=run.region.projections if hasattr(run, "region") else 0,
        v=None,
        solver=run.mix.to_config(),
    )


def full_result(run: Run, stop: Stop, verdict: Verdict, nit: int) -> Result:
    """Its `v` is the pair of the feasible set's multipliers and the constraints', or None."""
    point, kept, success = verdict
    result = plain_result(run, stop, point, nit)
    result.success = success
    if isinstance(stop, Infeasible):
        result.conflict = stop.rows, stop.variables
    if hasattr(run, "region"):
        violation = point.violation if run.constraints else 0.0
        result.constr_violation = max(violation, run.region.violation(result.x))
    if math.isfinite(point.optimality):
        gradient = point.reduced if run.constraints else point.gradient
        y = [] if point.y is None else run.constraints.split(point.y)
        with suppress(Stop):
            result.v = _marked(run, kept or run.region.multipliers(point.x, gradient)), y
    if point.gradient is not None:
        result.jac = run.objective.as_given(point.x, point.gradient)
    return result


def allow_grace(run: Run) -> None:
    run.objective.deadline = time.monotonic() + _GRACE


def _marked(run: Run, kept: Multipliers) -> Multipliers:
    """Differences cannot measure the force on a fixed variable."""
    normal = kept.normal
    for jac in (run.problem.jac, *(getattr(part, "jac", None) for part in run.problem.constraints)):
        if isinstance(jac, Estimator) and normal is not None:
            normal = np.where(jac.unmeasured, np.nan, normal)
    return kept._replace(normal=normal)
