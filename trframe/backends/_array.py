"""Vectors that are arrays of any library that follows the array API standard."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._numerics.linalg.matrices import dense
from ..core import Backend
from ..core._types import SEED, Array, Block, LinearMap, Matrix, Point, Term, Vector
from ._tracing import mapped


@dataclass(frozen=True)
class ArrayBackend(Backend):
    """Works on the device where x0 lives. Only small results cross to the host.

    Every such result leaves through `reduce`, so a subclass can count them, or distribute them if
    it replaces `largest` too.
    """

    name: ClassVar[str] = "array-api"
    provides: ClassVar[frozenset[str]] = frozenset({"arrays"})

    def namespace(self, v: Vector) -> Any:
        from array_api_compat import array_namespace

        return array_namespace(v)

    def reduce(self, partial: Any) -> Array:
        """Bring a small array of sums to the host."""
        return self.to_host(partial)

    def upload(self, data: Any, like: Vector) -> Any:
        """An array of any shape on the device of `like`, not copied if it is there already."""
        xp = self.namespace(like)
        if isinstance(data, np.ndarray):
            data = np.require(data, float, ["C", "W"])
        return xp.asarray(data, dtype=xp.float64, device=like.device)

    def vector(self, data: Any, like: Vector | None = None) -> Vector:
        if like is None and not hasattr(data, "device"):
            data = np.asarray(data)
        like = data if like is None else like
        data = data.detach() if hasattr(data, "detach") else data  # out of PyTorch's graph
        xp = self.namespace(like)
        return xp.reshape(xp.asarray(self.upload(data, like), copy=True), (-1,))

    def to_host(self, v: Vector) -> Array:
        if isinstance(v, np.ndarray):
            return v
        if hasattr(v, "cpu"):
            return v.cpu().numpy()
        # What the library creates by default is on a device that DLPack can read.
        return np.from_dlpack(v.to_device(self.namespace(v).zeros(0).device)).copy()

    def size(self, v: Vector) -> int:
        return int(v.shape[0])

    def dots(self, *pairs: tuple[Vector, Vector]) -> list[float]:
        return self.reduce(self.namespace(pairs[0][0]).stack([u @ v for u, v in pairs])).tolist()

    def norm_inf(self, v: Vector) -> float:
        xp = self.namespace(v)
        return float(self.to_host(xp.max(xp.abs(v), keepdims=True))[0])

    def combine(self, *terms: Term) -> Vector:
        (weight, v), *rest = terms
        if rest and isinstance(weight, Real) and weight == 1:  # a sum of two needs no copy of v
            return self._add(v + _weight(rest[0][0]) * rest[0][1], terms[2:])
        return self._add(_weight(weight) * v, terms[1:])

    def _add(self, total: Vector, terms: tuple[Term, ...]) -> Vector:
        for weight, v in terms:
            if not isinstance(weight, Real) or abs(weight) != 1:
                total += _weight(weight) * v
            elif weight == 1:
                total += v
            else:
                total -= v
        return total

    def subtract(self, u: Vector, v: Vector) -> Vector:
        return u - v

    def random(self, like: Vector, seed: int) -> Vector:
        return self.upload(_generator(seed).standard_normal(like.shape[0]), like)

    def block(self, like: Vector, rows: int) -> Block:
        xp = self.namespace(like)
        return xp.empty((rows, like.shape[0]), dtype=xp.float64, device=like.device)

    def store(self, block: Block, row: int, v: Vector, scale: float = 1.0) -> None:
        block[row, :] = v if scale == 1 else float(scale) * v

    def row(self, block: Block, row: int) -> Vector:
        return block[row, :]

    def block_dots(self, block: Block, rows: int, v: Vector) -> Array:
        return self.reduce(block[:rows, :] @ v)

    def block_combine(self, block: Block, weights: Array, *terms: Term) -> Vector:
        return self._add(self.upload(weights, block) @ block[: len(weights), :], terms)

    def store_pair(self, block: Block, row: int, rows: int, old: Point, new: Point) -> Array:
        xp, g = self.namespace(block), new.reduced
        fresh = xp.stack([new.x - old.x, g - old.reduced, g])
        block[row : row + 2, :] = fresh[:2, :]
        products = [fresh @ block[:rows, :].T, (fresh @ g)[:, None]]
        return self.reduce(xp.concat(products, axis=1))

    def gram(self, block: Block) -> Array:
        """The inner products of a block's rows."""
        return self.reduce(block @ block.T)

    def triangular_factor(self, block: Block) -> Array:
        """R of the Householder QR factorization of the block's transpose."""
        return self.to_host(self.namespace(block).linalg.qr(block.T)[1])

    def clip(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        xp = self.namespace(x)
        return xp.minimum(xp.maximum(x, lower), upper)

    def box_optimality(self, x: Vector, gradient: Vector, lower: Vector, upper: Vector) -> float:
        """‖clip(x − gradient) − x‖∞, in a form that a large x cannot swallow."""
        return self.norm_inf(self.clip(gradient, x - upper, x - lower))

    def free(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        """One where x is strictly between its bounds, and zero elsewhere."""
        return self.namespace(x).astype((x > lower) & (x < upper), x.dtype)

    def knapsack(self, x: Vector, t: float, c: Vector, lower: Vector, upper: Vector) -> list[float]:
        """For y = clip(x − t·c): cᵀy, its rate of fall with t, and Σ|cᵢyᵢ|."""
        xp = self.namespace(x)
        y = self.clip(x - t * c, lower, upper)
        terms = c * y
        sums = [xp.sum(terms), (self.free(y, lower, upper) * c) @ c, xp.sum(xp.abs(terms))]
        return self.reduce(xp.stack(sums)).tolist()

    def dense_rows(self, A: Matrix, like: Vector) -> Block:
        """The rows of a matrix as a block, which is never written into."""
        return self.upload(dense(A), like)

    def operator(self, A: Matrix, like: Vector) -> tuple[LinearMap, LinearMap]:
        """The maps v ↦ Av and y ↦ Aᵀy, where y is a vector of `row_backend`."""
        if isinstance(A, LinearOperator):  # SciPy's take NumPy arrays, so each product crosses

            def on_host(apply: LinearMap) -> LinearMap:
                return lambda v: self.upload(apply(self.to_host(v)), like)

            return on_host(A.matvec), on_host(A.rmatvec)
        rows = self.dense_rows(A, like)
        return (lambda v: rows @ v), (lambda y: y @ rows)

    @property
    def row_backend(self) -> "ArrayBackend":
        """The backend for vectors with one entry for each constraint."""
        return self

    def agreed(self, values: Array) -> Array:
        """A host array that all processes should have alike, made exactly so. It keeps a NaN."""
        return values

    def pieces(self, like: Vector) -> list[slice]:
        """Slices of a vector, in which work on a few dozen rows stays in the cache."""
        return [slice(None)]

    def _fused(self, function: Callable[..., Any], scalars: Any) -> Callable[..., Any]:
        """See `Scalars.fused`."""

        def plain(*args: Any) -> Any:
            answer = function(scalars, *args)
            return mapped(lambda one: scalars.read(*one) if type(one) is list else one, answer)

        return plain

    def add_up(self, local: Any) -> Any:
        """The sum over the processes of a host array or sparse matrix."""
        return local


def _weight(weight: Any) -> Any:
    """One on the device is not read."""
    return float(weight) if isinstance(weight, Real) else weight


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng([SEED, seed])
