"""Jacobians whose columns lie where the variables do: on a device, or spread over processes.

Both kinds multiply as a matrix does. A product with a vector of the backend is a NumPy array, which
is the same on all processes, and such an array times the matrix is a vector of the backend.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ._operators import NORM_PROBES, PROBES, typical_norms
from ._types import SEED, Array, Block, LinearMap, Matrix, Vector


class DenseRows:
    """A few long rows, as a block of the backend."""

    __array_ufunc__ = None  # so that NumPy leaves y @ rows to `__rmatmul__`

    def __init__(self, backend: Any, entries: Block) -> None:
        self.backend, self.entries, self.shape = backend, entries, tuple(entries.shape)

    def __matmul__(self, v: Vector) -> Array:
        m = self.shape[0]
        return self.backend.block_dots(self.entries, m, v) if m else np.empty(0)

    def __rmatmul__(self, y: Array) -> Vector:
        if not self.shape[0]:
            return self.backend.namespace(self.entries).sum(self.entries, axis=0)
        return self.backend.block_combine(self.entries, np.asarray(y, float))

    def __abs__(self) -> "DenseRows":
        return self._magnitudes

    @cached_property
    def _magnitudes(self) -> "DenseRows":
        return DenseRows(self.backend, abs(self.entries))

    def __iadd__(self, other: "DenseRows") -> "DenseRows":
        self.entries += other.entries
        return self

    def scaled(self, rows: Array, columns: Any) -> "DenseRows":
        entries = self.entries * self.backend.upload(rows[:, None], self.entries)
        entries *= columns
        return DenseRows(self.backend, entries)

    def is_finite(self) -> bool:
        sums = self.backend.namespace(self.entries).sum(self.entries, axis=1)
        return bool(np.isfinite(self.backend.reduce(sums)).all())

    def row_norms(self) -> Array:
        xp = self.backend.namespace(self.entries)
        return np.sqrt(self.backend.reduce(xp.sum(self.entries * self.entries, axis=1)))


class RemoteOperator:
    """As `OperatorJacobian`. `like` is a vector of the backend."""

    __array_ufunc__ = None

    def __init__(
        self, backend: Any, like: Vector, m: int, times: LinearMap, transposed: LinearMap
    ) -> None:
        self.backend, self.like, self.shape = backend, like, (m, like.shape[0])
        self.matvec, self.rmatvec = times, transposed

    def _with(self, times: LinearMap, transposed: LinearMap) -> "RemoteOperator":
        return RemoteOperator(self.backend, self.like, self.shape[0], times, transposed)

    def __matmul__(self, v: Vector) -> Array:
        return self.matvec(v)

    def __rmatmul__(self, y: Array) -> Vector:
        return self.rmatvec(np.asarray(y, float))

    def scaled(self, rows: Any, columns: Any) -> "RemoteOperator":
        return self._with(
            lambda v: rows * self.matvec(columns * v), lambda y: columns * self.rmatvec(rows * y)
        )

    def __abs__(self) -> "RemoteOperator":
        backend, xp = self.backend, self.backend.namespace(self.like)

        def times(v: Vector) -> Array:
            signs = (xp.sign(backend.random(v, 40 + i)) for i in range(PROBES))
            return np.max([np.abs(self.matvec(v * one)) for one in signs], axis=0)

        def transposed(y: Array) -> Vector:
            largest, rng = 0.0 * self.like, np.random.default_rng(SEED)
            for signs in rng.choice([-1.0, 1.0], (PROBES, len(y))):
                largest = xp.maximum(largest, abs(self.rmatvec(y * signs)))
            return largest

        return self._with(times, transposed)

    def row_norms(self) -> Array:
        probes = (self.backend.random(self.like, 50 + i) for i in range(NORM_PROBES))
        return typical_norms(map(self.matvec, probes))

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.matvec(0.0 * self.like + 1.0)).all())

    def dense(self) -> DenseRows:
        xp = self.backend.namespace(self.like)
        return DenseRows(self.backend, xp.stack(list(map(self.rmatvec, np.eye(self.shape[0])))))


class Products:
    """A Hessian that multiplies vectors of the backend."""

    def __init__(self, times: LinearMap) -> None:
        self.matvec = times

    def __matmul__(self, v: Vector) -> Vector:
        return self.matvec(v)


REMOTE = DenseRows, RemoteOperator


def is_operator(J: Any) -> bool:
    """Whether a user's matrix is anything but dense: sparse in some library, or an operator."""
    is_sparse_tensor = "sparse" in str(getattr(J, "layout", ""))
    return hasattr(J, "matvec") or hasattr(J, "tocsr") or is_sparse_tensor


def local_part(backend: Any, J: Any, like: Vector, m: int, name: str) -> Matrix:
    """Check a user's Jacobian, and copy a dense one. It takes no collective, so it may raise."""
    n, xp = like.shape[0], backend.namespace(like)
    if not is_operator(J):
        if (
            isinstance(J, list | tuple)
            and J
            and getattr(J[0], "ndim", not isinstance(J[0], Real)) == 1
        ):
            J = xp.stack([backend.vector(row, like) for row in J])
        J = np.asarray(J) if isinstance(J, list | tuple) else J
        J = J if hasattr(J, "shape") else backend.vector(J, like)
    shape = tuple(getattr(J, "shape", ()))
    if shape != (m, n) and not (m == 1 and shape == (n,) and not is_operator(J)):
        raise ValueError(f"The jac of {name} returned the shape {shape}, not {(m, n)}.")
    if is_operator(J):
        return J.copy() if hasattr(J, "tocsr") else J
    J = J.detach() if hasattr(J, "detach") else J  # out of PyTorch's graph
    return xp.reshape(backend.vector(xp.reshape(backend.upload(J, like), (-1,)), like), (m, n))


def placed_matrix(backend: Any, A: Matrix, like: Vector) -> DenseRows | RemoteOperator:
    """From this process's columns, in any library."""
    if not is_operator(A):
        return DenseRows(backend, backend.upload(A, like))
    short = backend.row_backend
    if sparse.issparse(A) or isinstance(A, LinearOperator):
        times, transposed = backend.operator(A, like)
    elif hasattr(A, "matvec"):
        times, transposed = A.matvec, A.rmatvec
    else:
        times, transposed = A.__matmul__, (A.T if hasattr(A, "tocsr") else A.t()).__matmul__
    maps = (lambda v: short.to_host(times(v))), (lambda y: transposed(short.upload(y, like)))
    return RemoteOperator(backend, like, A.shape[0], *maps)


def stacked_rows(blocks: Sequence[Any], like: Vector) -> DenseRows | RemoteOperator:
    backend = blocks[0].backend
    if all(isinstance(B, DenseRows) for B in blocks):
        return DenseRows(backend, backend.namespace(like).concat([B.entries for B in blocks]))
    *cuts, m = accumulate(B.shape[0] for B in blocks)
    return RemoteOperator(
        backend,
        like,
        m,
        lambda v: np.concatenate([B @ v for B in blocks]),
        lambda y: backend.combine(*((1.0, part @ B) for part, B in zip(np.split(y, cuts), blocks))),
    )
