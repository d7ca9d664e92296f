"""The step under bounds or linear inequalities, on a small positive definite model."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.lapack import dposv

from ..._numerics.algorithms.dual import minimiser
from ..._numerics.linalg.matrices import dense
from ..._numerics.linalg.vectors import dot, norm_inf
from ...core import TINY, Array, Point, Run, Step, Stepper, SubproblemSolver
from ._active_set import ActiveSetStepper

_DRIFT = 1e-12  # DAQP's tolerance lets a row be violated by this times the step's length
_ROUNDING = 1e-15  # rounding x violates a row by up to this times the size of its terms


@dataclass(frozen=True)
class ConvexQp(SubproblemSolver):
    """Minimises a positive definite model over a polyhedron and ‖s‖∞ ≤ radius.

    It is dense, and has the least Python overhead. Under bounds, a step is one Cholesky solve in
    the free variables, unless it crosses a bound. Any other step is one solve by the library DAQP.
    Where DAQP fails, as on a degenerate polyhedron, `active-set` computes the step.
    """

    name: ClassVar[str] = "convex-qp"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host", "positive-definite"})
    provides: ClassVar[frozenset[str]] = frozenset({"dense-qp", "active-set"})
    solve_dense = staticmethod(minimiser)

    def start(self, run: Run) -> Stepper:
        return _InBox(run) if "box" in run.capabilities else _InPolyhedron(run)


class _InBox(Stepper):
    region: Any

    def prepare(self, point: Point) -> None:
        self.point, x, g, B = point, point.x, point.reduced, dense(self.curvature.matrix())
        self.low, self.high, self.free = self.region.lower - x, self.region.upper - x, None
        if np.count_nonzero(rooms := np.where(g > 0, self.low, self.high)) < len(x):
            self.free = free = rooms.nonzero()[0]
            B, g = B.take(free, 0).take(free, 1), g.take(free)
            self.low, self.high = self.low.take(free), self.high.take(free)
        self.B, self.g = B, g
        *_, newton, failed = dposv(B, -g) if len(g) else (g, 0)
        self.newton, self.length = newton, np.inf if failed else norm_inf(newton)

    def step(self, radius: float) -> Step:
        x, s, length, region = self.point.x, self.newton, self.length, self.region
        if length <= radius and not np.count_nonzero((s < self.low) | (s > self.high)):
            slope = dot(self.g, s)
            predicted, trial = -slope / 2, x + self._whole(s)
        else:
            low, high = np.maximum(self.low, -radius), np.minimum(self.high, radius)
            found = minimiser(self.B, self.g, np.empty((0, len(low))), low, high)
            if not (found and (predicted := self._decrease(s := found[0])) > 0):
                predicted = self._decrease(s := self._downhill(low, high))
            slope, length, trial = dot(self.g, s), norm_inf(s), x + self._whole(s)
            # A variable that reaches its bound lies exactly on it.
            trial = np.where(self._whole(s == self.low), region.lower, trial)
            trial = np.where(self._whole(s == self.high), region.upper, trial)
        return Step(
            np.minimum(np.maximum(trial, region.lower), region.upper), predicted, length, slope
        )

    def _decrease(self, s: Array) -> float:
        return -dot(self.g, s) - dot(s, self.B.dot(s)) / 2

    def _downhill(self, low: Array, high: Array) -> Array:
        """Along the scaled gradient, where round-off has left B too near to singular."""
        down = np.clip(-self.g / np.maximum(self.B.diagonal(), TINY), low, high)
        bend = dot(down, self.B.dot(down))
        return down * min(-dot(self.g, down) / bend, 1.0) if bend > 0 else down

    def _whole(self, of_free: Array) -> Array:
        """With zeros for the variables that are held."""
        if self.free is None:
            return of_free
        whole = np.zeros(len(self.point.x), of_free.dtype)
        whole[self.free] = of_free
        return whole


class _InPolyhedron(ActiveSetStepper):
    def prepare(self, point: Point) -> None:
        self.point, self.B, self.has_failed = point, dense(self.curvature.matrix()), False
        self.limits = self.region.linear(point.x)
        A, *self.ends = self.limits.around(point.x)
        self.A = dense(A)

    def step(self, radius: float) -> Step:
        if not self.has_failed:
            if step := self._by_daqp(radius):
                return step
            self.has_failed = True
            super().prepare(self.point)
        return super().step(radius)

    def _by_daqp(self, radius: float) -> Step | None:
        x, g, (lb, ub, lower, upper) = self.point.x, self.point.reduced, self.ends
        low = np.concatenate([np.maximum(lower, -radius), lb])
        high = np.concatenate([np.minimum(upper, radius), ub])
        if not (found := minimiser(self.B, g, self.A, low, high)):
            return None
        (s, multipliers), (*_, least, most) = found, self.limits
        rows, length = self.A.dot(s), norm_inf(s)
        allowed = np.abs(self.A).dot(_DRIFT * length + _ROUNDING * np.abs(x))
        predicted = -(slope := dot(g, s)) - dot(s, self.B.dot(s)) / 2
        if not predicted > 0 or np.count_nonzero(np.maximum(lb - rows, rows - ub) > allowed):
            return None
        self.region.suggest(multipliers[len(x) :])
        trial = np.where(s == lower, least, np.where(s == upper, most, x + s))
        return Step(trial.clip(least, most), predicted, length, slope)
