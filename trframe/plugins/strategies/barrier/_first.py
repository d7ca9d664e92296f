"""The first iterate: cold, or close to the limits where the start is nearly a solution."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ....core import Array, Matrix, Rows, Sample, State, first_multipliers
from .._start import if_finite
from ._form import Iterate
from ._inside import first_inside
from ._multipliers import Multipliers
from ._newton import Newton
from ._parameter import FIRST
from ._scaled import Scaled

# Each of these is both a push and a first μ.
_HOT = 1e-9  # Newton's steps converge at once, if the active set stays
WARM = 1e-4  # the active set is free to change
_SHORT = {_HOT: (0.5, 1), WARM: (0.1, 3)}
"""The part of a step that counts as short, and how many such steps show a start not to fit."""
_SETTLED = 1e-2  # the share of the first residual that is left, once a warm start has fitted
_NEARLY = 1e-2  # the relative error in the KKT conditions of a start that looks like a solution
_LEAST_SLOPE = 10.0  # the scaled gradient that this is relative to, where the true one vanishes
_NEAR_PUSH = 0.1  # a further push asks for a cold start, even from a solution
_LEAST_ROOM = 1e-6  # the weight in a fit of a variable that is on its bound
_FAR = 100  # a limit further away than this starts cold with a multiplier below one

System = Callable[[], Newton]
"""It gives the Newton system for the units that the iterate has set."""


class First(State):
    """A warm start is on trial, and falls back a stage at a time: from hot to warm, and to cold."""

    persistent = ("level", "short", "left", "y")
    level = 0.0
    """The stage that is on trial, or zero."""
    short, left = 0, 1.0
    """Its short steps, and the share of a linear residual that its steps would have left."""
    y: Array
    """Its multipliers, in the user's units."""

    def __init__(self, scaled: Scaled, multipliers: Multipliers, push: float) -> None:
        self.run, self.scaled, self.multipliers = scaled.run, scaled, multipliers
        self.push, self.y = push, np.empty(0)

    @property
    def mu(self) -> float:
        return self.level or FIRST

    def iterate(self, system: System) -> Iterate:
        is_exact = self.multipliers.model.is_exact
        if self.run.options.warm_start is not None:
            self.level = _HOT if is_exact else WARM
        elif is_exact and self.push <= _NEAR_PUSH and (it := self._at_a_solution(system)):
            return it
        return self._at_level(system)

    def fits(self, part: float | None) -> bool:
        """Take note of the part of a step that was taken, or of None if there was no step."""
        if not self.level:
            return True
        least, most = _SHORT[self.level]
        self.short += most if part is None else part < least
        self.left *= 1 - (part or 0.0)
        if self.left < _SETTLED:
            self.level = 0.0
        return not self.level or self.short < most

    def cooler(self, system: System) -> Iterate:
        """From the same x, but further from the limits."""
        self.level, self.short, self.left = WARM if self.level == _HOT else 0.0, 0, 1.0
        return self._at_level(system)

    def _at_level(self, system: System) -> Iterate:
        scaled, push = self.scaled, self.level or self.push
        it = self._placed(*first_inside(self.run, push), push)
        if self.level:
            self.y = self.y if len(self.y) else first_multipliers(self.run)
            it.y = self.y * scaled.weight / scaled.rows
            self._warm_limits(it)
        if not it.y.any():
            it.y = self.multipliers.fitted(system(), it)
        return it

    def _at_a_solution(self, system: System) -> Iterate | None:
        """A start without multipliers is hot too, if some nearly meet the KKT conditions there."""
        run, scaled, x = self.run, self.scaled, self.run.problem.x0
        rows = [part for part in run.constraints.parts if isinstance(part, Rows)]
        if len(rows) == len(run.constraints.parts) or not x.any():
            return None
        if not all(_nearly_hold(part.A @ x, part.lb, part.ub, part.A, x) for part in rows):
            return None
        if not (found := if_finite(partial(first_inside, run), _HOT)):
            return None
        at = found[0]
        if not _nearly_hold(at.c, run.constraints.lb, run.constraints.ub, at.J, at.x):
            return None
        it, form = self._placed(*found, _HOT), scaled.form
        sizes, it.z = np.maximum(np.abs(it.w), 1.0), 0 * it.z
        below, above = (np.minimum(d / sizes, 1.0) for d in (it.w - form.lower, form.upper - it.w))
        rooms = np.maximum(np.minimum(below, above), _LEAST_ROOM)
        it.y = self.multipliers.fitted(system(), it, math.inf, rooms)
        dual = scaled.dual(it, scaled.point(it))
        # A sum, since on a fine mesh each entry is small wherever the start lies.
        left = np.abs(dual) @ np.where(dual > 0, below, above)
        if left > _NEARLY * max(scaled.weight * np.abs(at.g).sum(), _LEAST_SLOPE):
            return None
        self.level, self.y = _HOT, it.y * scaled.rows / scaled.weight
        self._warm_limits(it)
        return it

    def _placed(self, at: Sample, slacks: Array, push: float) -> Iterate:
        """The cold iterate with these values, and these slacks for the linear rows."""
        scaled, n, linear = self.scaled, len(at.x), self.run.constraints.is_linear
        scaled.choose_units(at)
        w = scaled.form.pushed(np.append(at.x, c := scaled.rows * at.c), push)
        w[:n], w[n:][linear] = at.x, scaled.rows[linear] * slacks
        scaled.offset = np.where(linear, c - w[n:], 0.0)
        it = scaled.iterate(w, at)
        it.y, it.z = 0 * it.residual, np.minimum(1.0, _FAR / it.distances)
        return it

    def _warm_limits(self, it: Iterate) -> None:
        """The limits take up what the rows leave of the gradient."""
        pushes = self.scaled.form.along(self.scaled.dual(it, self.scaled.point(it)))
        it.z = np.maximum(pushes, self.level / np.maximum(it.distances, 1.0))


def _nearly_hold(values: Array, lb: Array, ub: Array, J: Matrix, x: Array) -> bool:
    """Whether each violation is small beside its row's terms."""
    terms = abs(J) @ np.maximum(np.abs(x), WARM) + np.abs(values)
    return bool((np.maximum(lb - values, values - ub) <= _NEARLY * terms).all())
