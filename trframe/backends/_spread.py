"""NumPy vectors of which each process holds one block."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..core._types import Array, Block, LinearMap, Matrix, Point, Vector
from ._array import ArrayBackend
from ._numpy import NumpyBackend


@dataclass(frozen=True)
class SpreadBackend(NumpyBackend):
    """Written in terms of `reduce` and `largest`, which a subclass defines."""

    provides: ClassVar[frozenset[str]] = frozenset({"arrays", "sparse"})

    @property
    def row_backend(self) -> ArrayBackend:
        return NumpyBackend()

    def add_up(self, local: Any) -> Any:
        return self.reduce(local)

    def size(self, v: Vector) -> int:
        return int(self.reduce([len(v)])[0])

    def dot(self, u: Vector, v: Vector) -> float:
        return self.dots((u, v))[0]

    def dots(self, *pairs: tuple[Vector, Vector]) -> list[float]:
        return self.reduce(super().dots(*pairs)).tolist()

    def norm_inf(self, v: Vector) -> float:
        return self.largest(super().norm_inf(v))

    def block_dots(self, block: Block, rows: int, v: Vector) -> Array:
        return self.reduce(super().block_dots(block, rows, v))

    def store_pair(self, block: Block, row: int, rows: int, old: Point, new: Point) -> Array:
        return self.reduce(super().store_pair(block, row, rows, old, new))

    def triangular_factor(self, block: Block) -> Array:
        """From the Gram matrix, which costs half of the digits."""
        values, vectors = np.linalg.eigh(self.gram(block))
        return np.asarray(np.linalg.qr((vectors * np.sqrt(values.clip(0.0))).T, mode="r"))

    def operator(self, A: Matrix, like: Vector) -> tuple[LinearMap, LinearMap]:
        forward, adjoint = super().operator(A, like)
        return (lambda v: self.reduce(forward(v))), adjoint
