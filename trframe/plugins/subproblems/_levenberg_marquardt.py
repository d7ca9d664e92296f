"""The step of a least-squares problem, in units that its Jacobian suggests."""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._numerics.algorithms.gauss_newton import LEAST_SHIFT, Fit, NormalEquations, Singular
from ..._numerics.algorithms.secular import global_minimiser
from ..._numerics.linalg.vectors import norm
from ...core import TINY, Array, Point, Run, Step, Stepper, SubproblemSolver

_FADING = 0.7  # a column's scale falls by at most this factor from one point to the next
_LEAST_REACH = 1e-3  # the first radius is at least this times ‖r‖, for a start near zero
_LEASH = 0.02  # a variable's scaled size is at least this times the root mean square of all
_FEW = 3  # that factor starts at min(1, _FEW / n), and halves at each point down to _LEASH
_BEND = 0.5  # the correction for curvature is at most this times the step's length
_APPROACH = 0.9  # the part of the way to a bound that is newly met
_PASSES = 4  # faces in one step
_POWERS = 3  # solves with one factorization
_STALE = 300  # the ratio of shifts that it still serves
_FIRST_SHIFT = 1e-4  # the damping of the first sparse factorization
_KRYLOV = 1e-3  # the relative residual of conjugate gradients, where J is an operator


@dataclass(frozen=True)
class LevenbergMarquardt(SubproblemSolver):
    """Minimises ‖r + Js‖ within bounds and a region that is scaled by the columns of J.

    A dense J costs one SVD for each point. A sparse one costs a factorization of JᵀJ, and an
    operator conjugate gradients; the step is then the best in the space of a few such solutions.
    See Moré (1978).

    Options:
        accelerate: Whether to correct a step for the residuals' curvature (geodesic acceleration),
            which is estimated from the last trial point. See Transtrum and Sethna (2012).
    """

    name: ClassVar[str] = "levenberg-marquardt"
    requires: ClassVar[frozenset[str]] = frozenset({"bounded-fit", "jacobian", "host"})
    provides: ClassVar[frozenset[str]] = frozenset({"scaling"})
    accelerate: bool = True

    def start(self, run: Run) -> Stepper:
        return _Damped(run, self.accelerate)


class Space(NamedTuple):
    """Steps in which the scaled model is diagonal. `U` turns compact residuals into slopes."""

    basis: Array
    values: Array
    U: Array | None


class _Damped(Stepper):
    persistent = ("longest", "reach", "shift", "blocked", "leash")
    longest: Any = None
    reach, shift = 0.0, _FIRST_SHIFT

    def __init__(self, run: Run, accelerate: bool) -> None:
        super().__init__(run)
        self.residuals, self.accelerate = run.problem._residuals, accelerate
        self.lower, self.upper = self.residuals.box
        self.leash = max(min(_FEW / len(self.lower), 1.0), _LEASH)
        self.is_bounded = run.problem.feasible is not None
        self.blocked = np.zeros(len(self.lower), bool)
        self.normal: NormalEquations = self.residuals.normal(run.linear_solver)

    def reset(self) -> None:
        self.longest = None

    def prepare(self, point: Point) -> None:
        self.point, x = point, point.x
        self.fit: Fit = self.residuals.at(x)
        if (scales := self.residuals.given_scales) is None:
            scales = self.fit.norms
            scales = scales if self.longest is None else np.maximum(scales, _FADING * self.longest)
        if self.longest is None:  # the first radius is to be as long as x, in our units too
            size = max(norm(scales * x), _LEAST_REACH * self.fit.length)
            self.reach = size / max(1.0, norm(self.run.problem.x0))
        self.longest = scales
        if self.residuals.given_scales is None:
            # A variable with little effect would be free to leap across a pole, or to where it has
            # none at all. That happens in the first steps, while the others are far off.
            sizes = np.maximum(np.abs(x), np.abs(self.run.problem.x0))
            least = self.leash * norm(scales * x) / len(x) ** 0.5 / sizes
            self.leash = max(self.leash / 2, _LEASH)
            scales = np.where((sizes > 0) & (least > scales), least, scales)
        self.scales, g = scales, self.fit.gradient
        self.units = np.where(scales > TINY, 1 / scales, 0.0)
        if self.is_bounded:
            self.units *= np.where(g > 0, x > self.lower, x < self.upper)
        self.correction = getattr(self.curvature, "is_used", False) and self.fit.is_dense
        self.space: Space | None = None

    def step(self, radius: float) -> Step:
        x, radius = self.point.x, radius * self.reach
        s, multiplier = self._minimiser(self.units, radius, None)
        bent = s + self._bend(s, multiplier, radius)
        trial = x + bent
        if self.is_bounded and ((trial < self.lower) | (trial > self.upper)).any():
            trial = self._within_bounds(s, radius)
            s = trial - x
        elif self.is_bounded:
            self.blocked = np.zeros_like(self.blocked)
        length = norm(self.scales * s) / self.reach
        return Step(trial, -self._value(s), length, float(self.fit.gradient @ s))

    def _value(self, s: Array) -> float:
        if self.correction:
            return float(self.fit.gradient @ s) + self.curvature.quadratic(s) / 2
        Js = self.fit.compact[1] @ s
        return float(self.fit.gradient @ s + Js @ Js / 2)

    def _minimiser(self, units: Array, radius: float, offset: Array | None) -> tuple[Array, float]:
        """Over the variables that have a unit, once the others have moved by `offset`."""
        fit, (r, J), g = self.fit, self.fit.compact, self.fit.gradient
        if offset is not None:
            r = r + J @ offset
            g = g + self.curvature.product(offset) if self.correction else J.T @ r
        space = self.space if offset is None else None
        for is_last in (fit.is_dense, True):
            space = space or self._space(units, g)
            self.space = space if offset is None else self.space
            along = (units * g) @ space.basis if space.U is None else r @ space.U
            if not (radius > 0 and along.any()):
                return 0 * g, 0.0
            z, multiplier, _ = global_minimiser(space.values, along, radius)
            if is_last or multiplier < _STALE * self._factorized:
                break
            self.shift, space = multiplier, None
        assert space
        self.shift = max(multiplier, self.shift / _STALE, LEAST_SHIFT)
        return units * (space.basis @ z), multiplier

    def _space(self, units: Array, g: Array) -> Space:
        fit = self.fit
        if self.correction:
            free = np.flatnonzero(units)
            H = (self.curvature.matrix() * units * units[:, None])[np.ix_(free, free)]
            basis = np.zeros((len(units), len(free)))
            values, basis[free] = np.linalg.eigh(H)
            return Space(basis, values, None)
        if fit.is_dense:
            U, values, basis = Singular.of(fit.compact[1], units)
            return Space(basis, values**2, U * values)
        self._factorized, vectors = self.shift, [units * g]
        self._inverse = self.normal.inverse(fit, units, self.shift, _KRYLOV)
        for _ in range(1 if hasattr(fit.J, "matvec") else _POWERS):
            vectors.append(self._inverse(vectors[-1] / (norm(vectors[-1]) or 1.0)))
        Q = np.linalg.qr(np.transpose(vectors))[0] * (units > 0)[:, None]
        JQ = fit.J @ (units[:, None] * Q)
        values, turn = np.linalg.eigh(JQ.T @ JQ)
        return Space(Q @ turn, np.maximum(values, 0.0), None)

    def _bend(self, s: Array, multiplier: float, radius: float) -> Array | float:
        """Cancels the residuals' second-order term, as far as s runs along the last trial."""
        fit, space, scales = self.fit, self.space, self.scales
        if not (self.accelerate and space and space.U is not None):
            return 0.0
        if not (other := self.residuals.neighbour(fit.x)):
            return 0.0
        d = other[0] - fit.x
        scaled = scales * d
        t = (scaled @ (scales * s)) / (scaled @ scaled)
        second = t * t * (other[1] - fit.r - fit.J @ d)
        z = -((second @ fit.J) * self.units) @ space.basis / (space.values + multiplier)
        is_slight = z @ z <= _BEND**2 * (scales * s) @ (scales * s)
        return self.units * (space.basis @ z) if is_slight else 0.0

    def _within_bounds(self, s: Array, radius: float) -> Array:
        """Variables that cross a bound stop there, and the others are solved for again.

        The first time they stop just short. On a bound a parameter may leave others with no effect.
        """
        x, g, was_blocked = self.point.x, self.fit.gradient, self.blocked
        low, high = (
            np.where(was_blocked, limit, x + _APPROACH * (limit - x))
            for limit in (self.lower, self.upper)
        )
        # The step along the gradient always gains, and the search along s keeps its direction.
        down = -(self.units**2) * g
        slope, bend = g @ down, 2 * (self._value(down) - g @ down)
        t = min(radius / np.sqrt(-slope), -slope / bend if bend > 0 else np.inf)
        trials = [np.clip(x + part * t * down, low, high) for part in (1, 0.1, 1e-3)]
        part = np.min(np.where(s > 0, high - x, low - x) / s, initial=1, where=s != 0)
        trials.append(np.clip(x + part * s, low, high))
        held, trial = np.zeros(len(x), bool), x + s
        for _ in range(_PASSES):
            crosses = (trial < low) | (trial > high)
            trials.append(trial := np.clip(trial, low, high))
            if not crosses.any():
                break
            offset = (trial - x) * (held := held | crosses)
            room = max(radius**2 - float(np.sum((self.scales * offset) ** 2)), 0.0) ** 0.5
            trial = np.where(held, trial, x + self._minimiser(self.units * ~held, room, offset)[0])
        best = min(trials, key=lambda one: self._value(one - x))
        self.blocked = (best <= low) | (best >= high)
        return best
