"""Mehrotra's predictor-corrector steps on an equilibrated quadratic program.

They have the proximal regularisation of Friedlander and Orban (2012). A polish solves for a guessed
active set, which makes complementarity exact.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from .._linalg.matrices import multiplier
from .._linalg.quasidefinite import Quasidefinite
from .._linalg.vectors import dot, norm_inf
from ..core._component import State
from ..core._types import Array, LinearMap, Matrix

# Relative KKT errors: the aim, what needs no second start, and where a few iterations without a
# gain mean round-off.
_AIM, _GOOD, _NEARLY = 1e-12, 1e-8, 1e-9
_SETTLED = 1e-5  # from this error, an active set that repeats is worth a factorization
_GAIN, _LAST_PATIENCE = 0.9, 3
_DIVERGED = 1e25
_DUAL_FLOOR, _GAP_FLOOR = 1e-3, 1e-6  # keep the errors finite where the solution's terms vanish
# Each start has a margin from the limits, and a patience. The second's margin follows the first's
# solution, within these bounds.
_MARGIN, _PATIENCE, _WIDE_MARGINS = 1e-2, 15, (1e2, 1e10)
# Mehrotra's (1992) shift into the interior, which is at least this share of the whole violation.
_PUSH, _SPREAD = 1.5, 0.1
_TO_BOUNDARY = 0.995  # the customary share of the way to the nearest limit
# The regularisation follows a thousandth of the error between the first two, and rises towards
# the third while solves are less accurate than the fourth.
_LEAST_REGULAR, _REGULAR, _MOST_REGULAR, _INACCURATE = 1e-11, 1e-9, 1e-6, 1e-5
_FOLLOWING, _SOLVED = 1e-3, 1e-9  # the last is the residual that a step needs
_LEAST_SHIFT, _SHIFT_GROWTH, _MOST_SHIFT = 1e-8, 4, 1e20  # for a Hessian that is not convex
_REFINEMENTS = 12  # each must halve the residual
_SIGN_NOISE, _OF_FACES = 1e-13, (_REGULAR, 1e-7)
_PINNED = 1e30  # a diagonal entry that switches an unknown off
_MAX_ITERATIONS = 200  # a guard: the patience ends a run long before


class QpSolution(NamedTuple):
    x: Array
    y: Array
    """The multipliers of the rows."""
    sides: Array
    """For each variable, then each row: −1 at its lower limit, +1 at its upper, 0 between."""
    error: float
    """The relative KKT residual of the equilibrated problem."""


class PredictorCorrector(State):
    """Where the iterations are, so that they can go on from a checkpoint."""

    persistent = (
        *("x", "y", "s", "z", "floor", "shift", "starts", "steps", "stalled", "least"),
        *("best_x", "best_y", "best_sides", "best_error", "tried", "closing"),
    )
    x: Any = None
    y = s = z = best_x = best_y = best_sides = x
    closing: Any = None
    """The limits whose slack has fallen faster than their multiplier (Tapia's indicator)."""
    starts = steps = stalled = 0
    tried = False
    """Whether an active set that had settled was tried before the end."""
    floor, shift = _LEAST_REGULAR, 0.0
    least = best_error = np.inf
    """The errors of this start's best iterate, and of the best of all."""


Iterates = Generator[tuple[Array, float], None, QpSolution]


class Program:
    """With c = (x, Ax), each finite one-sided limit reads sign·c[index] − limit = s ≥ 0."""

    def __init__(
        self,
        system: Quasidefinite,
        g: Array,
        A: Matrix,
        low: Array,
        high: Array,
        convex: bool,
        walk: PredictorCorrector,
    ):
        self.g, self.low, self.high, H = g, low, high, system.H
        self.times, self.transposed = multiplier(A), multiplier(A.T)
        self.curved = multiplier(H.S) if H.W is None else H.__matmul__
        self.n, self.convex, self.equal = len(g), convex, low == high
        below, above = (np.flatnonzero(np.isfinite(v) & ~self.equal) for v in (low, high))
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([low[below], -high[above]])
        self.system, self.walk = system, walk
        self.polished: QpSolution | None = None

    def _values(self, x: Array) -> Array:
        return np.concatenate([x, self.times(x)])

    def _gather(self, terms: Array) -> Array:
        return np.bincount(self.index, terms, len(self.low)).astype(float, copy=False)

    def _factor(self, theta: Array, regular: float, balance: float = 1.0) -> None:
        """Factorize, with H shifted as far as a descent direction needs."""
        self.inverse = np.where(
            self.equal[self.n :], 0.0, 1 / np.maximum(theta[self.n :], 1 / _PINNED)
        )
        shift = 0.0
        while shift < _MOST_SHIFT:
            with suppress(np.linalg.LinAlgError):
                self.system.factor(
                    theta[: self.n] + regular / balance + shift, self.inverse + regular * balance
                )
                if self.convex or self.system.is_convex():
                    break
            shift = _SHIFT_GROWTH * shift or max(self.walk.shift / _SHIFT_GROWTH, _LEAST_SHIFT)
            regular = min(10 * regular, _MOST_REGULAR) if self.convex else regular
        self.walk.shift = shift

    def _rhs(self, dual: Array, gap: Array, push: Array) -> Array:
        """For the change of x, and then of the rows' multipliers."""
        push[: self.n] -= dual
        push[self.n :] = self.inverse * push[self.n :] - gap
        return push

    def _start(self, margin: float) -> tuple[Array, Array, Array, Array]:
        """A least-squares compromise between the limits nearest to zero, pushed inside."""
        near = np.clip(0.0, self.low, self.high)
        theta = np.minimum(self._gather(np.ones(len(self.index))), 1.0)
        self._factor(theta, _MOST_REGULAR)
        rhs = self._rhs(self.g, -np.where(self.equal, near, 0.0)[self.n :], theta * near)
        x, y = np.split(self.system.solve(rhs, _SOLVED)[0], [self.n])
        c = self._values(x)
        s = self.sign * c[self.index] - self.limit
        size = max(-_PUSH * s.min(initial=0.0), _SPREAD * norm_inf(c - near), margin)
        s = np.maximum(s, 0.0) + size
        return x, np.where(self.equal[self.n :], y, 0.0), s, max(size, 1.0) * size / s

    def solve(self, unscaled: LinearMap) -> Iterates:
        """Steps jam if the start is much nearer to the limits than the solution is large."""
        walk = self.walk
        if walk.starts < 2:
            yield from self._iterate(unscaled, 1, _MARGIN, _PATIENCE)
        is_good = self.polished or walk.best_error < _GOOD or not len(self.index)
        if walk.starts == 2 or not is_good:
            margin = float(np.clip(10 * norm_inf(walk.best_x), *_WIDE_MARGINS))
            yield from self._iterate(unscaled, 2, margin, 2 * _PATIENCE)
        return QpSolution(walk.best_x, walk.best_y, walk.best_sides, walk.best_error)

    def _iterate(
        self, unscaled: LinearMap, start: int, margin: float, patience: int
    ) -> Iterator[tuple[Array, float]]:
        n, index, sign, equal, walk = self.n, self.index, self.sign, self.equal[self.n :], self.walk
        if not (is_resumed := walk.starts == start):
            walk.x, walk.y, walk.s, walk.z = self._start(margin)  # y is for the equalities alone
            walk.starts, walk.steps, walk.least, walk.floor = start, 0, np.inf, _LEAST_REGULAR
            walk.stalled, walk.closing = 0, None
        while walk.steps < _MAX_ITERATIONS:
            x, y, s, z = walk.x, walk.y, walk.s, walk.z
            c, Hx, pull = self._values(x), self.curved(x), self._gather(-sign * z)
            rows = y + pull[n:]
            Aty = self.transposed(rows)
            dual, gap = Hx + self.g + Aty + pull[:n], np.where(equal, c[n:] - self.low[n:], 0.0)
            primal = sign * c.take(index) - self.limit - s
            mu, size = dot(s, z) / max(len(s), 1), 1 + norm_inf(c)
            error = max(
                max(norm_inf(gap), norm_inf(primal / (1 + np.abs(self.limit) / size))) / size,
                norm_inf(dual) / (_DUAL_FLOOR + max(norm_inf(Hx), norm_inf(self.g), norm_inf(Aty))),
                mu * len(s) / (_GAP_FLOOR + abs(float(x @ (Hx / 2 + self.g)))),
            )
            if not is_resumed:
                yield unscaled(x), error
            is_resumed, walk.steps = False, walk.steps + 1
            walk.stalled = 0 if error < _GAIN * walk.least else walk.stalled + 1
            walk.least = min(walk.least, error)
            if error < walk.best_error or walk.best_x is None:
                walk.best_x, walk.best_y, walk.best_error = x, rows, walk.least
                binds = z > s if walk.closing is None else walk.closing
                before, walk.best_sides = walk.best_sides, self._gather(-sign * binds).astype(int)
                if error < _SETTLED and not walk.tried and np.array_equal(before, walk.best_sides):
                    found, walk.tried = self.polish(x, rows, before, 1), True
                    if found and found.error <= _AIM:
                        self.polished = found
                        return
            waits = _LAST_PATIENCE if walk.least < _NEARLY else patience
            if not (error > _AIM and size < _DIVERGED) or walk.stalled > waits:
                return
            regular = max(min(_FOLLOWING * min(mu, error), _REGULAR), walk.floor)
            # In the units of x and y that make both about one, the two shifts are equal.
            balance = size / (1 + max(norm_inf(rows), norm_inf(z)))
            dx, dy, ds, dz, inaccuracy = self._step(dual, gap, primal, mu, regular, balance)
            forward, backward = _room(s, ds), _room(z, dz)
            if inaccuracy > _INACCURATE and walk.floor < _MOST_REGULAR:
                walk.floor = 10 * regular
                continue
            forward, backward = min(1.0, _TO_BOUNDARY * forward), min(1.0, _TO_BOUNDARY * backward)
            walk.closing = ds / s < dz / z
            walk.x, walk.s = x + forward * dx, s + forward * ds
            walk.y, walk.z = y + backward * np.where(equal, dy, 0.0), z + backward * dz

    def _step(
        self, dual: Array, gap: Array, primal: Array, mu: float, regular: float, balance: float
    ) -> tuple[Array, Array, Array, Array, float]:
        """The changes of x, y, s and z, and the solve's error. The predictor is not refined."""
        n, s, z, sign, error = self.n, self.walk.s, self.walk.z, self.sign, 0.0
        damped = s + regular * balance * z
        self._factor(self._gather(ratio := z / damped), regular, balance)
        aim = -ratio * (s + primal)
        for is_last in (False, True) if len(s) else (True,):
            push = self._gather(sign * aim)
            rhs = self._rhs(dual, gap, push.copy())
            if is_last:
                u, error = self.system.solve(rhs, _SOLVED)
            else:
                u = self.system.rough_solve(rhs)
            moves = np.concatenate([u[:n], self.inverse * (u[n:] + push[n:])])
            along = sign * moves.take(self.index)
            dz = aim - ratio * along
            ds = along + primal + regular * balance * dz
            if not is_last:
                reached = dot(s + min(_room(s, ds), 1) * ds, z + min(_room(z, dz), 1) * dz)
                aim += (min(reached / (mu * len(s)), 1.0) ** 3 * mu - ds * dz) / damped
        return u[:n], u[n:], ds, dz, error

    def _factor_face(self, held: Array, used: Array) -> bool:
        """Whether it is convex there. Dependent rows may cancel a pivot that has little shift."""
        for regular in _OF_FACES:
            with suppress(np.linalg.LinAlgError):
                self.system.factor(*(np.where(off, _PINNED, regular) for off in (held, ~used)))
                return self.convex or self.system.is_convex()
        return False

    def polish(self, x: Array, y: Array, sides: Array, rounds: int) -> QpSolution | None:
        """Solve with a guessed active set as equalities, and correct the guess a few times."""
        n, best = self.n, None
        for _ in range(rounds):
            target = np.where(sides > 0, self.high, self.low)
            active = ((sides != 0) | self.equal) & np.isfinite(target)
            held, used = active[:n], active[n:]
            x, y = np.where(held, target[:n], x), np.where(used, y, 0.0)
            if not self._factor_face(held, used):
                break
            remaining = np.inf
            for _ in range(_REFINEMENTS):
                c, dual = self._values(x), self.curved(x) + self.g + self.transposed(y)
                rhs = np.concatenate([-dual * ~held, np.where(used, target[n:] - c[n:], 0.0)])
                previous, remaining = remaining, norm_inf(rhs)
                if not 0 < remaining < previous / 2:
                    break
                move = self.system.rough_solve(rhs)
                x, y = x + move[:n] * ~held, y + move[n:] * used
            c, Hx = self._values(x), self.curved(x)
            dual = Hx + self.g + self.transposed(y)
            size, force = norm_inf(c) or 1.0, max(norm_inf(Hx), norm_inf(self.g)) or 1.0
            outside = (c - np.clip(c, self.low, self.high)) / size
            wrong = np.where(self.equal, 0.0, -sides * np.concatenate([-dual, y])) / force
            slack = np.where(active, c - target, 0.0) / size
            error = max(
                norm_inf(outside), norm_inf(slack), wrong.max(), norm_inf(dual[~held]) / force
            )
            if not error < np.inf:
                break
            if best is None or error < best.error:
                best = QpSolution(x, np.where(wrong[n:] > 0, 0.0, y), sides * active, error)
            corrected = np.where(
                np.abs(outside) > _SIGN_NOISE, np.sign(outside), sides * (wrong <= _SIGN_NOISE)
            )
            if error <= _AIM or (corrected == sides).all():
                break
            sides = corrected.astype(int)
        return best


def _room(v: Array, dv: Array) -> float:
    """The largest t with v + t·dv ≥ 0."""
    fastest = -float(np.minimum.reduce(dv / v, initial=0.0))
    return 1 / fastest if fastest > 0 else np.inf
