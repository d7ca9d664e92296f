"""Arithmetic on each entry of long vectors, wherever the backend keeps them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._types import SEED, Vector

_PIECE = 1 << 13
_TABLE = np.random.default_rng(SEED).standard_normal((8, 200))  # a new generator is slow to start


class Entries:
    """`xp` is the array library for what `of` gives: the vector itself, or a copy on the host."""

    def __init__(self, backend: Any, like: Vector) -> None:
        self.backend, self.like, self.is_direct = backend, like, "arrays" in backend.provides
        self.xp = backend.namespace(like) if self.is_direct else np

    def of(self, v: Vector) -> Any:
        return v if self.is_direct else self.backend.to_host(v)

    def vector(self, a: Any) -> Vector:
        return a if self.is_direct else self.backend.vector(a, self.like)

    def largest(self, a: Any) -> float:
        return self.backend.norm_inf(self.vector(a))

    def worst(self, measure: Callable[[slice], Any]) -> float:
        """The largest of a measure of the entries. The host takes it in pieces, for the cache."""
        xp, n = self.xp, self.of(self.like).shape[0]
        if xp is np and self.is_direct and 0 < n <= _PIECE:
            found = measure(slice(None))
            return self.backend.norm_inf(found[found.argmax(), None])
        step = _PIECE if xp is np else n
        parts = (slice(start, min(start + step, n)) for start in range(0, n, step))
        found = [xp.max(measure(part), keepdims=True) for part in parts]
        if not self.is_direct:
            return self.backend.largest(float(np.max(found, initial=0.0)))
        return self.backend.norm_inf(xp.concat(found) if found else self.like)

    def dot(self, a: Any, b: Any) -> float:
        return self.backend.dot(self.vector(a), self.vector(b))

    def signs(self, seed: int) -> Any:
        """Random factors near 1 or −1."""
        if "host" in self.backend.provides and len(self.like) <= _TABLE.shape[1]:
            noise = _TABLE[seed, : len(self.like)]
        else:
            noise = self.of(self.backend.random(self.like, 20 + seed))
        return self.xp.sign(noise) + noise / 4
