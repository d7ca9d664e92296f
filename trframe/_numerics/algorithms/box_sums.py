"""All work on long vectors in the dual of a program with few rows."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core._types import Array, Block, Vector

_LONG = 1000  # columns, from which a correction is faster than a whole product
_FEW = 0.15  # the most variables that it takes, divided by the free ones


class Sums(NamedTuple):
    """For u = clip(−g − Aᵀz)."""

    rows: Array
    """Au."""
    gram: Array
    """AAᵀ, over the variables that are not clipped."""
    value: float
    """gᵀu + ½‖u‖²."""
    squared: float
    """‖u‖²."""
    terms: float
    """The length of the terms that u is the sum of, which bounds the round-off in a row."""


class BoxSums:
    """A is `mixing` times the blocks' rows, in the variables u = √diagonal·s.

    The rows are kept in the backend's pieces, so that a pass reads each from memory only once. g is
    kept as their last.
    """

    mixing: Array

    def __init__(
        self, backend: Any, blocks: list[Block], g: Vector, box: Any, diagonal: Vector = None
    ) -> None:
        self.backend, self.xp, self.box = backend, (xp := backend.namespace(g)), box
        self.unit = xp.ones_like(g) if diagonal is None else 1 / xp.sqrt(diagonal)
        self._grams: dict[int, tuple[Array, Array, float]] = {}
        self.pieces, squares = [], []
        for part in backend.pieces(g):
            B = xp.concat([*(block[:, part] for block in blocks), g[None, part]])
            B *= (unit := self.unit[part])
            self.pieces.append((B, box[0][part] / unit, box[1][part] / unit, part))
            squares.append(xp.vecdot(B, B))
        self.norms = np.sqrt(backend.reduce(sum(squares[1:], squares[0])))[:-1]
        """Of the blocks' rows."""

    def _weights(self, z: Array, of_g: float = 1.0) -> Vector:
        return self.backend.upload(-np.append(z @ self.mixing, of_g), self.unit)

    def at(self, z: Array) -> Sums:
        xp, weights, total = self.xp, self._weights(z), 0.0
        for i, (B, lower, upper, _) in enumerate(self.pieces):
            u = xp.minimum(xp.maximum(wanted := weights @ B, lower), upper)
            gram = xp.reshape(self._gram(i, B, u == wanted), (-1,))
            total += xp.concat([gram, B @ u, (u @ u)[None]])
        found, k, T = self.backend.reduce(total), len(self.norms) + 1, self.mixing
        gram, products, squared = found[: k * k].reshape(k, k), found[k * k : -1], found[-1]
        terms = squared**0.5 + np.sqrt(gram.diagonal()) @ np.append(np.abs(z) @ np.abs(T), 1.0)
        value = products[-1] + squared / 2
        return Sums(T @ products[:-1], T @ gram[:-1, :-1] @ T.T, value, squared, terms)

    def _gram(self, i: int, B: Block, is_free: Vector) -> Block:
        """Where few variables have changed sides, NumPy corrects the piece's last whole product."""
        if self.xp is np and i in self._grams:
            was_free, gram, most = self._grams[i]
            if len(changed := np.flatnonzero(is_free != was_free)) <= most:
                columns = B.take(changed, 1)
                return gram + columns * np.where(is_free[changed], 1.0, -1.0) @ columns.T
        free = B * self.xp.astype(is_free, B.dtype)
        gram = free @ free.T
        if self.xp is np and len(is_free) >= _LONG:
            self._grams[i] = is_free, gram, _FEW * np.count_nonzero(is_free)
        return gram

    def along(self, z: Array, move: Array) -> Callable[[float], float]:
        """Return t ↦ moveᵀAu for the u of z + t·move."""
        xp, both = self.xp, self.xp.stack([self._weights(z), self._weights(move, 0.0)])
        lines = [(both @ B, lower, upper) for B, lower, upper, _ in self.pieces]

        def pushed(t: float) -> float:
            sums = [
                line[1, :] @ xp.minimum(xp.maximum(line[0, :] + t * line[1, :], lower), upper)
                for line, lower, upper in lines
            ]
            return -float(self.backend.reduce(xp.stack([sum(sums[1:], sums[0])]))[0])

        return pushed

    def step(self, z: Array) -> Vector:
        """Return s, exactly on the bounds that it has met."""
        xp, weights, steps = self.xp, self._weights(z), []
        for B, lower, upper, part in self.pieces:
            wanted, (low, high) = weights @ B, (bound[part] for bound in self.box)
            inside = xp.minimum(xp.maximum(wanted * self.unit[part], low), high)
            steps.append(xp.where(wanted <= lower, low, xp.where(wanted >= upper, high, inside)))
        return xp.concat(steps)
