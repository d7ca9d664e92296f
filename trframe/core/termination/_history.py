"""Follows a run, and measures what the choice of the next action needs to know."""

import math
from typing import Any

from .._component import State
from .._objective import Estimator
from .._run import Run
from .._thresholds import THRESHOLDS
from .._types import EPS, Point, Vector
from ..scaling._scaling import Scaling
from ._actions import Findings
from ._assessment import Assessment, Occasion, OptimalityTest, Scales
from ._defects import Line, last_bit
from ._noise import NoiseWatch
from ._rescaling import is_small


class History(State):
    """The counts and findings of one strategy's courses. `run` is in the user's units."""

    persistent = (
        *("tolerance", "tightenings", "rescales", "restarts", "rescaled_value", "next_check"),
        *("checked_nit", "checked_x", "checked_value", "checked_optimality", "suspects_defect"),
        *("first_nit", "earlier_kink", "has_moved"),
    )
    test: OptimalityTest
    occasion = Occasion.START
    point: Any = None
    """The course's point that the occasion is about. None until a new course has one."""
    tolerance: float
    """The optimality at which the course stops."""
    tightenings = rescales = restarts = checked_nit = first_nit = nit = 0
    checked_x: Any = None
    checked_value = rescaled_value = math.inf
    checked_optimality, suspects_defect = 0.0, False
    defect = ""
    """The kink or the wrong gradient that was found at the point, as a sentence."""
    last_defect = ""
    """The sentence for the latest point at which a defect was found."""
    earlier_kink = ""
    """The kink at which the strategy before this one has failed to reach feasibility."""
    failures_before = 0
    """The failed evaluations up to the latest iterate."""
    _is_idle = False
    has_moved = False
    """Whether the run had to leave the user's start."""

    def __init__(self, run: Run) -> None:
        self.run, self.noise = run, NoiseWatch()
        self._may_be_noisy = (
            run.problem.is_simulation and "host" in run.capabilities and not _takes_differences(run)
        )
        self.scales = Scales(run.problem.x0, math.nan)
        self.next_check = THRESHOLDS.first_check if is_small(run) else THRESHOLDS.first_large_check

    def snapshot(self) -> dict[str, Any]:
        scales = self.scales.to_dict(with_start=False)
        if self.scales.scaling:
            scales["variables"] = self.run.backend.to_host(scales["variables"])
        return super().snapshot() | scales

    def at_start(self, nit: int) -> Assessment:
        self.nit, self.point = nit, (point := self.test.course.point)
        self.scales = self.scales._replace(first_value=point.value)
        self.checked_optimality = point.optimality
        self.first_nit, self.checked_nit, self.next_check = nit, nit, nit + self.next_check
        return Assessment(point)

    def assess_latest(self) -> Assessment:
        """For a run that ends at the latest iterate, whatever the verdict is."""
        return self._assessed(self.test.course.point, self.scales._replace(stalled=False))

    def is_due(self, nit: int) -> bool:
        """Take note of the course's latest iterate. False for most, which need no decision."""
        course, self.nit, self.defect = self.test.course, nit, ""
        self.point, self.failures_before = course.point, self.run.objective.failures.count
        is_candidate = course._seems_stalled or (
            not course.ends_itself and self.is_promising(self.point)
        )
        self._is_idle = self._may_be_noisy and self.noise.is_due(self.point, self.scales)
        return (
            is_candidate or self._is_idle or nit >= self.next_check or self.test.sees_every_iterate
        )

    def assess(self, has_ended: bool = False) -> Assessment:
        """Name the occasion of the course's latest iterate, and assess it if it may pass."""
        course, nit = self.test.course, self.nit
        self.point = point = course.closest if has_ended else course.point
        has_converged = has_ended or (not course.ends_itself and self.is_promising(point))
        is_converged = has_converged and self._can_tighten()
        if not is_converged and self.is_at_the_noise(has_ended):
            point, self.occasion = self.point, Occasion.STALLED
            self.scales = self.scales._replace(stalled=True)
            return self._assessed(point, self.scales)
        if is_converged:
            self.occasion = Occasion.CONVERGED
        elif has_ended:
            self.occasion = Occasion.STALLED
        elif nit >= self.next_check and not has_converged:
            self.occasion, self.next_check = Occasion.CHECK, 2 * nit - self.first_nit
        else:
            self.occasion = Occasion.ITERATE
        stalled, decrease = self.occasion is Occasion.STALLED, math.inf
        if self.test.sees_every_iterate:
            decrease = abs(self._decrease_to(point)[0])
            stalled |= self.occasion is Occasion.CHECK and self.suspects_defect
        elif self.tightenings and self.occasion is Occasion.CHECK and course.closest.feasible:
            # A lowered tolerance may lie below round-off, where a course would wander for long.
            fall, size = self._decrease_to(point := course.closest)
            stalled = fall <= THRESHOLDS.no_decrease * size < math.inf
        elif course._seems_stalled and not has_converged:
            point, stalled = course.closest, True
        elif not has_converged:
            return Assessment(point)
        self.scales = self.scales._replace(stalled=stalled, last_decrease=decrease)
        return self._assessed(point, self.scales)

    def is_at_the_noise(self, has_ended: bool) -> bool:
        """Whether a simulation's noise explains the errors at a point, which becomes `point`."""
        if not (self._may_be_noisy and (has_ended or self._is_idle)):
            return False
        course, norm = self.test.course, self.run.backend.norm_inf
        point, closest = course.point, course.closest
        # The last steps may have been too short to give multipliers.
        if norm(point.x - closest.x) <= THRESHOLDS.same_design * norm(point.x):
            point = min(point, closest, key=lambda one: max(one.optimality, one.violation))
        if is_explained := self.noise.explains(
            course, point, self.scales, self.tolerance, has_ended
        ):
            self.point = point
        return is_explained

    def has_just_failed(self) -> bool:
        """Whether failed evaluations since the latest iterate explain a stall."""
        failures = self.run.objective.failures
        needed = 1 if failures.reason else THRESHOLDS.failed_trials  # a NaN may be a long step's
        return failures.count - self.failures_before >= needed

    def _assessed(self, point: Point, scales: Scales) -> Assessment:
        """Where differences are too crude for a verdict, make them finer and ask again."""
        test = self.test
        if test.sees_every_iterate:
            test.note_iterate(point, scales)
        while (found := test.assess(point, scales)).is_too_crude:
            assert self.run.objective.estimator
            self.run.objective.estimator.refine()
            test.course.run.objective.forget()
            point = test.course.point_at(point.x, point.y)
        return found

    def _decrease_to(self, point: Point) -> tuple[float, float]:
        """The fall of f since it was last noted, and the size of f that its last bits show."""
        values = self.checked_value, self.scales.objective * point.value
        self.checked_value = values[1]
        return values[0] - values[1], min(map(last_bit, filter(None, values)), default=0) / EPS

    def is_promising(self, point: Point) -> bool:
        return point.feasible and point.optimality <= self.tolerance

    def _can_tighten(self) -> bool:
        return 0 < self._error() <= self.tolerance and self.tightenings < THRESHOLDS.max_tightenings

    def _error(self) -> float:
        return max(self.point.optimality, self.test.course.run.objective.error)

    def examine(self, assessment: Assessment) -> Findings:
        """Measure what the next action depends on. This may evaluate the user's functions."""
        occasion, run, scaling, crawls = self.occasion, self.run, None, False
        if self.noise.finding:
            return Findings(occasion, restarts=self.restarts, blames_the_functions=True)
        is_open = not assessment.criterion and assessment.better_point is None
        if is_open and occasion in (Occasion.START, Occasion.CHECK):
            crawls = self._crawls_at_a_defect()
            scaling = None if crawls else self._better_scaling(assessment)
        elif is_open and assessment.point.feasible and occasion is Occasion.STALLED:
            scaling = None if self.is_at_a_kink() else self._better_scaling(assessment)
        elif is_open and assessment.is_misleading and occasion is Occasion.CONVERGED:
            scaling = self._better_scaling(assessment) if assessment.point.feasible else None
        assessment.measured = None  # its long vectors are no longer needed
        error = self._error() if is_open and occasion is Occasion.CONVERGED else 0.0
        # The user's warm start or scaling may have led to a defect that a run without them avoids.
        is_led = run.options.warm_start is not None or run.problem.scale_factors
        is_at_fault = bool(self.earlier_kink or (self.defect and not is_led))
        has_rows = bool(run.problem.constraints)
        return Findings(occasion, error, self.restarts, scaling, crawls, is_at_fault, has_rows)

    def note_tightening(self) -> None:
        self.tightenings += 1
        self._decrease_to(self.point)
        self.next_check = min(self.next_check, self.nit + THRESHOLDS.check_soon)

    def note_rescaling(self, scaling: Scaling) -> None:
        self.rescaled_value = self.scales.objective * self.point.value
        self.rescales += 1
        if self.checked_x is not None:
            old = self.scales.scaling.variables if self.scales.scaling else 1.0
            self.checked_x = self.checked_x * (old / scaling.variables)

    def _better_scaling(self, assessment: Assessment) -> Scaling | None:
        """A new scaling is taken only if the last one has led somewhere."""
        run, value = self.run, self.scales.objective * self.point.value
        if self.rescales >= THRESHOLDS.max_rescales or value == self.rescaled_value:
            return None
        if getattr(run.mix.globalization, "radius", None) and not self.nit:
            return None  # the first step keeps to the user's radius, which is in their units
        if self.occasion is Occasion.CHECK and self._will_arrive():
            return None
        is_measured = math.isfinite(self.point.optimality) or run.problem.quadratic
        point, near = assessment.measured or (None, None)
        near = near if point is self.point else None
        return (
            self.test.scaling(self.point, self.scales, self.occasion, near) if is_measured else None
        )

    def _will_arrive(self) -> bool:
        """Whether the present rate meets a tolerance that the user gave by the next check."""
        earlier, now = self.checked_optimality, self.test.course.best.optimality
        self.checked_optimality = now
        is_given = not (self.run.options.is_unit_free or self.scales.scaling)
        return is_given and now * now < earlier * self.tolerance

    def _crawls_at_a_defect(self) -> bool:
        """Whether, at two checks in a row, x has crawled and has a kink or a wrong gradient."""
        run, x, before = self.run, self.point.x, self.checked_x
        if self.earlier_kink and run.objective.nfev > THRESHOLDS.patience_after_kink:
            self.defect = self.earlier_kink
            return True
        if self.occasion is not Occasion.CHECK or "host" not in run.capabilities:
            return False
        count, self.checked_nit, self.checked_x = self.nit - self.checked_nit, self.nit, x
        if before is None or run.problem.quadratic or self.point.gradient is None:
            return False
        line = Line(self.test.course, self.point, self.scales, (x - before) / count)
        is_slow = line.is_slow or self._has_crept_since(before, count)
        self.defect = (line.kink() or line.wrong_gradient()) if is_slow else ""
        self.last_defect = self.defect or self.last_defect
        suspected, self.suspects_defect = self.suspects_defect, bool(self.defect)
        if self.suspects_defect:
            self.next_check = self.nit + THRESHOLDS.check_soon
        return suspected and self.suspects_defect

    def _has_crept_since(self, before: Vector, count: int) -> bool:
        """Whether f has hardly fallen. Among many kinks, some variable always moves."""
        value, first = self.point.value, self.scales.first_value / self.scales.objective
        count *= len(before) if self.run.objective.estimator else 1  # the cost of differences
        fall = abs(self.test.course.run.objective.value(before) - value) / count
        return self.point.feasible and fall < THRESHOLDS.creep * min(abs(value), first - value)

    def is_at_a_kink(self) -> bool:
        if self.point and math.isfinite(self.point.optimality):
            self.defect = self.last_defect = Line(self.test.course, self.point, self.scales).kink()
        return bool(self.defect)


def _takes_differences(run: Run) -> bool:
    """Differences measure the noise themselves, and lengthen their steps for it."""
    for part in (run.problem, *run.problem.constraints):
        if isinstance(getattr(part, "jac", None), Estimator):
            return True
    return False
