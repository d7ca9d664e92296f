"""Sparse quadratic programs by a regularised primal-dual interior-point method.

It takes Mehrotra's predictor-corrector steps on equilibrated data, with the proximal
regularisation of Friedlander and Orban (2012). It then guesses the active set and solves for
it, which makes complementarity exact. The same guess is the warm start of the next problem.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._linalg.matrices import scaled
from .._linalg.quasidefinite import Hessian, Quasidefinite
from ..core import LinearSolver
from ..core._types import Array, Linear, Matrix

_PINNED = 1e30  # a diagonal entry that switches an unknown off
_MAX_ITERATIONS = 200


class QpSolution(NamedTuple):
    x: Array
    y: Array
    """The multipliers of the rows."""
    sides: Array
    """For each variable, then each row: −1 at its lower limit, +1 at its upper, 0 between."""
    error: float
    """The relative KKT residual of the equilibrated problem."""


def interior_point(
    solver: LinearSolver,
    H: Hessian,
    g: Array,
    limits: Linear,
    sides: Array | None = None,
    convex: bool = True,
    watch: Callable[[Array, float], None] = lambda x, error: None,
) -> QpSolution:
    """Minimise ½xᵀHx + gᵀx within the limits. Without `convex`, the minimiser is local.

    `watch` sees each iterate and its error, and may raise to end the solve.
    """
    A, lb, ub, lower, upper = limits
    free, m = lower < upper, len(lb)
    x, found = np.where(free, 0.0, lower), np.concatenate([np.full(len(g), -1), np.zeros(m, int)])
    if not free.any():
        return QpSolution(x, np.zeros(m), found, 0.0)
    if not free.all():
        g, shift = (g + H @ x)[free], A @ x
        H, A, lb, ub = H.restricted(free), A[:, free], lb - shift, ub - shift
    columns, rows = _equilibrate(H.S, A)
    unit, kept = np.concatenate([1 / columns, rows]), np.concatenate([free, np.ones(m, bool)])
    H, g = H.scaled(1.0, columns), g * columns
    cost = 1 / (max(np.abs(g).max(), np.abs(H.S.diagonal()).mean()) or 1.0)
    low, high = (unit * np.concatenate(v) for v in ((lower[free], lb), (upper[free], ub)))
    H, A = H.scaled(cost, np.ones(len(g))), scaled(A, rows, columns)
    qp = _Program(Quasidefinite(solver, H, A), cost * g, A, low, high, convex)

    def unscaled(point: Array) -> Array:
        x[free] = point * columns
        return np.clip(x, lower, upper)

    best = None if sides is None else qp.polish(np.zeros(len(g)), np.zeros(m), sides[kept], 4)
    if best is None or best.error > 1e-11:
        best = qp.solve(lambda point, error: watch(unscaled(point), error))
        polished = qp.polish(best.x, best.y, best.sides, 5)
        best = polished if polished and polished.error <= max(best.error, 1e-11) else best
    found[kept] = best.sides
    return QpSolution(unscaled(best.x), best.y * rows / cost, found, best.error)


def _equilibrate(S: Matrix, A: Matrix) -> tuple[Array, Array]:
    """Ruiz's scaling of [[S, Aᵀ], [A, 0]], in powers of two so that it is exact."""
    (m, n), S, A = A.shape, sparse.coo_array(S), sparse.coo_array(A)
    i, j = np.concatenate([S.row, A.row + n, A.col]), np.concatenate([S.col, A.col, A.row + n])
    # The objective's units are arbitrary, so they must not outweigh the constraints.
    weight = 1 / max(np.abs(S.diagonal()).mean(), 1.0)
    sizes, scale = np.abs(np.concatenate([weight * S.data, A.data, A.data])), np.ones(n + m)
    for _ in range(8):
        largest = np.zeros(n + m)
        np.maximum.at(largest, i, sizes * scale[i] * scale[j])
        if ((largest == 0) | (np.abs(largest - 1) < 0.3)).all():
            break
        scale = np.clip(scale / np.sqrt(np.where(largest > 0, largest, 1.0)), 1e-8, 1e8)
        scale[:n] = np.clip(scale[:n], 1e-4, 1e4)
    scale = np.exp2(np.round(np.log2(scale)))
    return scale[:n], scale[n:]


def _largest(v: Array) -> float:
    return float(np.abs(v).max(initial=0.0))


class _Program:
    """With c = (x, Ax), each finite one-sided limit reads sign·c[index] − limit = s ≥ 0."""

    def __init__(
        self, system: Quasidefinite, g: Array, A: Matrix, low: Array, high: Array, convex: bool
    ):
        self.H, self.g, self.A, self.At, self.low, self.high = system.H, g, A, A.T, low, high
        self.n, self.convex, self.equal = len(g), convex, low == high
        below, above = (np.flatnonzero(np.isfinite(v) & ~self.equal) for v in (low, high))
        self.index = np.concatenate([below, above])
        self.sign = np.concatenate([np.ones(len(below)), -np.ones(len(above))])
        self.limit = np.concatenate([low[below], -high[above]])
        self.system, self.shift = system, 0.0

    def _values(self, x: Array) -> Array:
        return np.concatenate([x, self.A @ x])

    def _gather(self, terms: Array) -> Array:
        return np.bincount(self.index, terms, len(self.low)).astype(float)

    def _factor(self, theta: Array, regular: float, balance: float = 1.0) -> None:
        """Factorize, with H shifted as far as a descent direction needs."""
        self.inverse = np.where(
            self.equal[self.n :], 0.0, 1 / np.maximum(theta[self.n :], 1 / _PINNED)
        )
        shift = 0.0
        while shift < 1e20:
            with suppress(np.linalg.LinAlgError):
                self.system.factor(
                    theta[: self.n] + regular / balance + shift, self.inverse + regular * balance
                )
                if self.convex or self.system.is_convex():
                    break
            shift = 4 * shift or max(self.shift / 4, 1e-8)
            regular = min(10 * regular, 1e-6) if self.convex else regular
        self.shift = shift

    def _direction(self, dual: Array, gap: Array, push: Array) -> tuple[Array, Array, Array, float]:
        """dx, the rows' dy, the change of c as the system has it, and the solve's error."""
        n = self.n
        rhs = np.concatenate([push[:n] - dual, self.inverse * push[n:] - gap])
        solution, error = self.system.solve(rhs)
        return solution[:n], solution[n:], self._values(solution[:n]), error

    def _start(self, margin: float) -> tuple[Array, Array, Array, Array]:
        """A least-squares compromise between the limits nearest to zero, pushed inside."""
        near = np.clip(0.0, self.low, self.high)
        theta = np.minimum(self._gather(np.ones(len(self.index))), 1.0)
        self._factor(theta, 1e-6)
        x, y, c, _ = self._direction(
            self.g, -np.where(self.equal, near, 0.0)[self.n :], theta * near
        )
        s = self.sign * c[self.index] - self.limit
        size = max(-1.5 * s.min(initial=0.0), 0.1 * _largest(c - near), margin)
        s = np.maximum(s, 0.0) + size
        return x, np.where(self.equal[self.n :], y, 0.0), s, max(size, 1.0) * size / s

    def solve(self, watch: Callable[[Array, float], None]) -> QpSolution:
        """Steps jam if the start is much nearer to the limits than the solution is large."""
        first = self._iterate(watch, 1e-2, 15)
        if first.error < 1e-8 or not len(self.index):
            return first
        second = self._iterate(watch, min(max(10 * _largest(first.x), 1e2), 1e10), 30)
        return second if second.error < first.error else first

    def _iterate(
        self, watch: Callable[[Array, float], None], margin: float, patience: int
    ) -> QpSolution:
        n, index, sign, equal = self.n, self.index, self.sign, self.equal[self.n :]
        x, y, s, z = self._start(margin)  # y is for the equalities alone
        best, stalled, floor = QpSolution(x, y, np.zeros(len(self.low), int), np.inf), 0, 1e-11
        for _ in range(_MAX_ITERATIONS):
            c, Hx, pull = self._values(x), self.H @ x, self._gather(-sign * z)
            rows = y + pull[n:]
            Aty = self.At @ rows
            dual, gap = Hx + self.g + Aty + pull[:n], np.where(equal, c[n:] - self.low[n:], 0.0)
            primal = sign * c[index] - self.limit - s
            mu, size = float(s @ z) / max(len(s), 1), 1 + _largest(c)
            error = max(
                max(_largest(gap), _largest(primal / (1 + np.abs(self.limit) / size))) / size,
                _largest(dual) / (1e-3 + max(_largest(Hx), _largest(self.g), _largest(Aty))),
                mu * len(s) / (1e-6 + abs(float(x @ (Hx / 2 + self.g)))),
            )
            watch(x, error)
            stalled = 0 if error < 0.9 * best.error else stalled + 1
            if error < best.error:
                best = QpSolution(x, rows, self._gather(-sign * (z > s)).astype(int), error)
            if not (error > 1e-12 and size < 1e25) or stalled > (
                3 if best.error < 1e-9 else patience
            ):
                break
            regular = max(min(1e-3 * min(mu, error), 1e-9), floor)
            # In the units of x and y that make both about one, the two shifts are equal.
            balance = size / (1 + max(_largest(rows), _largest(z)))
            damped = s + regular * balance * z
            self._factor(self._gather(z / damped), regular, balance)
            target = -s * z
            for corrector in (False, True):
                push = self._gather(sign * (target - z * primal) / damped)
                dx, dy, dc, inaccuracy = self._direction(dual, gap, push)
                dc[n:] = np.where(equal, dc[n:], self.inverse * (dy + push[n:]))
                dz = (target - z * (sign * dc[index] + primal)) / damped
                ds = sign * dc[index] + primal + regular * balance * dz
                forward, backward = _room(s, ds), _room(z, dz)
                if not corrector and len(s):
                    reached = (s + min(forward, 1) * ds) @ (z + min(backward, 1) * dz) / (s @ z)
                    target = target - ds * dz + min(reached, 1.0) ** 3 * mu
            if inaccuracy > 1e-5 and floor < 1e-6:
                floor = 10 * max(floor, regular)
                continue
            forward, backward = min(1.0, 0.995 * forward), min(1.0, 0.995 * backward)
            x, s = x + forward * dx, s + forward * ds
            y, z = y + backward * np.where(equal, dy, 0.0), z + backward * dz
        return best

    def polish(self, x: Array, y: Array, sides: Array, rounds: int) -> QpSolution | None:
        """Solve with a guessed active set as equalities, and correct the guess a few times."""
        n, best = self.n, None
        for _ in range(rounds):
            target = np.where(sides > 0, self.high, self.low)
            active = ((sides != 0) | self.equal) & np.isfinite(target)
            held, used = active[:n], active[n:]
            x, y = np.where(held, target[:n], x), np.where(used, y, 0.0)
            try:
                self.system.factor(np.where(held, _PINNED, 1e-9), np.where(used, 1e-9, _PINNED))
            except np.linalg.LinAlgError:
                break
            if not (self.convex or self.system.is_convex()):
                break
            remaining = np.inf
            for _ in range(12):
                c, dual = self._values(x), self.H @ x + self.g + self.At @ y
                rhs = np.concatenate([-dual * ~held, np.where(used, target[n:] - c[n:], 0.0)])
                previous, remaining = remaining, _largest(rhs)
                if not 0 < remaining < previous / 2:
                    break
                move = self.system.solve(rhs)[0]
                x, y = x + move[:n] * ~held, y + move[n:] * used
            c, Hx = self._values(x), self.H @ x
            dual = Hx + self.g + self.At @ y
            size, force = _largest(c) or 1.0, max(_largest(Hx), _largest(self.g)) or 1.0
            outside = (c - np.clip(c, self.low, self.high)) / size
            wrong = np.where(self.equal, 0.0, -sides * np.concatenate([-dual, y])) / force
            slack = np.where(active, c - target, 0.0) / size
            error = max(
                _largest(outside), _largest(slack), wrong.max(), _largest(dual[~held]) / force
            )
            if not error < np.inf:
                break
            if best is None or error < best.error:
                best = QpSolution(x, np.where(wrong[n:] > 0, 0.0, y), sides * active, error)
            corrected = np.where(
                np.abs(outside) > 1e-13, np.sign(outside), sides * (wrong <= 1e-13)
            )
            if error <= 1e-12 or (corrected == sides).all():
                break
            sides = corrected.astype(int)
        return best


def _room(v: Array, dv: Array) -> float:
    """The largest t with v + t·dv ≥ 0."""
    fastest = float((-dv / v).max(initial=0.0))
    return 1 / fastest if fastest > 0 else np.inf
