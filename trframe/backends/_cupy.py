"""Vectors on a CUDA device. The dense work is the array API backend's, unchanged."""

from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from .._numerics.linalg.matrices import DeviceOperator
from ..core._types import SEED, Array, Block, LinearMap, Matrix, Vector
from ._array import ArrayBackend


@cache
def _cupy() -> Any:
    try:
        import cupy
    except ImportError as error:
        raise ValueError(
            "The backend 'cupy' needs CuPy, which is not installed. Install the wheel for your "
            "CUDA version, such as cupy-cuda12x, or use the backend 'auto'."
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

    def triangular_factor(self, block: Block) -> Array:
        return self.to_host(_cupy().linalg.qr(block.T, mode="r"))

    def operator(self, A: Matrix, like: Vector) -> tuple[LinearMap, LinearMap]:
        if isinstance(A, DeviceOperator):
            return A.on_device.matvec, A.on_device.rmatvec
        if not sparse.issparse(A):
            return super().operator(A, like)
        from cupyx.scipy.sparse import csr_matrix

        # Both as CSR: cuSPARSE's transposed product is slower, and not reproducible.
        rows, columns = (
            csr_matrix(tuple(map(_cupy().asarray, (B.data, B.indices, B.indptr))), shape=B.shape)
            for B in (sparse.csr_array(A, dtype=float), sparse.csr_array(A.T, dtype=float))
        )
        return (lambda v: rows @ v), (lambda y: columns @ y)
