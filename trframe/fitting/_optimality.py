"""When a fit is done: by what a whole Gauss–Newton step could still gain, which has no units.

The Jacobian knows the curvature in every direction, so the test holds in a narrow valley too.
"""

import math
from typing import NamedTuple

import numpy as np

from .._numerics.algorithms.gauss_newton import LEAST_SHIFT, Fit, Singular
from .._numerics.linalg.vectors import norm
from ..core import TINY, Array, Course, Point, Run
from ..core._kkt import complementarity_gap, evaluate, kkt_test
from ..core._strategy import rank
from ..core._thresholds import THRESHOLDS
from ..core.scaling._scaling import Scaling
from ..core.termination._assessment import Assessment, Occasion, OptimalityTest, Scales
from ..core.termination._neighbourhood import Neighbourhood
from ..core.termination._residual_criteria import FitCriteria, Tolerances
from ..core.termination._way_down import OBJECTION, lower_point_nearby
from ._kinks import minimum_on_kinks
from ._plateau import is_flat, way_off
from ._residuals import Residuals
from ._scaling import scaling_by_columns

# SciPy's statuses.
GRADIENT = 1
COST = 2
STEP = 3
_FLAT = "No parameter has any effect on the residuals here. Try another start."
_PLATEAU = "A parameter keeps running to where it has no effect. Try another start."


class Offset(NamedTuple):
    """How far a point is from a solution."""

    fit: Fit
    slopes: Array
    """What the constraints leave of the gradient, for columns of unit length."""
    units: Array
    """The reciprocals of the columns' lengths, or zero for a variable that a bound holds."""
    gap: float
    """What the cost could gain by taking up the slack of limits that push."""


class OnResiduals(OptimalityTest):
    """What the tests of a fit and of a root share."""

    sees_every_iterate = True

    def __init__(self, residuals: Residuals, run: Run, course: Course) -> None:
        super().__init__(run, course)
        self.residuals, self.scales_itself = (
            residuals,
            "scaling" in run.capabilities or course._scales_itself,
        )

    def note_iterate(self, point: Point, scales: Scales) -> None:
        shown = scales.unscaled(point)
        self.residuals.keep_if_best(shown.x, rank(shown, shown.value))

    def lower_point_at_a_stall(self, point: Point, scales: Scales) -> Array | None:
        """Gauss–Newton steps cannot leave a saddle point or a maximum of the cost."""
        kkt, allowed = self.kkt(point, scales), self.allowed(scales)
        return lower_point_nearby(self.run, kkt.point, kkt.multipliers, scales, allowed, True)

    def tolerance(self, is_scaled: bool) -> float:
        return 0.0 if self.scales_itself else THRESHOLDS.fit_tolerance

    def scaling(
        self, point: Point, scales: Scales, occasion: Occasion, near: Neighbourhood | None
    ) -> Scaling | None:
        if self.scales_itself or (occasion is Occasion.CHECK and not self.course.is_descent):
            return None
        return scaling_by_columns(self.course.run, self.residuals, point, scales)


class FitTest(OnResiduals):
    stall_advice = "The Jacobian may be wrong, or the model not smooth."

    def __init__(self, residuals: Residuals, given: Tolerances, run: Run, course: Course) -> None:
        super().__init__(residuals, run, course)
        self.tolerances = given

    def assess(self, point: Point, scales: Scales) -> Assessment:
        shown = scales.unscaled(point)
        if not (point.feasible and math.isfinite(point.optimality)):
            return Assessment(shown)
        if not np.count_nonzero(self.residuals.box[0] < self.residuals.box[1]):
            kkt = self.kkt(point, scales)  # all parameters are fixed
            criterion = "fit" if kkt.point.feasible else None
            return Assessment(kkt.point, kkt.multipliers, criterion, fields={"scipy_status": STEP})
        if scales.stalled and is_flat(self.run, self.residuals, shown):
            x = self.lower_point_at_a_stall(point, scales)
            return Assessment(shown, better_point=x, objection=_FLAT)
        if (status := self._status_at(point, scales)) is None:
            return Assessment(shown, is_too_crude=True)
        # Where J is singular at a minimum, as with a residual x² + 1, only gradients can tell.
        if scales.stalled and not status and self._is_round_off(point, scales):
            status = STEP
        if not status:
            return self._on_kinks(shown, scales) if scales.stalled else Assessment(shown)
        kkt = self.kkt(point, scales)
        if not kkt.point.feasible:
            return Assessment(kkt.point, kkt.multipliers)
        if (x := way_off(self.run, self.residuals, shown.x, scales.start)) is not None:
            return Assessment(kkt.point, kkt.multipliers, better_point=x, objection=_PLATEAU)
        allowed = self.allowed(scales)
        x = lower_point_nearby(self.run, kkt.point, kkt.multipliers, scales, allowed)
        if x is not None:
            return Assessment(kkt.point, kkt.multipliers, better_point=x, objection=OBJECTION)
        return Assessment(kkt.point, kkt.multipliers, "fit", fields={"scipy_status": status})

    def _on_kinks(self, point: Point, scales: Scales) -> Assessment:
        ftol = max(self.tolerances.ftol, Tolerances().ftol)
        is_plain = "bounded-fit" in self.run.problem.provides
        if not (
            found := is_plain and minimum_on_kinks(self.residuals, point.x, scales.start, ftol)
        ):
            return Assessment(point)
        kkt = kkt_test(self.run, evaluate(self.run, found[0]), None)
        fields = {"scipy_status": COST, "kinks": found[1]}
        return Assessment(kkt.point, kkt.multipliers, "fit", fields=fields)

    def _is_round_off(self, point: Point, scales: Scales) -> bool:
        near = Neighbourhood(self.course, self.course.point_at(point.x, point.y), scales)
        return not (near.hides_a_slope() or near.runs_away()) and near.is_round_off(0.0)

    def _status_at(self, point: Point, scales: Scales) -> int | None:
        course, tolerances, noises = self.course, self.tolerances, None
        if scales.stalled:
            tolerances = tolerances.at_a_stall()
            point, scales = course.point_at(point.x, point.y), scales._replace(last_decrease=0.0)
            noises = self.residuals.measured_noise(scales.unscaled(point).x)
        return self._status(self._offset(point, scales), scales, tolerances, noises)

    def _offset(self, point: Point, scales: Scales) -> Offset:
        run, x = self.course.run, point.x
        left, _, box, gap = run.region.split_gradient(x, point.reduced)
        if run.constraints and point.y is not None:
            c, terms = run.constraints.values(x), abs(run.constraints.jacobian(x)) @ np.abs(x)
            gap += complementarity_gap(c, run.constraints.lb, run.constraints.ub, point.y, terms)
        rooms = np.where(left > 0, x - box[0], box[1] - x) if box else None
        if scaling := scales.scaling:
            x, left = scaling.x(x), left * (scaling.objective / scaling.variables)
            rooms = None if rooms is None else rooms * scaling.variables
            gap *= scaling.objective
        fit = self.residuals.at(x)
        units = np.where(fit.norms > TINY, 1 / fit.norms, 0.0)
        if rooms is not None:  # a bound holds a variable whose own Newton step would cross it
            held = rooms * fit.norms**2 <= np.abs(left)
            gap += float(np.abs(left[held]) @ rooms[held].clip(0, 1 / TINY))
            units *= ~held
        return Offset(fit, left * units, units, gap)

    def _status(
        self, offset: Offset, scales: Scales, tolerances: Tolerances, noises: Array | None
    ) -> int | None:
        """SciPy's number for the test that holds, or zero. None if differences are too crude."""
        (fit, slopes, _, gap), residuals = offset, self.residuals
        length = fit.length
        if length and not fit.norms.any():
            return 0
        cost, errors = residuals.cost(fit.x), (residuals.roundoff(fit), residuals.precision)
        criteria = FitCriteria(
            np, tolerances, fit.x, scales.start, fit.norms, cost, scales.first_value, *errors
        )
        if noises is not None:
            hidden = THRESHOLDS.residual_margin * norm(noises * (np.abs(fit.r) + noises))
            criteria.blurred = max(criteria.blurred, hidden)
        steepest = float(np.abs(slopes).max())
        if not criteria.may_hold(steepest, gap):
            return 0
        gain, step, deviations, least = self._newton(offset, length)
        gain, step, status = gain + gap, np.abs(step), 0
        if criteria.by_cost(gain, step, deviations, noises is not None):
            status = COST
        elif criteria.by_step(gain, step):
            status = STEP
        elif criteria.by_gradient(steepest, length, gap, scales.last_decrease):
            status = GRADIENT
        is_crude = residuals.order == 1 and least < THRESHOLDS.well_posed
        has_settled = status or scales.last_decrease <= tolerances.ftol * cost
        return None if is_crude and has_settled else status

    def _newton(self, offset: Offset, length: float) -> tuple[float, Array, Array | float, float]:
        """The whole step's gain; the step; the standard errors; and J's least singular value."""
        fit, slopes, units, _ = offset
        if not fit.is_dense:
            normal = self.residuals.normal(self.run.linear_solver)
            z = normal.inverse(fit, units, LEAST_SHIFT, 1e-4)(slopes)
            return float(z @ slopes) / 2, units * z, math.inf, 1.0
        _, values, basis = Singular.of(fit.compact[1], units)
        # A slope within the Jacobian's own error shows no way down, however flat its direction is.
        along, doubt = slopes @ basis, self.residuals.accuracy
        along = np.sign(along) * np.maximum(np.abs(along) - doubt * length, 0.0)
        values = np.maximum(values, doubt)
        z = along / values**2
        errors = units * np.linalg.norm(basis / values, axis=1) * (length / len(fit.r) ** 0.5)
        return float(z @ along) / 2, units * (basis @ z), errors, float(values.min(initial=1.0))
