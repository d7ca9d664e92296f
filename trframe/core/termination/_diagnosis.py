"""Why did the run stall?"""

import math

from .._result import Status, Stop
from ._assessment import Assessment
from ._defects import Line
from ._history import History

_ILL_CONDITIONED = (
    "The constraints are too ill-conditioned to hold to ctol: try the projector 'sparse-qr', "
    "or raise ctol."
)
_UNDEFINED = (
    "{} was NaN or infinite at {:,} of the trial points. Add bounds that keep the variables where "
    "it is defined."
)


def diagnose(status: Status, assessment: Assessment, history: History) -> Stop:
    """The ending of a run that has stalled, with its cause. It decides nothing."""
    test, point, failures = history.test, history.point, history.run.objective.failures
    if history.noise.finding:
        return Stop(status, history.noise.finding)
    if not (assessment.point.feasible or test.run.constraints):
        return Stop(status, _ILL_CONDITIONED)
    reason = assessment.objection or history.defect or history.earlier_kink
    has_failed = history.has_just_failed()
    if not reason and math.isfinite(point.optimality):
        line = Line(test.course, point, history.scales)
        reason = line.kink()
        if not reason and (undefined := line.not_finite()):
            reason, has_failed = undefined, True
        reason = reason or ("" if has_failed else line.wrong_gradient())
    if has_failed and status is Status.ROUNDOFF:
        return Stop(Status.NOT_FINITE, reason or _UNDEFINED.format("A function", failures.count))
    return Stop(status, reason or test.stall_advice * assessment.point.feasible)


def known_defects(histories: list[History]) -> str:
    """What a run that has met a limit has already seen of its functions. It evaluates nothing."""
    run = histories[-1].run
    findings = [next((one.last_defect for one in reversed(histories) if one.last_defect), "")]
    residuals = run.problem._residuals
    if count := residuals.not_finite if residuals else run.objective.not_finite:
        findings.append(_UNDEFINED.format("A residual" if residuals else "The objective", count))
    elif count := sum(one.run.constraints.not_finite for one in histories):
        findings.append(_UNDEFINED.format("A constraint", count))
    elif count := run.objective.failures.count:
        findings.append(_UNDEFINED.format("A derivative", count))
    return " ".join(filter(None, findings))
