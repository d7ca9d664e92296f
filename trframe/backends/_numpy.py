"""NumPy arrays, SciPy's sparse products and qdldl."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._linalg.ldl import LDL, shifted_solver
from .._linalg.matrices import multiplier, reciprocal
from ..core._types import Array, Block, LinearMap, Matrix, Point, Term, Vector
from ._array import ArrayBackend

# Keeps dependent rows from giving zero pivots; refinement removes its effect on the others.
SHIFT = 1e-13
_CHUNK = 1 << 15
_SERIAL = 10_000


@dataclass(frozen=True)
class NumpyBackend(ArrayBackend):
    """Needs no compiler, so it starts at once. The best choice for small problems."""

    name: ClassVar[str] = "numpy"
    provides: ClassVar[frozenset[str]] = frozenset({"arrays", "host", "sparse", "linear-solve"})

    def namespace(self, v: Vector) -> Any:
        return np

    def reduce(self, partial: Any) -> Array:
        return partial

    def upload(self, data: Any, like: Vector) -> Any:
        return np.ascontiguousarray(data, dtype=float)

    def vector(self, data: Any, like: Vector | None = None) -> Vector:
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
        return _dot(u, v)

    def dots(self, *pairs: tuple[Vector, Vector]) -> list[float]:
        return [_dot(u, v) for u, v in pairs]

    def norm_inf(self, v: Vector) -> float:
        if len(v) > _CHUNK:
            return float(max(v.max(), -v.min()))
        magnitudes = np.abs(v)
        return float(magnitudes[magnitudes.argmax()]) if len(v) else 0.0

    def combine(self, *terms: Term) -> Vector:
        (a, u), *rest = terms
        if a in (1, -1) and rest:  # a sum of two is the same in either order
            b, v = rest[0]
            if a == 1 and b in (1, -1):
                return self._add(u + v if b == 1 else u - v, terms[2:])
            return self._add(b * v, (terms[0], *terms[2:]))
        return self._add(a * u, terms[1:])

    def block(self, like: Vector, rows: int) -> Block:
        return np.empty((rows, len(like)))

    def store(self, block: Block, row: int, v: Vector, scale: float = 1.0) -> None:
        np.multiply(v, scale, out=block[row])

    def block_dots(self, block: Block, rows: int, v: Vector) -> Array:
        return block[:rows].dot(v)

    def block_combine(self, block: Block, weights: Array, *terms: Term) -> Vector:
        return self._add(weights.dot(block[: len(weights)]), terms)

    def store_pair(self, block: Block, row: int, rows: int, old: Point, new: Point) -> Array:
        g, W = new.reduced, block[:rows]
        s = np.subtract(new.x, old.x, block[row])
        y = np.subtract(g, old.reduced, block[row + 1])
        products = np.empty((3, rows + 1))
        W.dot(s, products[0, :rows])
        W.dot(y, products[1, :rows])
        W.dot(g, products[2, :rows])
        products[0, rows], products[1, rows] = products[2, row], products[2, row + 1]
        products[2, rows] = _dot(g, g)
        return products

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
        rate = _dot(((y > lower) & (y < upper)) * c, c)
        y *= c
        return self.reduce(np.array([y.sum(), rate, np.abs(y, out=y).sum()])).tolist()

    def operator(self, A: Matrix, like: Vector) -> tuple[LinearMap, LinearMap]:
        return multiplier(A), multiplier(A.T)

    def normal_solver(self, A: Matrix) -> LinearMap:
        """r ↦ y with AAᵀy ≈ r, for sparse rows of unit length, which may be dependent."""
        return shifted_solver(self.add_up(A @ A.T), SHIFT)

    def definite_solver(self, M: Matrix) -> LinearMap:
        """r ↦ M⁻¹r for a sparse M. Raises LinAlgError unless M is positive definite."""
        factorization = LDL(M)
        if not (factorization.factors()[1] > 0).all():
            raise np.linalg.LinAlgError("it has a pivot that is not positive")
        return factorization.solve

    def saddle_solver(self, M: Matrix, A: Matrix) -> LinearMap:
        """r ↦ K⁻¹r, nearly, for K = [[M, Aᵀ], [A, 0]] with unit diagonal and unit rows."""
        # A dense column is eliminated late, so its rows' pivots rest on this shift alone.
        corner = -10 * SHIFT * sparse.eye_array(A.shape[0])
        return LDL(sparse.block_array([[M, A.T], [A, corner]], format="csr")).solve

    def preconditioner(self, H: Matrix) -> LinearMap:
        """A positive definite approximation of H⁻¹; here, from the diagonal."""
        diagonal = np.abs(H.diagonal())
        inverse = reciprocal(np.maximum(diagonal, 1e-8 * diagonal.max()))
        return lambda v: inverse * v


def _dot(u: Array, v: Array) -> float:
    """In pieces too short to wake OpenBLAS's threads, which would fight those of SciPy's copy."""
    if not _SERIAL < len(u) < 30 * _SERIAL:
        return float(u.dot(v))
    return float(sum(u[i : i + _SERIAL].dot(v[i : i + _SERIAL]) for i in range(0, len(u), _SERIAL)))
