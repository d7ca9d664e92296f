"""Why did the run stall?"""

import math

from ._assessment import Assessment
from ._defects import Line
from ._history import History

_ILL_CONDITIONED = (
    "The constraints are too ill-conditioned to hold to ctol: try the projector 'sparse-qr', "
    "or raise ctol."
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
