"""Chooses the barrier parameter μ.

While the KKT error falls, μ is free and follows Mehrotra's (1992) predictor. Otherwise it is held
until its barrier problem is solved. That is the scheme of Nocedal, Wächter and Waltz (2009).
"""

import math

import numpy as np

from ...._numerics.linalg.vectors import dot, norm_inf
from ....core import Array, State
from ._form import Form, Iterate

FIRST = 0.1  # the first μ; it and the next four are Wächter and Biegler's (2006)
_ENOUGH = 10  # the error of a solved barrier problem over μ
_SHARE = 0.2  # the next μ over the last
_POWER = 1.5  # the next μ as a power of the last
_LARGE = 100  # the multipliers' size from which errors are relative
_WINDOW = 4  # earlier errors that a free μ must beat
_HELD = 0.8  # a held μ over the mean product
_DOUBT = 10  # after each lapse, the error has to be so much smaller again for μ to be freed
_FASTEST = 1e-3  # of μ's fall in one step, beyond which products lose their centrality
_LAST = 1e-3  # times gtol: the objective is then accurate, however many limits there are
_LEAST = 1e-18  # the smaller of two factors with this product is far below any useful gtol
_INFEASIBLE = 1e-2  # a held μ is at least this times the residual
# Where the inertia is wrong, no minimum is near. A μ that falls there ties the iterates to the
# limits that happen to be nearest, which leads to higher minima.
_NOT_CONVEX = 1e-2  # the least free μ over the KKT error
_BLIND = 0.05  # a predictor that goes less of its way says little about the second-order term
_JAMMED = 3  # so many short steps in a row show multipliers that are far too small
_SHORT = 0.2  # the part of a step that limits leave, if it is short
_BOOST = 10  # the growth of μ that lets those multipliers grow
_MAX_BOOSTS = 10


def kkt_error(form: Form, it: Iterate, dual: Array) -> float:
    """The larger of the residual, and the Lagrangian's gradient relative to large multipliers."""
    size = float(it.z.sum() + np.abs(it.y).sum()) / (len(it.z) + len(it.y) or 1)
    residual = form.free * (dual - form.gather(form.sign * it.z))
    return max(norm_inf(residual) / max(size / _LARGE, 1.0), norm_inf(it.residual))


class Parameter(State):
    persistent = ("mu", "free", "errors", "lapses", "short", "boosts")

    def __init__(self) -> None:
        self.mu, self.last, self.error, self.free = FIRST, 0.0, 0.0, False
        self.errors: list[float] = []
        self.lapses = self.short = self.boosts = 0

    def aim_at(self, gtol: float) -> None:
        self.last = max(_LAST * gtol, _LEAST)

    def adapt(self, form: Form, it: Iterate, dual: Array, may_be_free: bool) -> bool:
        """Go on from an iterate with this gradient of the Lagrangian. True if its gap is closed."""
        if not len(it.z):
            return True
        products, total = it.z * it.distances, float(it.z.sum())
        most, mean = float(products.max()), dot(it.z, it.distances) / len(it.z)
        self.error = error = kkt_error(form, it, dual)
        unit = max(total / len(it.z) / _LARGE, 1.0)
        closed, overall = most <= _ENOUGH * self.last * unit, max(error, mean)
        if not self.free:
            best = min(self.errors, default=math.inf)
            self.free = may_be_free and overall * _DOUBT**self.lapses < best
        elif not may_be_free or (len(self.errors) == _WINDOW and overall >= max(self.errors)):
            self.lapses += may_be_free
            self.hold(it, _HELD * mean)
        if self.free:
            self.errors = [*self.errors, overall][-_WINDOW:]
            return closed
        least = float(products.min())
        # Below the last μ, only complementarity is left to gain from a smaller one.
        while max(most - self.mu, self.mu - least) <= _ENOUGH * self.mu * unit:
            if error > _ENOUGH * max(self.mu, self.last) or not self.lower():
                break
        return closed

    def lower(self) -> bool:
        """False if it is as low as it goes."""
        mu = self.mu
        self.mu = max(min(_SHARE * mu, mu**_POWER), _FASTEST * mu, _LEAST)
        return self.mu < mu

    def hold(self, it: Iterate, mu: float) -> None:
        self.free, self.short = False, 0
        self.mu = max(mu, min(FIRST, _INFEASIBLE * norm_inf(it.residual)), _LEAST)

    def note_step(self, longest: float) -> None:
        self.short = self.short + 1 if longest < _SHORT else 0

    def unjam(self, it: Iterate) -> None:
        if self.short >= _JAMMED and self.boosts < _MAX_BOOSTS:
            self.hold(it, _BOOST * max(self.mu, dot(it.z, it.distances) / len(it.z)))
            self.errors, self.boosts = [], self.boosts + 1

    def predict(self, form: Form, it: Iterate, affine: Array, is_convex: bool) -> Array:
        """Set μ by the step for μ = 0. Returns the corrector's targets for the products."""
        dz = form.dual_step(it, change := form.along(affine), 0.0)
        part, dual_part = form.longest(it.distances, change, 0.0), form.longest(it.z, dz, 0.0)
        gap = dot(it.z, it.distances)
        left = dot(it.z + dual_part * dz, it.distances + part * change) / gap
        if left == left:  # a μ that rises would chase multipliers which have run away
            wanted = max(min(left, 1.0) ** 3, _FASTEST) * gap / len(dz)
            floor = 0.0 if is_convex else min(_NOT_CONVEX * self.error, self.error**_POWER)
            self.mu = max(min(max(wanted, floor), self.mu), _LEAST)
        trust = 1.0 if min(part, dual_part) > _BLIND else part * dual_part
        return self.mu - trust * change * dz
