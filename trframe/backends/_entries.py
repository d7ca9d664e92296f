"""Gives a backend whose vectors are no arrays the methods that work on single entries.

Those run on NumPy copies of this process's entries. The user's functions still get the backend's
own vectors, and all sums over processes pass through its `dots`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..core import Backend
from ..core._types import Array, Vector
from ._numpy import NumpyBackend
from ._spread import SpreadBackend

T = TypeVar("T")


@dataclass(frozen=True)
class _Alone(NumpyBackend):
    own: Any = None
    like: Vector = None
    """A vector of `own`."""

    def to_config(self) -> Any:
        return self.own.to_config()

    def _for_user(self, v: Array) -> Vector:
        return self.own.vector(v, self.like)

    def vector(self, data: Any, like: Vector | None = None) -> Array:
        if not isinstance(data, np.ndarray):
            data = self.own.to_host(self.own.vector(data, self.like))
        return super().vector(data)


@dataclass(frozen=True)
class _Spread(_Alone, SpreadBackend):
    def reduce(self, partial: Any) -> Array:
        one = self.own.vector([1.0])
        pairs = [(self.own.vector([value]), one) for value in np.ravel(partial)]
        return np.reshape(self.own.dots(*pairs) if pairs else [], np.shape(partial))

    def largest(self, value: float) -> float:
        return self.own.largest(value)

    def agreed(self, values: Array) -> Array:
        return np.array(list(map(self.largest, values)))

    def together(self, function: Callable[..., T], *args: Any) -> T:
        return self.own.together(function, *args)

    def random(self, like: Vector, seed: int) -> Array:
        return self.vector(self.own.random(self.like, seed))


def by_entries(backend: Backend, like: Vector) -> NumpyBackend:
    is_alone = type(backend).largest is Backend.largest
    return (_Alone if is_alone else _Spread)(backend, like)
