"""The criteria of a fit and of a root, for one problem or for a batch of them.

The first axis of an array runs over the variables or the equations. In a batch, a last axis runs
over the members, and what is a number for one problem has that axis alone.
"""

import math
from typing import Any, NamedTuple

from .._thresholds import THRESHOLDS
from .._types import TINY

ROOT_TOLERANCE = 1e-10


class Tolerances(NamedTuple):
    ftol: float = 1e-8
    xtol: float = 1e-8
    gtol: float = 1e-8

    def at_a_stall(self) -> "Tolerances":
        """Tolerances below round-off are met as well as they can be."""
        return Tolerances(*map(max, self, Tolerances()))


class FitCriteria:
    """Judges a point by what a whole Gauss–Newton step could still gain, which has no units.

    `norms` are the lengths of the Jacobian's columns, and `roundoff` that of the residuals' error.
    """

    def __init__(
        self,
        xp: Any,
        tolerances: Tolerances,
        x: Any,
        start: Any,
        norms: Any,
        cost: Any,
        first_cost: Any,
        roundoff: Any,
        precision: float,
    ) -> None:
        self.xp, self.tolerances, self.cost = xp, tolerances, cost
        self.sizes = xp.maximum(abs(x), THRESHOLDS.vanished_parameter * abs(start))
        terms = xp.vecdot(effects := norms * self.sizes, effects, axis=-x.ndim) ** 0.5
        error = THRESHOLDS.residual_margin * xp.maximum(roundoff, precision * terms)
        self.blurred = error**2 / 2
        """A gain that the error of the residuals hides."""
        self.small = tolerances.xtol**2 * xp.minimum(first_cost, x.shape[0] * terms**2)
        """The gain of a step that is below xtol."""

    def may_hold(self, steepest: Any, gap: Any) -> Any:
        """False if one variable alone gains too much, so that the whole step need not be found."""
        (ftol, _, gtol), gain = self.tolerances, steepest**2 / 2 + gap
        is_slight = gain <= max(ftol, gtol**2) * self.cost
        return is_slight | (gain <= self.blurred) | (gain <= self.small)

    def by_cost(self, gain: Any, step: Any, errors: Any, is_stalled: Any) -> Any:
        """gain ≤ ftol·cost, and the step is short beside the parameters or their standard errors.

        At a stall, the step may have any length.
        """
        xp, (ftol, xtol, _) = self.xp, self.tolerances
        part = min(THRESHOLDS.step_by_ftol * ftol**0.5, THRESHOLDS.step_by_xtol * xtol or math.inf)
        is_short = xp.all(step <= part * xp.maximum(self.sizes, errors), axis=0)
        return (gain <= ftol * self.cost) & (is_short | is_stalled)

    def by_step(self, gain: Any, step: Any) -> Any:
        """The step is at most xtol of each parameter, or it would gain only round-off."""
        is_short = self.xp.all(step <= self.tolerances.xtol * self.sizes, axis=0)
        return (gain <= self.blurred) | ((gain <= self.small) & is_short)

    def by_gradient(self, steepest: Any, length: Any, gap: Any, last_decrease: Any) -> Any:
        """No cosine between r and a column of J exceeds gtol, and the cost has stopped falling."""
        ftol, _, gtol = self.tolerances
        has_settled = last_decrease <= THRESHOLDS.no_decrease * self.cost
        return (steepest <= gtol * length) & (gap <= ftol * self.cost) & has_settled


class RootErrors(NamedTuple):
    errors: Any
    """|rᵢ|/Tᵢ, with the terms Tᵢ = Σⱼ|Jᵢⱼxⱼ|."""
    is_small: Any
    has_run_away: Any
    """Whether x is far out, where round-off would excuse any residual."""


def root_errors(
    xp: Any,
    r: Any,
    first: Any,
    terms: Any,
    changes: Any,
    x: Any,
    start: Any,
    tol: Any,
    precision: float,
) -> RootErrors:
    """|rᵢ| ≤ tol·Tᵢ·min(1, maxⱼ |rⱼ(x0)|/Tⱼ) for each equation, with `first` = r(x0).

    So x solves equations whose terms differ by the share tol from the user's. The last factor keeps
    a start whose residuals are small already, as on a fine mesh, from passing unimproved. An offset
    in x inflates Tᵢ, so |rᵢ| ≤ tol·max(|rᵢ(x0)|, Σⱼ|Jᵢⱼ(xⱼ − x0ⱼ)|) has to hold too; `changes` are
    those sums. Residuals at round-off always pass.
    """
    terms, first = terms + TINY**3, abs(first)
    errors, at_first = abs(r) / terms, xp.max(first / terms, axis=0)
    has_run_away = xp.max(errors, axis=0) > THRESHOLDS.fallen * at_first
    has_run_away &= xp.max(abs(x), axis=0) > 2 * xp.max(abs(start), axis=0)
    shares = tol * xp.minimum(xp.minimum(at_first, 1.0), xp.maximum(first, changes) / terms)
    is_round_off = (errors <= THRESHOLDS.root_round_off * precision) & ~has_run_away
    return RootErrors(
        errors, ((errors <= shares) | is_round_off) & (terms < math.inf), has_run_away
    )


def stays_linear(xp: Any, r: Any, found: Any, expected: Any) -> Any:
    """Mark the residuals that follow the Jacobian, both ways, over a move that would cancel them.

    Each of those has a zero within that move. At a pole, a jump or an infinite slope it fails.
    `found` stacks the residuals at the two ends, and `expected` their changes by the Jacobian.
    """
    misses, changes = xp.max(abs(found - r - expected), axis=0), xp.max(abs(expected), axis=0)
    return (misses <= changes / 2) & (changes >= THRESHOLDS.residual_margin * abs(r))


def valley_exponents(xp: Any, x: Any, direction: Any) -> tuple[Any, Any]:
    """Return e, and whether the valley along `direction` is xᵢ ∝ t^eᵢ with eᵢ in −1, 0, 1."""
    rates = xp.where(x != 0, direction / x, 0.0)
    exponents = xp.round(rates := rates / xp.max(abs(rates), axis=0))
    is_whole = xp.max(abs(rates - exponents), axis=0) < THRESHOLDS.whole_exponent
    return exponents, is_whole & (xp.count_nonzero(exponents, axis=0) > 1)
