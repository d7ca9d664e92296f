"""The test of a minimum."""

import math
from dataclasses import replace

from .._kkt import KktResult
from .._options import Options
from .._result import Status, Stop
from .._thresholds import THRESHOLDS
from .._types import Point
from ..scaling._scaling import Scaling
from ._assessment import Assessment, Occasion, OptimalityTest, Scales
from ._defects import Line
from ._degenerate import hides_a_violation, lower_feasible_point, plunges_at_a_bound
from ._neighbourhood import Neighbourhood
from ._rescaling import choose_scaling
from ._way_down import OBJECTION, lower_point_nearby

_DEGENERATE = "The multipliers are huge, and a feasible point nearby has a lower objective."
_STEEP = "The constraints have become so steep that rounding x violates them."


class MinimumTest(OptimalityTest):
    """The KKT conditions to `gtol` and, unless the user gave that, the criteria without units."""

    stall_advice = (
        "The gradient may be wrong: run the derivative check, trframe.check_derivatives. If it is "
        "right, rescale the problem or raise gtol."
    )

    def assess(self, point: Point, scales: Scales) -> Assessment:
        options, kkt = self.run.options, self.kkt(point, scales)
        if kkt.point.y is not None and not self.run.backend.norm_inf(kkt.point.gradient):
            point = replace(point, y=None)  # where f is constant, the multipliers are zero
            kkt = self.kkt(point, scales)
        found = Assessment(kkt.point, kkt.multipliers)
        if not (kkt.point.feasible and math.isfinite(kkt.point.optimality)):
            return found
        if kkt.holds and not options.is_unit_free:
            found.criterion = "kkt"
        elif kkt.holds or scales.stalled:
            own = self.course.point_at(point.x, point.y) if scales.scaling else kkt.point
            found.measured = point, Neighbourhood(self.course, own, scales)
            found.criterion, found.excess = self._without_units(found.measured[1], own, kkt, scales)
            found.is_misleading = found.excess > THRESHOLDS.rescale_excess
        elif options.gtol:
            found.excess = max(kkt.point.optimality, self.run.objective.error) / options.gtol
        if found.criterion:
            self._object(found, scales)
        return found

    def _without_units(
        self, near: Neighbourhood, own: Point, kkt: KktResult, scales: Scales
    ) -> tuple[str | None, float]:
        """The criterion that holds, and the excess of the least settled entry."""
        gtol = self.run.options.gtol
        while near.runs_away():  # a constant in f can feign that, until its magnitude is known
            if not near.sharpen():
                return None, math.inf
        allowed = max(gtol / Options.gtol, 1) * (THRESHOLDS.scaled_margin if scales.scaling else 1)
        allowed = THRESHOLDS.stall_relaxation if scales.stalled else allowed
        if (excess := near.excess(allowed) if kkt.holds else math.inf) <= allowed:
            return "kkt", excess
        if not scales.stalled or near.hides_a_slope():
            return None, excess
        in_units = scales.scaling.variables / scales.objective if scales.scaling else 1.0
        holds = near.is_round_off(gtol * in_units)
        holds = holds and not Line(self.course, own, scales).kink(of_constraints=False)
        return "round-off" if holds else None, excess

    def _object(self, found: Assessment, scales: Scales) -> None:
        """Withdraw the criterion if the point is not feasible after all, or a lower one is near."""
        found.measured = None  # its long vectors are no longer needed
        run, point, allowed = self.run, found.point, self.allowed(scales)
        if plunges_at_a_bound(run, point, found.multipliers):
            raise Stop(Status.UNBOUNDED, "It is -inf on a bound that x is next to.")
        is_rounded = run.constraints and point.violation > run.options.ctol
        if is_rounded and hides_a_violation(run, point, allowed(scales.start)):
            found.criterion, found.objection, point.feasible = None, _STEEP, False
            return
        x = lower_feasible_point(run, point, scales, allowed) if run.constraints else None
        objection = _DEGENERATE
        if x is None:
            x = lower_point_nearby(run, point, found.multipliers, scales, allowed)
            objection = OBJECTION
        if x is not None:
            found.criterion, found.better_point, found.objection = None, x, objection

    def tolerance(self, is_scaled: bool) -> float:
        return (
            Options.gtol
            if is_scaled and not self.run.problem.inner_product
            else self.run.options.gtol
        )

    def scaling(
        self, point: Point, scales: Scales, occasion: Occasion, near: Neighbourhood | None
    ) -> Scaling | None:
        return choose_scaling(self.run, self.course, point, scales, occasion, near)
