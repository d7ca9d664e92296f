"""From the ends of a run's attempts to its result."""

import math
from contextlib import suppress
from typing import Any

import numpy as np

from ._attempt import Attempt
from ._names import printable
from ._objective import Estimator
from ._result import LIMITS, Ending, Infeasible, Result, Status, Stop
from ._run import Run
from ._starts import MOVED
from ._strategy import rank
from ._types import Array, Multipliers
from .termination._assessment import Assessment
from .termination._diagnosis import known_defects
from .termination._warm_start import known_curvature


def plain_result(run: Run, stop: Stop, assessment: Assessment, nit: int) -> Result:
    """The fields that need no work that could fail, but `solver`. Nothing else claims success."""
    point, objective = assessment.point, run.objective
    moved, unknown = stop.x if isinstance(stop, Infeasible) else None, point.gradient is None
    return Result(
        x=point.x if moved is None else moved,
        fun=point.value,
        jac=run.backend.combine((math.nan, point.x)) if unknown else point.gradient,
        success=assessment.criterion is not None,
        criterion=assessment.criterion,
        status=stop.status,
        message=stop.message,
        optimality=point.optimality,
        constr_violation=math.nan,
        nit=nit,
        nfev=objective.nfev,
        njev=objective.njev,
        nhev=objective.nhev,
        nfail=objective.nfail,
        nproj=run.region.projections if hasattr(run, "region") else 0,
        v=None,
        **assessment.fields,
    )


def unstarted_result(x0: Array, stop: Stop) -> Result:
    """The result for a problem whose limits contradict each other, so that no run begins."""
    result = Result(x=x0.copy(), fun=math.nan, jac=math.nan * x0, v=[], solver={}, rule=None)
    result.update(success=False, criterion=None, status=stop.status, message=stop.message)
    result.update(dict.fromkeys(("nit", "nfev", "njev", "nhev", "nfail", "nproj"), 0))
    result.update(dict.fromkeys(("optimality", "constr_violation", "maxcv"), math.nan))
    return result


def final_result(attempts: list[Attempt], nit: int) -> Result:
    """The last attempt's ending, with the best point of all."""
    ends = [(one, one.assessment) for one in reversed(attempts) if one.assessment]
    best, found = min(ends, key=lambda end: _rank(end[1]))
    run, point, stop = best.run, found.point, attempts[-1].stop
    if stop.status in (Status.INFEASIBLE, Status.NOT_FOUND) and point.feasible:
        stop = best.stop  # a feasible point refutes it
    elif stop.status is Status.NOT_FOUND:  # a fallback that also fails does not
        verdicts = (one.stop for one, _ in ends if one.stop.status is Status.INFEASIBLE)
        stop = next(verdicts, stop)
    result = plain_result(run, stop, found, nit)
    result.scales = best.history.scales.to_dict() | {"value": point.value}
    result.scales["curvature"] = known_curvature(run)
    result.update(stop._fields)
    if hasattr(run, "region"):
        violation = point.violation if run.constraints else 0.0
        result.constr_violation = max(violation, run.region.violation(result.x))
    if math.isfinite(point.optimality):
        gradient = point.reduced if run.constraints else point.gradient
        y = [] if point.y is None else run.constraints.split(point.y)
        with suppress(Stop):
            kept = found.multipliers or run.region.multipliers(point.x, gradient)
            result.v = _with_unmeasured(run, kept), y
    if point.gradient is not None:
        result.jac = run.objective.as_given(point.x, point.gradient)
    result.solver, *later = mixes = [*attempts[0].plan.earlier, *map(_record, attempts)]
    if later:
        result.solver = result.solver | {"continued": later}
    ending = _ending(stop, attempts, best.history.has_moved, mixes)
    object.__setattr__(result, "_ending", ending)
    result.message = " ".join(filter(None, ending))
    return best.plan.translated(result)


def _rank(found: Assessment) -> tuple[bool, tuple[bool, float]]:
    return not found.criterion, rank(found.point, found.point.value)


def _record(attempt: Attempt) -> dict[str, Any]:
    config = attempt.run.mix.to_config()
    return config | dict.fromkeys(config.keys() - (attempt.used or config.keys()), "none")


def _ending(
    stop: Stop, attempts: list[Attempt], has_moved: bool, mixes: list[dict[str, Any]]
) -> Ending:
    cause, period, advice = stop.status.message.partition(". ")
    known = known_defects([one.history for one in attempts]) if stop.status in LIMITS else ""
    details = [stop.message.removeprefix(stop.status.message).strip()]
    if isinstance(stop, Infeasible):
        details.append(attempts[-1].plan.describe(stop))
    if stop.status is not Status.SOLVED and (reason := attempts[-1].run.objective.failures.reason):
        details.append(f"The last EvaluationError said: {printable(reason)}")
    details += [text for one in attempts[:1] if (text := one.run.constraints.made_dense)]
    if stop.status is Status.SOLVED:
        details.append(attempts[-1].remark)
    if has_moved:
        details.append(MOVED)
    if len(mixes) > 1 and attempts[0].plan.patience < math.inf:
        details.append("The run began with gradients alone, and went on with second derivatives.")
        mixes = mixes[1:]
    if len(mixes) > 1:
        strategies = (mix["strategy"] for mix in mixes)
        first, *rest = (repr(s if isinstance(s, str) else s["name"]) for s in strategies)
        details.append(f"The strategy {first} stalled, and {', then '.join(rest)} took over.")
    return Ending(f"{cause}{period}{known}".strip(), advice, " ".join(filter(None, details)))


def _with_unmeasured(run: Run, multipliers: Multipliers) -> Multipliers:
    """NaN for the bounds of a fixed variable, whose slope differences cannot measure."""
    normal = multipliers.normal
    for jac in (run.problem.jac, *(getattr(part, "jac", None) for part in run.problem.constraints)):
        if isinstance(jac, Estimator) and normal is not None:
            normal = np.where(jac.unmeasured, np.nan, normal)
    return multipliers._replace(normal=normal)
