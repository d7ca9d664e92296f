"""When a point is a root: its residuals are small beside their terms, and a zero is seen nearby."""

import math
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsmr

from .._numerics.algorithms.gauss_newton import Fit
from .._numerics.linalg.lu import LU
from .._numerics.linalg.matrices import is_finite, reciprocal, scaled
from .._numerics.linalg.vectors import norm_inf
from ..core import EPS, Array, Breakdown, Course, Matrix, Point, Run
from ..core._kkt import evaluate, kkt_test
from ..core._products import absolute, product
from ..core._thresholds import THRESHOLDS
from ..core._types import SEED
from ..core.termination._assessment import Assessment, Scales
from ..core.termination._residual_criteria import root_errors, stays_linear
from ._optimality import OnResiduals
from ._residuals import Residuals

NOT_A_ROOT = (
    "The residuals' norm has a local minimum here, or is flat, but this is not a root. The system "
    "may have no root within the bounds, or one that another x0 leads to."
)
_UNCONFIRMED = (
    "The residuals are far below those of the start, but not small compared with the terms of "
    "their equations. x may be near a root with a singular Jacobian, or far out where the "
    "residuals only tend to zero."
)


class _Products(NamedTuple):
    """Stands in for a `Fit`, where only products with the Jacobian are known."""

    x: Array
    J: Matrix


class RootTest(OnResiduals):
    """The formulas of `root_errors`. A huge slope meets them too, so values have to confirm it."""

    stall_advice: ClassVar[str] = "The Jacobian may be wrong, or the equations not smooth."

    def __init__(self, residuals: Residuals, tol: float, run: Run, course: Course) -> None:
        super().__init__(residuals, run, course)
        self.tol = tol

    def assess(self, point: Point, scales: Scales) -> Assessment:
        shown = scales.unscaled(point)
        if not math.isfinite(point.optimality):
            return Assessment(shown)
        if "jacobian-free" in self.run.capabilities:
            return self._assess_by_products(shown, scales)
        fit = self.residuals.at(shown.x)
        if (x := self._root_near(fit, scales)) is not None:
            kkt = kkt_test(self.run, evaluate(self.run, x), None)
            if kkt.point.feasible:
                return Assessment(kkt.point, kkt.multipliers, "residual")
        if not scales.stalled:
            return Assessment(shown)
        if norm_inf(fit.r) <= THRESHOLDS.vanished_value * norm_inf(self.residuals.first_values):
            return Assessment(shown, objection=_UNCONFIRMED)
        if not self._is_minimum(fit, scales.start):
            return Assessment(shown)
        x = self.lower_point_at_a_stall(point, scales)
        return Assessment(shown, better_point=x, objection=NOT_A_ROOT, fields={"is_minimum": True})

    def _assess_by_products(self, point: Point, scales: Scales) -> Assessment:
        """The same test, with lower bounds on the terms. They cost products, so they come late."""
        x, r, first = point.x, self.residuals.values(point.x), self.residuals.first_values
        if not (
            scales.stalled or norm_inf(r) <= THRESHOLDS.fallen_far * self.tol * norm_inf(first)
        ):
            return Assessment(point)
        J = self.residuals.operator_at(x)
        if self._is_root(fit := _Products(x, J), abs(J), x, r, scales):
            return Assessment(point, criterion="residual")
        z = np.where(np.abs(x) <= THRESHOLDS.fallen * self.tol**0.5 * np.abs(scales.start), 0.0, x)
        if (z != x).any() and self._is_root(fit, abs(J), z, self.residuals.values(z), scales):
            return Assessment(self.course.point_at(z), criterion="residual")
        return Assessment(point)

    def _root_near(self, fit: Fit, scales: Scales) -> Array | None:
        """Return x if it is a root, or else x with its vanishing variables at zero if that is.

        A variable that tends to zero never makes its terms large beside the residuals.
        """
        x, start, J = fit.x, np.abs(scales.start), absolute(fit.J)
        if self._is_root(fit, J, x, fit.r, scales):
            return x
        sizes = np.maximum(np.abs(x), np.where(start > 0, start, norm_inf(x) or 1.0))
        if not (scales.stalled or (np.abs(fit.r) <= self.tol * product(J, sizes)).all()):
            return None
        is_small = (x != 0) & (np.abs(x) <= THRESHOLDS.fallen * sizes)
        if not (is_small.any() and is_finite(fit.J)):
            return None
        is_vanishing = is_small & (-self._newton_step(fit) / x >= 1 / THRESHOLDS.highest_order)
        for chosen in (is_vanishing, is_small)[: 1 + scales.stalled]:
            z = np.clip(np.where(chosen, 0.0, x), *self.residuals.box)
            if (z != x).any() and self._is_root(fit, J, z, self.residuals.values(z), scales):
                return z
        return None

    def _is_root(self, fit: Any, J: Array, x: Array, r: Array, scales: Scales) -> bool:
        """`fit` has the Jacobian at or very near x, and `J` the sizes of its entries."""
        if not np.count_nonzero(r):
            return True
        residuals, start = self.residuals, scales.start
        tol = self.tol * (THRESHOLDS.root_relaxation if scales.stalled else 1.0)
        terms, changes = product(J, np.abs(x)), product(J, np.abs(x - start))
        errors, is_small, has_run_away = root_errors(
            np, r, residuals.first_values, terms, changes, x, start, tol, residuals.precision
        )
        if not (scales.stalled or is_small.all()):
            return False
        is_open = r != 0
        is_open &= ~(is_small & self._slopes_hold(fit, x, r, errors, is_open & is_small))
        if (
            scales.stalled
            and is_open.any()
            and x is fit.x
            and isinstance(fit, Fit)
            and is_finite(fit.J)
        ):
            is_open &= ~(is_small & self._newton_step_gains(fit))
        if scales.stalled and is_open.any() and not has_run_away:
            is_open &= ~(np.abs(r) <= THRESHOLDS.residual_margin * residuals.measured_noise(x))
        return not is_open.any()

    def _slopes_hold(self, fit: Fit, x: Array, r: Array, errors: Array, wanted: Array) -> Array:
        """Mark the residuals that stay linear over one of a few moves of growing length."""
        holds, rng = np.zeros(len(r), bool), np.random.default_rng(SEED)
        for reach in THRESHOLDS.reaches:
            if not (left := wanted & ~holds).any():
                break
            share = reach * max(errors[left].max(), 8 * self.residuals.precision)
            move = share * x * rng.uniform(0.5, 1.0, len(x)) * rng.choice([-1, 1], len(x))
            ends = [np.clip(x + sign * move, *self.residuals.box) for sign in (1, -1)]
            expected = np.array([fit.J @ (end - x) for end in ends])
            holds |= stays_linear(np, r, np.array(list(map(self.residuals.values, ends))), expected)
        return holds

    def _newton_step_gains(self, fit: Fit) -> Array:
        """Mark the residuals that a Newton step really shrinks, as it does at a multiple root."""
        x, step = fit.x, self._newton_step(fit)
        end = np.where(x + step == x, np.nextafter(x, x + np.sign(step) * np.abs(x)), x + step)
        after = self.residuals.values(np.clip(end, *self.residuals.box))
        return np.abs(after) <= THRESHOLDS.contraction * np.abs(fit.r)

    def _newton_step(self, fit: Fit) -> Array:
        """In the least-squares sense, where J is singular or not square."""
        lower, upper = self.residuals.box
        units = reciprocal(fit.norms) * (lower < upper)
        if fit.J.shape[0] == len(units) and units.all():
            with suppress(Breakdown):
                if is_finite(step := -LU(fit.J, units).solve(fit.r)):
                    return step
        J = fit.J * units if fit.is_dense else fit.J @ sparse.diags_array(units)
        weights = reciprocal(product(absolute(J), np.ones(len(units))))
        J, r = scaled(J, weights), weights * fit.r
        return -units * (np.linalg.lstsq(J, r) if fit.is_dense else lsmr(J, r, 0, EPS, EPS))[0]

    def _is_minimum(self, fit: Fit, start: Array) -> bool:
        """Whether no variable alone could lower the residuals by a move of its own size."""
        lower, upper = self.residuals.box
        rooms = np.where(fit.gradient > 0, fit.x - lower, upper - fit.x)
        sizes = np.maximum(np.abs(fit.x), np.where(start != 0, np.abs(start), 1.0))
        reach = np.fmin(np.minimum(rooms, sizes), fit.length / fit.norms)
        return norm_inf(fit.gradient * reach) <= THRESHOLDS.orthogonal * fit.length**2
