"""When a fit is done: by what a whole Gauss–Newton step could still gain, which has no units.

The Jacobian knows the curvature in every direction, so no narrow valley can hide from this test.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._algorithms.gauss_newton import LEAST_SHIFT, Fit, Singular
from .._linalg.vectors import norm
from ..core import Course, Point, Run
from ..core._result import Status, Stop
from ..core._types import TINY, Array
from ..core.scaling._scaling import Scaling
from ..core.termination._kkt import Sample, complementarity_gap
from ..core.termination._review import Advice, Review

if TYPE_CHECKING:
    from ._residuals import Residuals

GRADIENT, COST, STEP = 1, 2, 3
"""SciPy's statuses."""
_BY_FTOL, _BY_XTOL = 1e-2, 100  # the step that the cost's test allows, over √ftol and over xtol
_BLUR = 4  # times the round-off in the residuals
_VANISHED = 1e-25  # a parameter that goes to zero is measured by this share of its start
_LOOSE, _ASIDE = 1e4, 1e-2  # beside a parameter: its longest unit, and a move to look around by
_STILL = 1e-12  # a relative fall of the cost that counts as none
_WELL_POSED = 1e-3  # the least singular value for which first-order differences are enough
_INNER, _TIGHTER, _MAX_TIGHTENINGS = 1e-9, 1e-3, 3  # the tolerance of a course in our units
_SPREAD = 30  # a change of the columns' lengths that calls for new units
_STALLED = "The Jacobian may be wrong, or the model not smooth."
_FLAT = "No parameter has any effect on the residuals here. Try another start."


class Tolerances(NamedTuple):
    ftol: float = 1e-8
    xtol: float = 1e-8
    gtol: float = 1e-8


class Offset(NamedTuple):
    """How far a point is from a solution."""

    fit: Fit
    slopes: Array
    """What the constraints leave of the gradient, for columns of unit length."""
    units: Array
    """The reciprocals of the columns' lengths, or zero for a variable that a bound holds."""
    idle: float
    """What the cost could gain by taking up the slack of limits that push."""


class FitReview(Review):
    def __init__(self, run: Run, residuals: "Residuals") -> None:
        super().__init__(run)
        self.residuals, self.scales_itself = residuals, "scaling" in run.capabilities
        self.gtol, self.fall = 0.0 if self.scales_itself else _INNER, math.inf

    def at_start(self, course: Course, may_guess: bool) -> Scaling | None:
        self.first_value = course.point.value
        return self._by_columns(course, course.point) if may_guess else None

    def at_iterate(self, course: Course, point: Point) -> Advice:
        value = self.size * point.value
        self.fall, self.last_value = abs(self.last_value - value), value
        return self._ending(course, point, self.residuals.tolerances)

    def on_the_way(self, course: Course, nit: int) -> Advice:
        self.next_look = 2 * nit
        return self._by_columns(course, course.point) if course.is_descent else None

    def at_end(self, course: Course, point: Point, has_ended: bool) -> Advice:
        self.verdict = self._certify(point)._replace(success=False)
        if not point.feasible:
            return Stop(Status.NOT_FOUND if self.run.constraints else Status.ROUNDOFF)
        if not math.isfinite(point.optimality):
            return Stop(Status.ROUNDOFF, _STALLED)
        if self._is_flat(self.verdict.point):
            return Stop(Status.ROUNDOFF, _FLAT)
        if 0 < point.optimality <= self.gtol and self.tightenings < _MAX_TIGHTENINGS:
            self.tightenings, self.gtol = self.tightenings + 1, _TIGHTER * point.optimality
            self.apply(course.run)
            return None
        return self._at_stall(course, course.point_at(point.x, point.y))

    def _is_flat(self, point: Point) -> bool:
        """Whether J is zero, and not because the residuals have their own minima here."""
        x, run = point.x, self.run
        if self.residuals.at(x).norms.any():
            return False
        move = _ASIDE * np.maximum(np.abs(x), np.abs(run.problem.x0))
        sides = (run.region.project(x + sign * np.where(move, move, _ASIDE)) for sign in (1, -1))
        return not all(self.residuals.cost(side) > point.value for side in sides)

    def _at_stall(self, course: Course, point: Point) -> Advice:
        """Tolerances below round-off are met as well as they can be."""
        assert self.verdict
        tolerances = Tolerances(*map(max, self.residuals.tolerances, Tolerances()))
        noises, self.fall = self.residuals.measured_noise(self.verdict.point.x), 0.0
        if ending := self._ending(course, point, tolerances, noises):
            return ending
        # Where J is singular at a minimum, as with a residual x² + 1, only gradients can tell.
        if self._evidence(course, point).is_roundoff(0.0):
            self.verdict, self.residuals.status = self.verdict._replace(success=True), STEP
            return Stop(Status.SOLVED)
        return self._by_columns(course, point) or Stop(Status.ROUNDOFF, _STALLED)

    def _ending(
        self, course: Course, point: Point, tolerances: Tolerances, noises: Array | None = None
    ) -> Stop | None:
        if not (point.feasible and math.isfinite(point.optimality)):
            return None
        status = self._status(self._offset(course, point), tolerances, noises)
        if status is None and self.residuals.refine():
            course.run.objective.forget()
            point = course.point_at(point.x, point.y)
            status = self._status(self._offset(course, point), tolerances, noises)
        if not status or not (verdict := self._certify(point)).point.feasible:
            return None
        self.verdict, self.residuals.status = verdict._replace(success=True), status
        return Stop(Status.SOLVED)

    def _offset(self, course: Course, point: Point) -> Offset:
        run, x = course.run, point.x
        left, _, box, idle = run.region.split_gradient(x, point.reduced)
        if run.constraints and point.y is not None:
            c, terms = run.constraints.values(x), abs(run.constraints.jacobian(x)) @ np.abs(x)
            idle += complementarity_gap(c, run.constraints.lb, run.constraints.ub, point.y, terms)
        rooms = np.where(left > 0, x - box[0], box[1] - x) if box else None
        if self.units:
            x, left = self.units.x(x), left * (self.size / self.lengths)
            rooms, idle = None if rooms is None else rooms * self.lengths, self.size * idle
        fit = self.residuals.at(x)
        units = np.where(fit.norms > TINY, 1 / fit.norms, 0.0)
        if rooms is not None:  # a bound holds a variable whose own Newton step would cross it
            held = rooms * fit.norms**2 <= np.abs(left)
            idle, units = (
                idle + float(np.abs(left[held]) @ rooms[held].clip(0, 1 / TINY)),
                units * ~held,
            )
        return Offset(fit, left * units, units, idle)

    def _status(self, offset: Offset, tolerances: Tolerances, noises: Array | None) -> int | None:
        """Zero if no test holds, and None if it takes better differences to tell."""
        (fit, slopes, _, idle), (ftol, xtol, gtol) = offset, tolerances
        length = fit.length
        if length and not fit.norms.any():
            return 0
        cost, start = self.residuals.cost(fit.x), np.abs(self.run.problem.x0)
        sizes = np.maximum(np.abs(fit.x), _VANISHED * start)
        precision, terms = self.residuals.precision, norm(fit.norms * sizes)
        blurred = (_BLUR * max(self.residuals.roundoff(fit), precision * terms)) ** 2 / 2
        if noises is not None:
            blurred = max(blurred, _BLUR * norm(noises * (np.abs(fit.r) + noises)))
        small = xtol**2 * min(self.first_value, len(sizes) * terms**2)
        steepest = float(np.abs(slopes).max())
        # One variable alone gains this much, so the whole step is seldom worth finding.
        if not steepest**2 / 2 + idle <= max(ftol * cost, gtol**2 * cost, blurred, small):
            return 0
        gain, step, errors, least = self._newton(offset, length)
        gain, step, status = gain + idle, np.abs(step), 0
        part = min(_BY_FTOL * ftol**0.5, _BY_XTOL * xtol or math.inf)
        is_short = noises is not None or (step <= part * np.maximum(sizes, errors)).all()
        if gain <= ftol * cost and is_short:
            status = COST
        elif gain <= blurred or (gain <= small and (step <= xtol * sizes).all()):
            status = STEP
        elif steepest <= gtol * length and idle <= ftol * cost and self.fall <= _STILL * cost:
            status = GRADIENT
        is_crude = self.residuals.order == 1 and least < _WELL_POSED
        return None if is_crude and (status or self.fall <= ftol * cost) else status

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

    def _by_columns(self, course: Course, point: Point) -> Scaling | None:
        """Scaling in which the cost is one and the columns alike, unless the present ones do."""
        run, value = course.run, self.size * point.value
        if self.scales_itself or not self._may_rescale(value):
            return None
        fit = self.residuals.at(self.units.x(point.x) if self.units else point.x)
        scales = fit.norms if self.residuals.given_scales is None else self.residuals.given_scales
        if not ((scales > TINY).any() and TINY < value < math.inf):
            return None
        length = max(value**0.5, 1e-3 * norm(scales * fit.x))
        lengths = length / np.where(scales > TINY, scales, scales.max())
        # A variable with little effect would be free to leap to where it has none at all.
        lengths = np.minimum(lengths, np.where(fit.x != 0, _LOOSE * np.abs(fit.x), np.inf))
        if getattr(run.problem.feasible, "_is_round", False):
            lengths = np.full(len(lengths), np.exp(np.log(lengths).mean()))
        lengths, size = lengths / (self.lengths if self.units else 1.0), length**2 / self.size
        if self.units and lengths.max() < _SPREAD * lengths.min() and size > _SPREAD**-2:
            return None
        at = Sample(point.x, point.value)
        if run.constraints:
            at.c, at.J = run.constraints.values(at.x), run.constraints.jacobian(at.x)
        units, self.gtol = self._adopt(size, lengths, at), _INNER
        return units
