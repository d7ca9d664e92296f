"""Vectors on a CUDA device, with one kernel for each of the hot operations."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._numerics.linalg.matrices import DeviceOperator
from ..core._types import SEED, Array, Block, LinearMap, Matrix, Point, Term, Vector
from . import _cupy_kernels as kernels
from ._array import ArrayBackend
from ._cupy_sparse import sparse_product
from ._fused import run_fused

_FUSED_ROWS = 20  # with more, a kernel's sums overflow the registers, and cuBLAS does as well


@cache
def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise ValueError(
            "The backend 'cupy' needs CuPy, which is not installed. Install trframe's extra "
            "'cuda12' or 'cuda13', for your CUDA version, or use the backend 'auto'."
        ) from error
    try:
        cupy.cuda.runtime.getDeviceCount()  # raises if there is no driver or no device
    except RuntimeError as error:
        raise ValueError(f"The backend 'cupy' found no usable GPU device: {error}") from error
    return cupy


class _Namespace:
    """CuPy, with what version 13 lacks of the array API standard."""

    def __getattr__(self, name: str) -> Any:
        return getattr(_cupy(), "concatenate" if name == "concat" else name)

    def vecdot(self, A: Block, B: Block) -> Vector:
        return (A * B).sum(axis=-1)

    def astype(self, v: Vector, dtype: Any) -> Vector:
        return v.astype(dtype)


@dataclass(frozen=True)
class CupyBackend(ArrayBackend):
    """Keeps long vectors on the current CUDA device; your functions get CuPy arrays."""

    name: ClassVar[str] = "cupy"
    provides: ClassVar[frozenset[str]] = frozenset({"arrays", "sparse"})

    def namespace(self, v: Vector) -> Any:
        return _Namespace()

    def block(self, like: Vector, rows: int) -> Block:
        return _cupy().empty((rows, like.shape[0]))

    def upload(self, data: Any, like: Vector) -> Any:
        return _cupy().asarray(data, dtype=np.float64)

    def vector(self, data: Any, like: Vector | None = None) -> Vector:
        return _cupy().array(data, dtype=np.float64).ravel()

    def to_host(self, v: Vector) -> Array:
        return _cupy().asnumpy(v)

    def random(self, like: Vector, seed: int) -> Vector:
        return _cupy().random.default_rng(SEED + seed).standard_normal(like.shape[0])

    def _fused(self, function: Callable[..., Any], scalars: Any) -> Callable[..., Any]:
        return partial(run_fused, _cupy(), function)

    def dots(self, *pairs: tuple[Vector, Vector]) -> list[float]:
        if len(pairs) > _FUSED_ROWS:
            return super().dots(*pairs)
        return run_fused(_cupy(), kernels.dots, *pairs)

    def norm_inf(self, v: Vector) -> float:
        return run_fused(_cupy(), kernels.norm_inf, v)[0]

    def combine(self, *terms: Term) -> Vector:
        return run_fused(_cupy(), kernels.combine, *terms)

    def combine_into(self, block: Block, row: int, *terms: Term) -> Vector:
        run_fused(_cupy(), kernels.combine_into, block[row], *terms)
        return block[row]

    def store(self, block: Block, row: int, v: Vector, scale: float = 1.0) -> None:
        run_fused(_cupy(), kernels.combine_into, block[row], (scale, v))

    def block_dots(self, block: Block, rows: int, v: Vector) -> Array:
        if not 0 < rows <= _FUSED_ROWS:
            return super().block_dots(block, rows, v)
        return np.array(run_fused(_cupy(), kernels.block_dots, v, *(block[i] for i in range(rows))))

    def block_combine(self, block: Block, weights: Array, *terms: Term) -> Vector:
        if len(weights) > _FUSED_ROWS:
            return super().block_combine(block, weights, *terms)
        return self.combine(*((w, block[i]) for i, w in enumerate(weights)), *terms)

    def store_pair(self, block: Block, row: int, rows: int, old: Point, new: Point) -> Array:
        if rows > _FUSED_ROWS:
            return super().store_pair(block, row, rows, old, new)
        others = [i for i in range(rows) if i not in (row, row + 1)]
        ends, targets = ((old.x, old.reduced), (new.x, new.reduced)), (block[row], block[row + 1])
        found = run_fused(_cupy(), kernels.store_pair, targets, *ends, *(block[i] for i in others))
        return np.reshape(found, (3, -1))[:, np.argsort([*others, row, row + 1, rows])]

    def clip(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return run_fused(_cupy(), kernels.clip, x, lower, upper)

    def free(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return run_fused(_cupy(), kernels.free, x, lower, upper)

    def box_optimality(self, x: Vector, gradient: Vector, lower: Vector, upper: Vector) -> float:
        return run_fused(_cupy(), kernels.box_optimality, x, gradient, lower, upper)[0]

    def knapsack(self, x: Vector, t: float, c: Vector, lower: Vector, upper: Vector) -> list[float]:
        return run_fused(_cupy(), kernels.knapsack, x, t, c, lower, upper)

    def triangular_factor(self, block: Block) -> Array:
        return self.to_host(_cupy().linalg.qr(block.T, mode="r"))

    def operator(self, A: Matrix, like: Vector) -> tuple[LinearMap, LinearMap]:
        if isinstance(A, DeviceOperator):
            return A.on_device.matvec, A.on_device.rmatvec
        if not sparse.issparse(A):
            return super().operator(A, like)
        forward, adjoint = (sparse.csr_array(B, dtype=float) for B in (A, A.T))
        return sparse_product(_cupy(), forward), sparse_product(_cupy(), adjoint)
