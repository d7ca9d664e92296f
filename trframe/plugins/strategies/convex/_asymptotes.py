"""Svanberg's method of moving asymptotes."""

from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...._numerics.linalg.matrices import scaled
from ...._numerics.linalg.quasidefinite import Hessian
from ...._numerics.linalg.vectors import norm_inf
from ....core import EPS, Array, Linear, Run, Sample
from ._course import ConvexCourse, leaves_a_row_violated

_FIRST_REACH = 0.5  # the distance to a variable's asymptotes, divided by its range
_REACHES = 1e-6, 10.0  # the least and the most
_NARROWING = 0.7  # of a reach, when its variable has turned back
_WIDENING = 1.2  # when it has gone on in the same direction
_TO_ASYMPTOTE = 0.9  # the longest move, divided by the reach
_MOVE = 0.5  # the same, divided by the range
_BOTH_SIDES = 1e-3  # the share of a slope that also goes to the other asymptote
_LEAST_SLOPE = 1e-5  # keeps the subproblem strictly convex, relative to the mean effect on f
_NEWTON_STEPS = 30
_SOLVED = 1e-6  # a Newton step that ends the subproblem, relative to the whole step
_HALVINGS = 20  # of a step whose simulation has failed


class AsymptoteCourse(ConvexCourse):
    """A slope J > 0 is approximated by J·rs/(r − s), and J < 0 by J·rs/(r + s), for the reach r.

    Equalities and linear constraints stay linear.
    """

    persistent: ClassVar[tuple[str, ...]] = (*ConvexCourse.persistent, "reaches", "last_step")

    def __init__(self, run: Run, budget: float) -> None:
        super().__init__(run, budget)
        self.reaches = np.full(len(self.lower), _FIRST_REACH)
        self.last_step = np.zeros(len(self.lower))

    def moved(self, old: Sample | None) -> None:
        if old is not None:
            turns, self.last_step = (s := self.at.x - old.x) * self.last_step, s
            factors = np.select([turns < 0, turns > 0], [_NARROWING, _WIDENING], 1.0)
            self.reaches = (self.reaches * factors).clip(*_REACHES)

    def advance(self) -> Sample | None:
        s, y = self._minimiser(penalties := self.penalties())
        self.is_restoring = leaves_a_row_violated(y, penalties)
        if not self.is_restoring:
            if self.ends_with(y):
                return None
            self.y = y
        for _ in range(_HALVINGS if norm_inf(s / self.sizes.at(self.at.x)) > EPS else 0):
            if self.has_derivatives(new := self.values_at(self.end_of(s))):
                return new
            s = s / 2
        return None

    def _minimiser(self, penalties: Array) -> tuple[Array, Array]:
        """Newton's method on the separable convex subproblem."""
        at, constraints, y, s = self.at, self.constraints, self.y, 0 * self.at.x
        # For a small positive variable, the first lower asymptote is thus zero.
        ranges = 2 * self.sizes.at(at.x)
        r = self.reaches * ranges
        longest = np.minimum(_TO_ASYMPTOTE * r, _MOVE * ranges)
        J, lb, ub, low, high = self.limits(longest, longest)
        # A row is made convex towards its nearer limit.
        sides = np.where(ub <= -lb, 1.0, -1.0) * ((lb < ub) & ~constraints.is_linear)
        P, Q = _parts(scaled(J, sides))
        least = _LEAST_SLOPE / (self.weight * len(s) * ranges)
        p, q = (part + least for part in _parts(at.g))
        for _ in range(_NEWTON_STEPS):
            up, down = r / (r - s), r / (r + s)
            rows = J @ s + sides * (P @ (s * s * up / r) + Q @ (s * s * down / r))
            slopes = J + scaled(P, sides, up**2 - 1) + scaled(Q, sides, 1 - down**2)
            weights = np.abs(y)
            bends = 2 * ((p + weights @ P) * up**3 + (q + weights @ Q) * down**3) / r
            B, near = (
                sparse.diags_array(bends),
                Linear(slopes, lb - rows, ub - rows, low - s, high - s),
            )
            move, y = self.solve(Hessian(B.tocsr()), p * up**2 - q * down**2, near, penalties, y)
            s = np.select([move <= near.lower, move >= near.upper], [low, high], s + move)
            if norm_inf(move / r) <= _SOLVED * norm_inf(s / r):
                break
        return s, y


def _parts(J: Any) -> tuple[Any, Any]:
    """P, Q ≥ 0 with P − Q = J: the weights of the upper and of the lower asymptotes."""
    both = (0.5 + _BOTH_SIDES) * abs(J)
    return both + J / 2, both - J / 2
