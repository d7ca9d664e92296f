"""Derivatives from values, without leaving the bounds."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..core._objective import Estimator
from ..core._types import EPS, Array

_COMPLEX_STEP = 1e-30  # it has no cancellation, so any step whose square vanishes will do
# Each order's step is this power of the precision, which balances truncation against round-off.
# The fourth order keeps a short step: it is there to remove truncation error.
_EXPONENTS = {1: 1 / 2, 2: 1 / 3, 4: 0.3}
_MISLEADS = {1: 1e-4, 2: 1e-9}  # relative moves that are not much longer than the formula's error
_PROBES, _PROBE_LENGTH = 3, 1e-3  # a double fits a single by chance once in 5e8 times
SCHEMES = ("2-point", "3-point", "cs")
_SINGLE = float(np.finfo(np.float32).eps)
# Multiples of h at which to sample, for each order: first choice first, then one-sided ones.
_STENCILS = {
    1: ((1,), (-1,)),
    2: ((1, -1), (1, 2), (-1, -2)),
    4: ((1, -1, 2, -2), (1, 2, 3, 4), (-1, -2, -3, -4)),
}


class Differences(Estimator):
    """The gradient of a scalar function, or the Jacobian of a vector function.

    The order of the formula rises as the steps shrink, or when the loop asks for more accuracy.
    """

    persistent = ("order", "precision", "probed", "error", "last")
    last: Array | None = None

    def __init__(self, scheme: str, lower: Array, upper: Array) -> None:
        self.complex, self.order = scheme == "cs", 2 if scheme == "3-point" else 1
        self.lower, self.upper, self.probed = lower, upper, False

    def refine(self) -> bool:
        if self.complex or self.order == 4:
            return False
        self.order *= 2
        return True

    def __call__(self, function: Callable[[Array], Any], x: Array, value: Any) -> Any:
        if self.complex:
            samples = [
                function(x + 1j * _COMPLEX_STEP * np.eye(1, len(x), i)[0]) for i in range(len(x))
            ]
            if not any(map(np.iscomplexobj, samples)):
                raise ValueError(
                    "With jac='cs', the function must return complex values for complex x."
                )
            return np.transpose(np.imag(samples)) / _COMPLEX_STEP
        if not self.probed:
            self._probe(function, x, value)
        if self.last is not None and self.order < 4:
            moved = (np.abs(x - self.last) / np.maximum(np.abs(x), 1.0)).max()
            self.order *= 2 if 0 < moved < _MISLEADS[self.order] else 1
        self.error, self.last = 0.0, x
        return np.transpose([self._partial(function, x, value, i) for i in range(len(x))])

    def _probe(self, function: Callable[[Array], Any], x: Array, value: Any) -> None:
        """Single precision shows in values that fit it at irregular points."""
        self.probed, moved = True, False
        for seed in range(_PROBES):
            if np.any(np.float32(value) != np.float64(value)):
                return
            noise = np.random.default_rng(seed).uniform(
                -_PROBE_LENGTH, _PROBE_LENGTH, len(x)
            ) * np.maximum(np.abs(x), 1)
            point = np.where(
                (x + noise < self.lower) | (x + noise > self.upper), x - noise, x + noise
            )
            previous, value = value, function(np.clip(point, self.lower, self.upper))
            moved = moved or bool(np.any(value != previous))
        if moved and np.all(np.float32(value) == np.float64(value)):
            self.precision, self.order = _SINGLE, max(self.order, 2)

    def _partial(self, function: Callable[[Array], Any], x: Array, value: Any, i: int) -> Any:
        below, above = x[i] - self.lower[i], self.upper[i] - x[i]
        exponent = _EXPONENTS[self.order]
        h = min(self.precision**exponent * max(abs(x[i]), 1.0), max(below, above) / self.order)
        if h <= 4 * EPS * abs(x[i]):  # a fixed variable
            return 0.0 * value
        estimate = np.nan * value
        for stencil in _STENCILS[self.order]:
            if -min(stencil) * h > below or max(stencil) * h > above:
                continue
            places = np.clip(x[i] + h * np.array(stencil), self.lower[i], self.upper[i]).tolist()
            offsets = [place - x[i] for place in places]
            estimate, total = 0.0 * value, 0.0
            for place, offset in zip(places, offsets):
                # The derivative at zero of the Lagrange polynomial for this point.
                weight = np.prod([o / (o - offset) for o in offsets if o != offset]) / offset
                sample = x.copy()
                sample[i] = place
                estimate, total = (
                    estimate + weight * (function(sample) - value),
                    total + abs(weight),
                )
            if np.isfinite(estimate).all():
                noise = total * self.precision * float(np.abs(value).max(initial=0.0)) / 2
                self.error = max(self.error, noise)
                break
        return estimate
