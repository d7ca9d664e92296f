"""NumPy arrays, and SciPy's sparse matrices."""

from dataclasses import dataclass
from itertools import starmap
from typing import Any, ClassVar

import numpy as np

from .._numerics.linalg import systems, vectors
from .._numerics.linalg.matrices import multiplier, reciprocal
from ..core import LinearSolver
from ..core._registry import registry
from ..core._types import Array, Block, LinearMap, Matrix, Point, Term, Vector
from ._array import ArrayBackend

_CHUNK = 1 << 15  # columns: enough for LAPACK's full speed, and a small copy
_PIECE = 1 << 12  # columns: twenty rows and a copy fit a second-level cache
_CONDITION = 1e8  # a worse preconditioner would cost half of the digits
_HUGE_PAGE = 1 << 18  # in doubles
_DOUBLE = np.dtype(float)


@dataclass(frozen=True)
class NumpyBackend(ArrayBackend):
    """Plain NumPy and BLAS. It starts at once, and is the best choice for small problems.

    It needs no compiler.
    """

    name: ClassVar[str] = "numpy"
    provides: ClassVar[frozenset[str]] = frozenset({"arrays", "host", "sparse", "linear-solve"})

    def namespace(self, v: Vector) -> Any:
        return np

    def reduce(self, partial: Any) -> Array:
        return partial

    def upload(self, data: Any, like: Vector) -> Any:
        return np.ascontiguousarray(data, dtype=float)

    def vector(self, data: Any, like: Vector | None = None) -> Vector:
        if type(data) is np.ndarray and data.dtype is _DOUBLE and data.ndim == 1:
            return self.copy(data)
        v = np.asarray(data.toarray() if hasattr(data, "toarray") else data)
        if v.dtype.kind not in "fiub":
            if v.dtype.kind != "O" or data is None:
                raise TypeError(f"got {data!r:.60}")
            v = v.astype(float)
        if v.ndim != 1 and v.size == max(v.shape, default=1):
            v = v.reshape(-1)
        return self.copy(v) if v.dtype == float else v.astype(float)

    def copy(self, v: Vector) -> Vector:
        return v.copy()

    def dot(self, u: Vector, v: Vector) -> float:
        return vectors.dot(u, v)

    def norm_inf(self, v: Vector) -> float:
        return vectors.norm_inf(v)

    def dots(self, *pairs: tuple[Vector, Vector]) -> list[float]:
        return list(starmap(vectors.dot, pairs))

    def combine(self, *terms: Term) -> Vector:
        return vectors.combine(terms)

    def combine_into(self, block: Block, row: int, *terms: Term) -> Vector:
        return vectors.combine(terms, block[row])

    def block(self, like: Vector, rows: int) -> Block:
        size = rows * len(like)
        if size < 2 * _HUGE_PAGE:
            return np.empty((rows, len(like)))
        # Ends that fill no huge page are mapped in small ones, at four times the cost.
        room = np.empty(size + 2 * _HUGE_PAGE)
        start = -(room.ctypes.data // 8) % _HUGE_PAGE
        return room[start : start + size].reshape(rows, -1)

    def store(self, block: Block, row: int, v: Vector, scale: float = 1.0) -> None:
        np.multiply(v, scale, out=block[row])

    def block_dots(self, block: Block, rows: int, v: Vector) -> Array:
        return block[:rows].dot(v)

    def block_combine(self, block: Block, weights: Array, *terms: Term) -> Vector:
        return vectors.add_into(weights.dot(block[: len(weights)]), terms)

    def store_pair(self, block: Block, row: int, rows: int, old: Point, new: Point) -> Array:
        g, W = new.reduced, block[:rows]
        s = np.subtract(new.x, old.x, block[row])
        y = np.subtract(g, old.reduced, block[row + 1])
        Wg = W.dot(g)
        return np.column_stack([[W.dot(s), W.dot(y), Wg], [*Wg[row : row + 2], vectors.dot(g, g)]])

    def add_pair(
        self, block: Block, gram: Array, row: int, old: Point, new: Point
    ) -> tuple[Array, float]:
        if type(self).store_pair is not NumpyBackend.store_pair:
            return super().add_pair(block, gram, row, old, new)
        # For short vectors, packing the products into one array would cost as much as taking them.
        g, W = new.reduced, block[: len(gram)]
        y = np.subtract(g, old.reduced, block[row + 1])
        gram[row] = gram[:, row] = W.dot(np.subtract(new.x, old.x, block[row]))
        gram[row + 1] = gram[:, row + 1] = W.dot(y)
        return W.dot(g), vectors.dot(g, g)

    def pieces(self, like: Vector) -> list[slice]:
        return [slice(start, start + _PIECE) for start in range(0, len(like) or 1, _PIECE)]

    def triangular_factor(self, block: Block) -> Array:
        R, width = np.empty((0, len(block))), max(_CHUNK, 4 * len(block))
        for start in range(0, block.shape[1], width):  # a few columns at a time saves memory
            R = np.asarray(
                np.linalg.qr(np.vstack([R, block[:, start : start + width].T]), mode="r")
            )
        return R

    def clip(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        y = np.maximum(x, lower)
        return np.minimum(y, upper, out=y)

    def knapsack(self, x: Vector, t: float, c: Vector, lower: Vector, upper: Vector) -> list[float]:
        y = self.clip(x - t * c if t else x, lower, upper)
        rate = vectors.dot(((y > lower) & (y < upper)) * c, c)
        y *= c
        return self.reduce(np.array([y.sum(), rate, np.abs(y, out=y).sum()])).tolist()

    def operator(self, A: Matrix, like: Vector) -> tuple[LinearMap, LinearMap]:
        return multiplier(A), multiplier(A.T)

    def normal_solver(self, A: Matrix) -> LinearMap:
        """r ↦ y with AAᵀy ≈ r, for sparse rows of unit length, which may be dependent.

        A subclass may replace this and the next two. The linear solver `auto` then defers to it.
        """
        return systems.shifted_solver(self._linear_solver(), self.add_up(A @ A.T))

    def definite_solver(self, M: Matrix) -> LinearMap:
        """r ↦ M⁻¹r for a sparse M. Raises LinAlgError unless M is positive definite."""
        return systems.definite_solver(self._linear_solver(), M)

    def saddle_solver(self, M: Matrix, A: Matrix) -> LinearMap:
        """r ↦ K⁻¹r, nearly, for K = [[M, Aᵀ], [A, 0]] with unit diagonal and unit rows."""
        return systems.saddle_factors(self._linear_solver(), M, A).solve

    def _linear_solver(self) -> LinearSolver:
        return registry().build("linear_solver", self.preferred_linear_solver())

    def preconditioner(self, H: Matrix) -> LinearMap:
        """A positive definite approximation of H⁻¹; here, from the diagonal."""
        diagonal = np.abs(H.diagonal())
        inverse = reciprocal(np.maximum(diagonal, diagonal.max() / _CONDITION))
        return lambda v: inverse * v
