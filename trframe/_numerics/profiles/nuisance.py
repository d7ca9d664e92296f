"""Minimises over the other variables, at a point of a profile.

The driver's tests take hundreds of evaluations, to give digits that an interval does not need. So a
few quasi-Newton steps are tried first, from the Hessian at the minimum. What they cannot settle
goes to the driver, as does everything under constraints other than bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import lsq_linear

from ...core import Array
from .likelihood import Likelihood, positive_definite

ACCURACY = 1e-5  # of a profile's value, which moves an end by about that many deviations
_ROUGH = 1e-2  # of the distance to the level, as the accuracy of a point that is still far from it
_FAR = 10.0  # above the level, where a guess is poor
_MISJUDGED = 3.0  # the factor by which a curvature may differ from its estimate
_ITERATIONS = 25  # of BFGS at one point, before the driver takes over
_BACKTRACKS = 8  # of one step, each to a third of its length
_PROBE = 0.03  # in standard deviations, for the second differences that confirm a minimum
_REFUTING_GAIN = 20  # times the accuracy: the gain by which those differences refute it


class ProfilePoint(NamedTuple):
    x: Array
    value: float
    is_minimum: bool
    """Otherwise the value is only an upper bound."""


Solver = Callable[[Array, int | None], ProfilePoint]
"""The driver, from a start and with one of its variables held."""


class Nuisance:
    """The variables other than `held`, with a BFGS estimate of their Hessian."""

    def __init__(
        self, likelihood: Likelihood, H: Array, held: int | None, solve: Solver, needs_driver: bool
    ) -> None:
        self.likelihood, self.held, self.solve = likelihood, held, solve
        self.needs_driver = needs_driver
        is_free = (likelihood.lower < likelihood.upper) & (np.arange(len(H)) != held)
        self.free = np.flatnonzero(is_free)
        self.H = H[np.ix_(self.free, self.free)]

    def minimum(self, guesses: list[Array], level: float) -> ProfilePoint:
        """Start from the first guess; or if that is far above the level, from the lowest."""
        x, value = guesses[0], self.likelihood.value(guesses[0])
        for other in guesses[1:] if len(self.free) and value > level + _FAR else ():
            if (lower := self.likelihood.value(other)) < value:
                x, value = other, lower
        if not (np.isfinite(value) and (len(self.free) or self.needs_driver)):
            return ProfilePoint(x, value, True)
        if not self.needs_driver:
            if (found := self._descended(x, value, level)).is_minimum:
                return found
            x = found.x
        return self.solve(x, self.held)

    def confirmed(self, point: ProfilePoint) -> ProfilePoint:
        """Return the point if second differences show a minimum there, or else the driver's."""
        if (
            self.needs_driver
            or not len(self.free)
            or self._gain_nearby(point.x) <= _REFUTING_GAIN * ACCURACY
        ):
            return point
        self.needs_driver = True
        return self.solve(point.x, self.held)

    def _descended(self, x: Array, value: float, level: float) -> ProfilePoint:
        likelihood, free, last = self.likelihood, self.free, None
        for _ in range(_ITERATIONS):
            g = likelihood.gradient(x, value, free, self.H.diagonal())
            if not np.isfinite(g).all():
                break
            if last:
                self._update(x[free] - last[0], g - last[1])
            step = np.zeros(len(x))
            step[free], gain = self._newton_step(x, g)
            if gain <= max(ACCURACY, _ROUGH * min(abs(value - level), 1.0)):
                return ProfilePoint(likelihood.clipped(x + step), value - gain, True)
            for backtracks in range(_BACKTRACKS):
                trial = likelihood.clipped(x + step / 3**backtracks)
                if (lower := likelihood.value(trial)) < value:
                    break
            else:
                break
            last, x, value = (x[free], g), trial, lower
        return ProfilePoint(x, value, False)

    def _newton_step(self, x: Array, g: Array) -> tuple[Array, float]:
        """Return the model's minimiser within the bounds, and its decrease."""
        units, L = self._factor(self.H)
        rooms = [(b - x)[self.free] / units for b in (self.likelihood.lower, self.likelihood.upper)]
        target = -solve_triangular(L, g * units, lower=True)
        step = solve_triangular(L.T, target)
        if np.any((step < rooms[0]) | (step > rooms[1])):
            step = lsq_linear(L.T, target, rooms, method="bvls").x
        step = step * units
        return step, float(-g @ step - step @ self.H @ step / 2)

    @staticmethod
    def _factor(H: Array) -> tuple[Array, Array]:
        units = H.diagonal() ** -0.5
        return units, np.linalg.cholesky(H * np.outer(units, units))

    def _update(self, s: Array, y: Array) -> None:
        """BFGS, with Powell's damping."""
        Hs = self.H @ s
        if (bend := s @ y) < 0.2 * (modelled := s @ Hs):
            y = Hs + 0.8 * modelled / (modelled - bend) * (y - Hs)
        H = self.H + np.outer(y, y) / (s @ y) - np.outer(Hs, Hs) / modelled
        if np.isfinite(H).all() and (H.diagonal() > 0).all():
            self.H = positive_definite(H)

    def _gain_nearby(self, x: Array) -> float:
        """Return what Newton steps along conjugate directions would gain, or inf if H is wrong.

        An estimate that misjudges a curvature could hide a saddle, or a long way down.
        """
        likelihood, gain = self.likelihood, 0.0
        rooms = np.minimum(x - likelihood.lower, likelihood.upper - x)[self.free]
        if not (is_inside := rooms > _PROBE * self.H.diagonal() ** -0.5).any():
            return gain
        units, L = self._factor(self.H[np.ix_(is_inside, is_inside)])
        value = likelihood.value(x)
        for direction in _PROBE * np.linalg.inv(L) * units:
            step = np.zeros(len(x))
            step[self.free[is_inside]] = direction / max(
                (abs(direction) / rooms[is_inside]).max(), 1
            )
            modelled = step[self.free] @ self.H @ step[self.free]
            up, down = (likelihood.value(likelihood.clipped(x + s)) - value for s in (step, -step))
            if not 1 / _MISJUDGED < (up + down) / modelled < _MISJUDGED:
                return np.inf
            gain += (up - down) ** 2 / (8 * (up + down))
        return gain
