"""Why did the run stall?"""

import math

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


def diagnose(assessment: Assessment, history: History) -> str:
    """The advice that ends the message of a run that has stalled. It decides nothing."""
    test, point = history.test, history.point
    if not (assessment.point.feasible or test.run.constraints):
        return _ILL_CONDITIONED
    reason = assessment.objection or history.defect or history.earlier_kink
    if not reason and math.isfinite(point.optimality):
        line = Line(test.course, point, history.scales)
        reason = line.kink() or line.not_finite() or line.wrong_gradient()
    return reason or test.stall_advice * assessment.point.feasible


def known_defects(histories: list[History]) -> str:
    """What a run that has met a limit has already seen of its functions. It evaluates nothing."""
    run = histories[-1].run
    findings = [next((one.last_defect for one in reversed(histories) if one.last_defect), "")]
    residuals = run.problem._residuals
    if count := residuals.not_finite if residuals else run.objective.not_finite:
        findings.append(_UNDEFINED.format("A residual" if residuals else "The objective", count))
    elif count := sum(one.run.constraints.not_finite for one in histories):
        findings.append(_UNDEFINED.format("A constraint", count))
    return " ".join(filter(None, findings))
