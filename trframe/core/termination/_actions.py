"""What should the run do next?"""

from typing import NamedTuple

from .._result import Status, Stop
from .._thresholds import THRESHOLDS
from .._types import Vector
from ..scaling._scaling import Scaling
from ._assessment import Assessment, Occasion

_ROUND_OFF = "What is left of each entry of the gradient is round-off on that variable's own scale."


class Continue(NamedTuple):
    """Take the next iterate."""


class Tighten(NamedTuple):
    """Go on with the same course, to this lower tolerance."""

    tolerance: float


class Rescale(NamedTuple):
    """Start a new course from the best point, in this internal scaling."""

    scaling: Scaling


class Finish(NamedTuple):
    """End the run. After a stall, `diagnose` adds to the message."""

    stop: Stop
    is_stall: bool = False


class Restart(NamedTuple):
    """Start a new course from a better x; or after a `failure`, a fallback from the user's x0."""

    x: Vector = None
    failure: Finish | None = None
    """The ending, if there is no fallback."""


Action = Continue | Tighten | Rescale | Restart | Finish


class Findings(NamedTuple):
    """All that the choice of an action knows of the run. `History` measures it beforehand."""

    occasion: Occasion
    error: float = 0.0
    """The optimality that the course has reached, or the error of its gradient if that is more."""
    restarts: int = 0
    scaling: Scaling | None = None
    """An internal scaling that suits the point much better than the present one."""
    crawls_at_a_defect: bool = False
    """Whether two checks in a row have found slow progress at a kink or with a wrong gradient."""
    blames_the_functions: bool = False
    """Whether they have a defect that another strategy would meet as well."""
    has_constraints: bool = False
    """Whether the strategy has constraints to meet, beside those that a projector keeps."""


def next_action(assessment: Assessment, findings: Findings) -> Action:
    """Return the answer to an assessment. It evaluates nothing, and changes nothing."""
    if assessment.criterion == "round-off":
        return Finish(Stop(Status.ROUNDOFF, _ROUND_OFF))
    if assessment.criterion:
        return Finish(Stop(Status.SOLVED))
    if assessment.better_point is not None:
        may_restart = findings.restarts < THRESHOLDS.max_restarts
        return Restart(assessment.better_point) if may_restart else _give_up(assessment, findings)
    if findings.scaling:
        return Rescale(findings.scaling)
    if findings.occasion is Occasion.CONVERGED and assessment.point.feasible:
        return Tighten(_lower_tolerance(assessment.excess, findings.error))
    has_ended = findings.occasion in (Occasion.CONVERGED, Occasion.STALLED)
    return (
        _give_up(assessment, findings) if has_ended or findings.crawls_at_a_defect else Continue()
    )


def action_after(stop: Stop, has_met_a_kink: bool) -> Restart | Finish:
    """Return the answer to a limit, a callback, or a strategy that has given up."""
    return Finish(stop) if has_met_a_kink else Restart(failure=Finish(stop))


def _give_up(assessment: Assessment, findings: Findings) -> Restart | Finish:
    """Another strategy goes on if there is one, unless the user's functions are at fault."""
    is_lost = findings.has_constraints and not assessment.point.feasible
    ending = Finish(Stop(Status.NOT_FOUND if is_lost else Status.ROUNDOFF), is_stall=True)
    return ending if findings.blames_the_functions else Restart(failure=ending)


def _lower_tolerance(excess: float, error: float) -> float:
    share = max(THRESHOLDS.target_excess / (excess or 1.0), THRESHOLDS.most_tightening)
    return min(share, THRESHOLDS.least_tightening) * error
