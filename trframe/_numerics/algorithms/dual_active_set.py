"""A sparse quadratic program, from a good guess of its active set.

It is a dual method: the multipliers keep their signs, and violated limits join the active set. The
primal-dual rule, which changes every wrong guess at once, cycles on the limits of a controller's
states: too many join, and their multipliers explode. So a limit leaves only when its multiplier
is among the first to cross zero, as in the usual ratio test. Limits join and leave in blocks, so
that thousands of changes take few factorizations.
"""

from typing import Any, NamedTuple

import numpy as np

from ...core import NOISE, Array, State
from ..linalg.vectors import norm_inf
from .active_kkt import REGULAR, STABLE_REGULAR, ActiveKkt, Response

_ON_LIMIT = 1e-7  # over max(|value|, 1), a slack that an interior method leaves
_NOISE = 1e-8  # beside the largest move, a violation or a wrong sign that does not count
_JOINING = 0.1  # beside the largest violation, one that is added with it
_FIRST_SHIFT = 1e-3  # in the system's units, of a Hessian that is not convex
_SHIFT_GROWTH = 10
_MOST_SHIFT = 1e3


class Program(NamedTuple):
    """Minimise ½dᵀHd + gᵀd with low ≤ (d, Jd) ≤ high. `gradient` is g + Jᵀy."""

    gradient: Array
    y: Array
    low: Array
    high: Array


class DualActiveSet(State):
    """`sides` has, for each entry of (d, Jd), −1 at its lower limit, +1 at its upper, 0 between.

    It and `multipliers` are the guess before a solve, and the answer after it.
    """

    persistent = ("sides", "multipliers", "round_off", "regular", "factorizations")
    sides: Any = None
    multipliers: Any = None
    round_off, regular, factorizations = 0.0, REGULAR, 0
    shift = 0.0
    """What the last solve had to add to H."""

    def guess(self, kkt: ActiveKkt, program: Program, values: Array, multipliers: Array) -> None:
        """A limit is active if its value lies on it, or if its multiplier outweighs its slack."""
        low, high, n, weights = program.low, program.high, kkt.n, kkt.weights
        margin, push = _ON_LIMIT * np.maximum(np.abs(values), 1.0), multipliers / weights**2
        is_upper = (low == high) | (push + margin > high)
        self.sides = np.where(is_upper, 1.0, -1.0 * (push - margin < low))
        self.multipliers = np.concatenate([-program.gradient, program.y]) * (self.sides != 0)
        self.round_off = NOISE * norm_inf(np.concatenate([values[:n], program.y]) / kkt.units)

    def solve(
        self,
        kkt: ActiveKkt,
        program: Program,
        tolerance: float,
        limit: int,
    ) -> Response | None:
        """A local minimiser, or None if `factorizations` has reached the limit."""
        (gradient, y, low, high), weights = program, kkt.weights
        self.shift, is_inequality, leaving = 0.0, low < high, 1
        while self.factorizations < limit and self.shift <= _MOST_SHIFT:
            self.factorizations, sides = self.factorizations + 1, self.sides
            if not kkt.factor(sides != 0, self.shift, self.regular):
                if self.regular == STABLE_REGULAR:
                    self.shift = _SHIFT_GROWTH * self.shift or _FIRST_SHIFT
                self.regular = STABLE_REGULAR  # without pivoting, round-off may have flipped a sign
                continue
            found = kkt.solve(gradient, y, np.where(sides > 0, high, low), tolerance)
            noise = _NOISE * norm_inf(found.moves * weights) + self.round_off
            wrong = ((sides * found.multipliers < -noise * weights) & is_inequality).nonzero()[0]
            if len(wrong):
                self._release(wrong, found.multipliers, leaving)
                leaving *= 2
                continue
            outside = found.moves - np.minimum(np.maximum(found.moves, low), high)
            outside *= weights * ~kkt.active
            self.multipliers, leaving = found.multipliers, 1
            if not (largest := norm_inf(outside)) > noise:
                return found
            self.sides = np.where(np.abs(outside) >= _JOINING * largest, np.sign(outside), sides)
        return None

    def _release(self, wrong: Array, aim: Array, count: int) -> None:
        """Move the multipliers towards `aim`, until `count` of the wrong ones have crossed zero."""
        now = np.maximum(self.sides[wrong] * self.multipliers[wrong], 0.0)
        parts = now / (now + np.abs(aim[wrong]))
        part = np.sort(parts)[:count][-1]
        self.sides, crossed = self.sides.copy(), wrong[parts <= part]
        self.multipliers = self.multipliers + part * (aim - self.multipliers)
        self.sides[crossed] = self.multipliers[crossed] = 0.0
