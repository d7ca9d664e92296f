"""The row space of A, which is all that a projector onto Ax = b needs to know."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from ._types import EPS, NOISE, Array, Vector

_ENOUGH = 1e-9  # the relative error of a projection that steps tolerate
_RESIDUAL = 1e-12  # what an accurate projection leaves of a unit row's value on a normal vector
_MAX_PASSES = 8
_CONTRACTION = 3  # where a pass gains less than this factor, another projector is faster


class _Host:
    """What is needed of a backend for the vectors that have an entry for each row."""

    norm, to_host = staticmethod(np.linalg.norm), staticmethod(np.asarray)

    def norm_inf(self, r: Array) -> float:
        return float(np.abs(r).max())

    def upload(self, r: Array, like: Vector) -> Array:
        return r


class RowSpace(ABC):
    """Works with Â = diag(scales)·A, whose rows have unit length.

    Vectors with an entry for each row are on the host. Subclasses may answer inexactly:
    repeating an operation on its remainder refines it.
    """

    scales: Array
    _short: Any = _Host()
    """The backend for vectors with an entry for each row, which may keep them on a device."""

    def __init__(self, backend: Any, like: Vector) -> None:
        self.backend, self.like = backend, like

    @abstractmethod
    def forward(self, v: Vector) -> Array:
        """Âv."""

    @abstractmethod
    def adjoint(self, y: Array) -> Vector:
        """Âᵀy."""

    @abstractmethod
    def solve(self, r: Array) -> Array:
        """A y with ÂÂᵀy = r."""

    def lift(self, r: Array) -> Vector:
        """The shortest x with Âx = r."""
        return self.adjoint(self.solve(r))

    def coefficients(self, v: Vector) -> Array:
        """A y that minimises ‖v − Âᵀy‖."""
        return self.solve(self.forward(v))

    def remove(self, v: Vector) -> Vector:
        """The part of v in the null space."""
        return self.backend.subtract(v, self.lift(self.forward(v)))

    @cached_property
    def passes(self) -> int | None:
        """How often to apply `remove` for an accurate result. None if no number will do."""
        backend = self.backend
        v = backend.random(self.like, 4)
        size, change = backend.norm(v), math.inf
        v = self.remove(v)
        for count in range(1, _MAX_PASSES):
            again = self.remove(v)
            previous, change = change, backend.norm(backend.subtract(again, v))
            if change <= _ENOUGH * size:
                # Directions that a shift hides change little, but leave a residual.
                return count if self._short.norm_inf(self.forward(again)) <= _RESIDUAL else None
            if not change < previous / _CONTRACTION:
                return None
            v = again
        return None

    def least_squares(self, v: Vector) -> tuple[Array, Vector]:
        """y and v − Âᵀy, refined until they no longer improve."""
        backend, change = self.backend, math.inf
        y = self._short.upload(np.zeros(len(self.scales)), self.like)
        size = backend.norm_inf(v)
        for _ in range(_CONTRACTION * _MAX_PASSES):
            correction = self.coefficients(v)
            move = self.adjoint(correction)
            previous, change = change, backend.norm_inf(move)
            if not change < previous:
                break
            y, v = y + correction, backend.subtract(v, move)
            coming = change if previous == math.inf else change * change / previous
            if min(change * EPS / NOISE, coming) <= EPS * size or change > previous / 2:
                break
        return y, v
