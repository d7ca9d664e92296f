"""What should the run do next?"""

from typing import Any, NamedTuple

from .._result import Status, Stop
from .._types import Vector
from ..scaling._scaling import Scaling
from ._assessment import Assessment, Occasion
from ._history import History
from ._thresholds import THRESHOLDS

_ROUND_OFF = "What is left of each entry of the gradient is round-off on that variable's own scale."


class Continue(NamedTuple):
    """Take the next iterate."""


class Tighten(NamedTuple):
    """Go on with the same course, to this lower tolerance."""

    tolerance: float


class Rescale(NamedTuple):
    """Start a new course from the best point, in this internal scaling."""

    scaling: Scaling


class Restart(NamedTuple):
    """Start a new course from a better x; or after a failure, a fallback from the user's start."""

    x: Vector = None
    plan: Any = None
    stop: Any = None
    """The failure."""


class Finish(NamedTuple):
    """End the run. After a stall, `diagnose` adds to the message."""

    stop: Stop
    is_stall: bool = False


Action = Continue | Tighten | Rescale | Restart | Finish


def next_action(assessment: Assessment, history: History) -> Action:
    """The answer to an assessment, on the occasion and at the point that `history` holds."""
    occasion = history.occasion
    if assessment.criterion == "round-off":
        return Finish(Stop(Status.ROUNDOFF, _ROUND_OFF))
    if assessment.criterion:
        return Finish(Stop(Status.SOLVED))
    if assessment.better_point is not None:
        may_restart = history.restarts < THRESHOLDS.max_restarts
        return Restart(assessment.better_point) if may_restart else _give_up(assessment, history)
    if occasion is Occasion.ITERATE:
        return Continue()
    if occasion in (Occasion.START, Occasion.CHECK):
        if history.crawls_at_a_defect():
            return _give_up(assessment, history)
        return Rescale(scaling) if (scaling := history.better_scaling()) else Continue()
    if not assessment.point.feasible:
        return _give_up(assessment, history)
    if occasion is Occasion.CONVERGED:
        if assessment.is_misleading and (scaling := history.better_scaling()):
            return Rescale(scaling)
        return Tighten(history.lower_tolerance(assessment.excess))
    if not history.is_at_a_kink() and (scaling := history.better_scaling()):
        return Rescale(scaling)
    return _give_up(assessment, history)


def action_after(stop: Stop, history: History) -> Restart | Finish:
    """The answer to a limit, a callback, or a strategy that has given up."""
    plan = history.fallback(stop.status, history.nit)
    is_lost = stop.status in (Status.NOT_FOUND, Status.INFEASIBLE) and history.run.constraints
    if is_lost and history.is_at_a_kink():
        stop.message += " " + history.defect
    return Restart(plan=plan, stop=stop) if plan and not history.earlier_kink else Finish(stop)


def _give_up(assessment: Assessment, history: History) -> Restart | Finish:
    """Another strategy goes on if there is one, unless the user's functions are at fault."""
    is_lost = history.run.constraints and not assessment.point.feasible
    stop = Stop(Status.NOT_FOUND if is_lost else Status.ROUNDOFF)
    # The user's warm start or scaling may have led to a defect that a run without them passes by.
    is_led = history.run.options.warm_start is not None or history.run.problem.scale_factors
    has_defect = history.earlier_kink or (history.defect and not is_led)
    plan = None if has_defect else history.fallback(stop.status, history.nit)
    return Restart(plan=plan, stop=stop) if plan else Finish(stop, is_stall=True)
