"""A negative log-likelihood within bounds, with derivatives of the accuracy that a profile needs.

Its values have a natural unit, since a rise of ½ is one standard deviation. So the steps of
differences are fractions of a standard deviation, whatever the variables' units are.
"""

from collections.abc import Callable

import numpy as np

from ...core import EPS, Array
from ...core._failures import EvaluationError

_BEND = 1e-3  # the second difference that a step of the Hessian aims at
_BENDS = 1e-6, 1e-1  # the range in which it is accepted
_TRIES = 12  # to find such a step
_LEAP = 1e3  # the most by which one try changes the step
_STEP = 1e-3  # of forward differences, in standard deviations with all else held
_FLAT = 1e-8  # the least eigenvalue of a Hessian with a unit diagonal


class Likelihood:
    def __init__(
        self,
        fun: Callable[[Array], float],
        jac: Callable[[Array], Array] | None,
        box: tuple[Array, Array],
    ) -> None:
        self.fun, self.jac, (self.lower, self.upper) = fun, jac, box
        self.nfev = self.njev = 0
        self.known: dict[bytes, float] = {}
        """Values that the caller has already."""

    def value(self, x: Array) -> float:
        """Return inf where it is undefined."""
        if (found := self.known.get(x.tobytes())) is not None:
            return found
        self.nfev += 1
        try:
            value = self.fun(x.copy())
        except EvaluationError:
            return np.inf
        return np.inf if np.isnan(value) else value

    def given_gradient(self, x: Array) -> Array:
        assert self.jac
        self.njev += 1
        try:
            return self.jac(x.copy())
        except EvaluationError:
            return np.full(len(x), np.nan)

    def clipped(self, x: Array) -> Array:
        return np.clip(x, self.lower, self.upper)

    def gradient(self, x: Array, value: float, places: Array, curvatures: Array) -> Array:
        """Return some entries. The known curvatures correct the bias of forward differences."""
        if self.jac:
            return self.given_gradient(x)[places]
        found = np.empty(len(places))
        for k, (j, curvature) in enumerate(zip(places, curvatures)):
            length = max(_STEP / curvature**0.5, 100 * EPS * abs(x[j]))
            h = self._first_step(x, j, length)
            found[k] = (self.value(self._moved(x, j, h)) - value) / h - curvature * h / 2
        return found

    def hessian(self, x: Array, value: float) -> Array:
        """Return a positive definite estimate. A fixed variable gets a row of the identity."""
        H, free = np.eye(len(x)), np.flatnonzero(self.lower < self.upper).tolist()
        lines = {j: self._line(x, value, j) for j in free}
        slopes = self.given_gradient(x) if self.jac else None
        for k, i in enumerate(free):
            (h, other), (ahead, behind), H[i, i] = lines[i]
            if slopes is not None and k:
                column = (self.given_gradient(self._moved(x, i, h)) - slopes) / h
                H[i, free[:k]] = H[free[:k], i] = column[free[:k]]
                continue
            for j in free[:k]:
                (h_j, other_j), (ahead_j, behind_j), _ = lines[j]
                corners = [(h, h_j, ahead + ahead_j), (other, other_j, behind + behind_j)]
                H[i, j] = H[j, i] = np.mean(
                    [
                        (self.value(self._moved(x, [i, j], [a, b])) - value - rises) / (a * b)
                        for a, b, rises in corners
                    ]
                )
        return positive_definite(H)

    def _line(self, x: Array, value: float, j: int) -> tuple[Array, Array, float]:
        """Return two steps of one variable, the rises that they give, and its curvature."""
        size = length = _BEND * abs(x[j]) or _BEND
        least = max(_BENDS[0], 1e3 * EPS * abs(value))
        for _ in range(_TRIES):
            h = self._first_step(x, j, length)
            steps = np.array([h, -h if self.lower[j] <= x[j] - h <= self.upper[j] else h / 2])
            rises = np.array([self.value(self._moved(x, j, step)) for step in steps]) - value
            curvature = 2 * float(np.diff(rises / steps)[0] / np.diff(steps)[0])
            bend = max(abs(curvature) * h * h, np.abs(rises).max() ** 2)
            if not bend <= _BENDS[1]:
                length = abs(h) / (min((bend / _BEND) ** 0.5, _LEAP) if bend < np.inf else _LEAP)
            elif bend < least and abs(h) > length / 2:
                length *= min((_BEND / max(bend, EPS)) ** 0.5, _LEAP)
            else:
                return steps, rises, max(bend, least) / h**2
        return steps, rises, 1 / (size / _BEND) ** 2  # it has no effect, so its size stands in

    def _first_step(self, x: Array, j: int, length: float) -> float:
        """Return an exact step within the bounds, upwards if there is room."""
        up, down = self.upper[j] - x[j], x[j] - self.lower[j]
        step = min(length, up) if up >= min(length, down) else -min(length, down)
        return float((x[j] + step) - x[j]) or float(np.copysign(np.spacing(abs(x[j])), step))

    def _moved(self, x: Array, places: object, steps: object) -> Array:
        point = x.copy()
        point[places] += steps  # type: ignore[call-overload]
        return self.clipped(point)


def positive_definite(H: Array) -> Array:
    """Raise the eigenvalues that are too small, in the units that give a unit diagonal."""
    units = np.outer(roots := np.sqrt(H.diagonal()), roots)
    scaled = np.nan_to_num(H / units, nan=0.0, posinf=0.0, neginf=0.0).clip(-1, 1)
    values, vectors = np.linalg.eigh(scaled)
    return (vectors * np.maximum(np.abs(values), _FLAT)) @ vectors.T * units
