"""Mehrotra's predictor-corrector steps on an equilibrated quadratic program.

They have the proximal regularisation of Friedlander and Orban (2012). A polish solves for a guessed
active set, which makes complementarity exact.
"""

from collections.abc import Generator, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...core import Array, Breakdown, LinearMap, Matrix, State
from ..linalg.matrices import multiplier
from ..linalg.quasidefinite import Quasidefinite
from ..linalg.regularisation import least_shift, rising
from ..linalg.vectors import dot, norm_inf
from .active_kkt import PINNED, ActiveKkt

_AIM = 1e-12  # the relative KKT error at which the iterations end
_NEARLY = 1e-9  # below this error, a few iterations without a gain mean round-off
_GOOD = 1e-8  # an error that needs no second start
_SETTLED = 1e-5  # from this error, an active set that repeats is worth a factorization
_GAIN = 0.9  # the error has to fall to this share for an iteration to count as a gain
_PATIENCE = 15  # iterations without a gain that end the first start
_LAST_PATIENCE = 3  # those that end it once it is nearly solved
_DIVERGED = 1e25
_DUAL_FLOOR = 1e-3  # keeps the dual error finite where the gradient's terms vanish
_GAP_FLOOR = 1e-6  # keeps the relative gap finite where f vanishes
_MARGIN = 1e-2  # the first start's distance from the limits
_WIDE_MARGINS = 1e2, 1e10  # the range of the second start's, which follows the first's solution
_CAUTIOUS_START = 3  # the last start, whose shift of the multipliers keeps them from running away
_PUSH = 1.5  # Mehrotra's (1992) shift into the interior, over the largest violation of a limit
_SPREAD = 0.1  # its least share of the whole violation
_TO_BOUNDARY = 0.995  # the customary share of the way to the nearest limit
_FOLLOWING = 1e-3  # the regularisation over the error
_LEAST_REGULAR = 1e-11
_REGULAR = 1e-9  # the largest regularisation while solves are accurate
_MOST_REGULAR = 1e-6
_SOLVED = 1e-9  # the relative residual that a step needs
_INACCURATE = 1e-5  # a residual that raises the regularisation
_LEAST_SHIFT = 1e-8  # of a Hessian that is not convex
_SHIFT_GROWTH = 4
_MOST_SHIFT = 1e20
_REFINEMENTS = 12  # each must halve the residual
_SIGN_NOISE = 1e-13  # a relative violation, or a multiplier's wrong sign, that is round-off
_OF_FACES = _REGULAR, 1e-7  # the regularisations to try on an active set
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
        state: PredictorCorrector,
    ):
        self.g, self.low, self.high, H = g, low, high, system.H
        self.times, self.transposed = multiplier(A), multiplier(A.T)
        self.curved = multiplier(H.S) if H.W is None else H.__matmul__
        self.n, self.convex, self.equal = len(g), convex, low == high
        below, above = (np.flatnonzero(np.isfinite(v) & ~self.equal) for v in (low, high))
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([low[below], -high[above]])
        self.system, self.state = system, state
        self.polished: QpSolution | None = None

    def _values(self, x: Array) -> Array:
        return np.concatenate([x, self.times(x)])

    def _gather(self, terms: Array) -> Array:
        return np.bincount(self.index, terms, len(self.low)).astype(float, copy=False)

    def _factor(self, theta: Array, regular: float, balance: float = 1.0) -> None:
        """Factorize, with H shifted as far as a descent direction needs."""
        of_rows = np.maximum(theta[self.n :], 1 / PINNED)
        self.inverse = np.where(self.equal[self.n :], 0.0, 1 / of_rows)
        # Multipliers that have run away must not raise the shift of x, which would then crawl.
        top, bottom = (
            theta[: self.n] + regular / max(balance, 1.0),
            self.inverse + regular * balance,
        )
        signs = np.repeat([1 / max(balance, 1.0), -balance], [self.n, len(bottom)])

        def factorize(shift: float) -> bool:
            if not self.convex:
                return self.system.set_diagonals(top + shift, bottom)
            # A shift that stayed in the equations would hold back the steps along flat directions.
            return self.system.set_diagonals(top, bottom, shift * signs) or True

        first = max(self.state.shift / _SHIFT_GROWTH, _LEAST_SHIFT)
        ladder = (10 * regular, 10, 1.0) if self.convex else (first, _SHIFT_GROWTH, _MOST_SHIFT)
        shifts = rising(*ladder)
        with suppress(Breakdown):  # then the step is not finite, which ends the iterations
            self.state.shift = least_shift(factorize, chain([0.0], shifts))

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
        state = self.state
        is_linear = not self.system.diagonal.any()  # the simplex method finishes that sooner
        for start in range(max(state.starts, 1), _CAUTIOUS_START + (not is_linear)):
            margin, patience = _MARGIN, _PATIENCE
            if start > 1:
                is_good = self.polished or state.best_error < _GOOD or not len(self.index)
                if start > state.starts and is_good:
                    break
                margin = float(np.clip(10 * norm_inf(state.best_x), *_WIDE_MARGINS))
                patience *= 2
            yield from self._iterate(unscaled, start, margin, patience)
        return QpSolution(state.best_x, state.best_y, state.best_sides, state.best_error)

    def _iterate(
        self, unscaled: LinearMap, start: int, margin: float, patience: int
    ) -> Iterator[tuple[Array, float]]:
        n, index, sign, state = self.n, self.index, self.sign, self.state
        equal = self.equal[n:]  # y is for these rows alone
        if not (is_resumed := state.starts == start):
            state.x, state.y, state.s, state.z = self._start(margin)
            state.starts, state.steps, state.least, state.floor = start, 0, np.inf, _LEAST_REGULAR
            state.stalled, state.closing = 0, None
        while state.steps < _MAX_ITERATIONS:
            x, y, s, z = state.x, state.y, state.s, state.z
            c, Hx, pull = self._values(x), self.curved(x), self._gather(-sign * z)
            rows = y + pull[n:]
            Aty = self.transposed(rows)
            dual, gap = Hx + self.g + Aty + pull[:n], np.where(equal, c[n:] - self.low[n:], 0.0)
            primal = sign * c.take(index) - self.limit - s
            mu, size = dot(s, z) / max(len(s), 1), 1 + norm_inf(c)
            missed = max(norm_inf(gap), norm_inf(primal / (1 + np.abs(self.limit) / size))) / size
            # Not relative to Aᵀy too, where multipliers that have run away would hide any slope.
            terms = _DUAL_FLOOR + max(norm_inf(Hx), norm_inf(self.g))
            value = _GAP_FLOOR + abs(float(x @ (Hx / 2 + self.g)))
            error = max(missed, norm_inf(dual) / terms, mu * len(s) / value)
            if not is_resumed:
                yield unscaled(x), error
            is_resumed, state.steps = False, state.steps + 1
            state.stalled = 0 if error < _GAIN * state.least else state.stalled + 1
            state.least = min(state.least, error)
            if error < state.best_error or state.best_x is None:
                state.best_x, state.best_y, state.best_error = x, rows, state.least
                binds = z > s if state.closing is None else state.closing
                before, state.best_sides = state.best_sides, self._gather(-sign * binds).astype(int)
                has_settled = error < _SETTLED and np.array_equal(before, state.best_sides)
                if has_settled and not state.tried:
                    found, state.tried = self.polish(x, rows, before, 1), True
                    if found and found.error <= _AIM:
                        self.polished = found
                        return
            waits = _LAST_PATIENCE if state.least < _NEARLY else patience
            if not (error > _AIM and size < _DIVERGED) or state.stalled > waits:
                return
            regular = max(min(_FOLLOWING * min(mu, error), _REGULAR), state.floor)
            # In the units of x and y that make both about one, the two shifts are equal.
            balance = size / (1 + max(norm_inf(rows), norm_inf(z)))
            balance = max(balance, 1.0) if start == _CAUTIOUS_START else balance
            dx, dy, ds, dz, inaccuracy = self._step(dual, gap, primal, mu, regular, balance)
            forward, backward = _room(s, ds), _room(z, dz)
            if inaccuracy > _INACCURATE and state.floor < _MOST_REGULAR:
                state.floor = 10 * regular
                continue
            forward, backward = min(1.0, _TO_BOUNDARY * forward), min(1.0, _TO_BOUNDARY * backward)
            state.closing = ds / s < dz / z
            state.x, state.s = x + forward * dx, s + forward * ds
            state.y, state.z = y + backward * np.where(equal, dy, 0.0), z + backward * dz

    def _step(
        self, dual: Array, gap: Array, primal: Array, mu: float, regular: float, balance: float
    ) -> tuple[Array, Array, Array, Array, float]:
        """The changes of x, y, s and z, and the solve's error. The predictor is not refined."""
        n, s, z, sign, error = self.n, self.state.s, self.state.z, self.sign, 0.0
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

    def _factor_face(self, kkt: ActiveKkt, active: Array) -> bool:
        """Whether it is convex there. Dependent rows may cancel a pivot that has little shift."""
        for regular in _OF_FACES:
            is_convex = kkt.factor(active, regular=regular)
            if kkt.is_factored:
                return is_convex or self.convex
        return False

    def polish(self, x: Array, y: Array, sides: Array, rounds: int) -> QpSolution | None:
        """Solve with a guessed active set as equalities, and correct the guess a few times."""
        n, kkt, best = self.n, ActiveKkt(self.system), None
        for _ in range(rounds):
            target = np.where(sides > 0, self.high, self.low)
            active = ((sides != 0) | self.equal) & np.isfinite(target)
            held, used = active[:n], active[n:]
            x, y = np.where(held, target[:n], x), np.where(used, y, 0.0)
            if not self._factor_face(kkt, active):
                break
            remaining = np.inf
            for _ in range(_REFINEMENTS):
                c, dual = self._values(x), self.curved(x) + self.g + self.transposed(y)
                moves = np.where(active, target - c, 0.0)
                previous, remaining = remaining, max(norm_inf(dual * ~held), norm_inf(moves))
                if not 0 < remaining < previous / 2:
                    break
                found = kkt.solve(dual, y, moves)
                x, y = x + found.moves[:n], found.multipliers[n:]
            c, Hx = self._values(x), self.curved(x)
            dual = Hx + self.g + self.transposed(y)
            size, steepness = norm_inf(c) or 1.0, max(norm_inf(Hx), norm_inf(self.g)) or 1.0
            outside = (c - np.clip(c, self.low, self.high)) / size
            wrong = np.where(self.equal, 0.0, -sides * np.concatenate([-dual, y])) / steepness
            slack = np.where(active, c - target, 0.0) / size
            slope = norm_inf(dual[~held]) / steepness
            error = max(norm_inf(outside), norm_inf(slack), wrong.max(), slope)
            if not error < np.inf:
                break
            if best is None or error < best.error:
                best = QpSolution(x, np.where(wrong[n:] > 0, 0.0, y), sides * active, error)
            is_outside = np.abs(outside) > _SIGN_NOISE
            corrected = np.where(is_outside, np.sign(outside), sides * (wrong <= _SIGN_NOISE))
            if error <= _AIM or (corrected == sides).all():
                break
            sides = corrected.astype(int)
        return best


def _room(v: Array, dv: Array) -> float:
    """The largest t with v + t·dv ≥ 0."""
    fastest = -float(np.minimum.reduce(dv / v, initial=0.0))
    return 1 / fastest if fastest > 0 else np.inf
