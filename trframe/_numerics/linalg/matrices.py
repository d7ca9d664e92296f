"""Small helpers that treat dense and sparse matrices alike."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ...core._operators import OperatorJacobian
from ...core._ownership import with_values
from ...core._products import KERNELS
from ...core._remote import REMOTE, DenseRows
from ...core._remote import Products as Products
from ...core._types import SEED, Array, LinearMap, Matrix
from .vectors import norm_inf

_PROBED_FROM = 500  # rows, from which two products cost less than a transposed copy
_AT_ONCE = 1 << 20  # entries
_ASYMMETRY = 1e-10  # what the round-off of forming a matrix may leave


_BY_PRODUCTS = OperatorJacobian, *REMOTE


class Diagonal:
    """A diagonal matrix whose entries are a vector of any array backend."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries

    def diagonal(self) -> Any:
        return self.entries

    def __matmul__(self, v: Any) -> Any:
        return self.entries * v


def diagonal_matrix(backend: Any, entries: Any) -> Matrix:
    """CSR on the host, where a factorization may want it."""
    if "host" not in backend.provides:
        return Diagonal(entries)
    places = np.arange(len(entries) + 1, dtype=np.int32 if len(entries) < 2**31 else np.int64)
    return sparse.csr_array((entries, places[:-1], places), (len(entries),) * 2)


def rows_matrix(backend: Any, block: Any) -> Matrix:
    """A block of the backend, in the form in which it multiplies as a matrix."""
    return block if "host" in backend.provides else DenseRows(backend, block)


class DeviceOperator(LinearOperator):
    """One of cupyx's operators. It serves the host too, by copying each vector there and back."""

    def __init__(self, on_device: Any) -> None:
        super().__init__(float, on_device.shape)
        self.on_device = on_device

    def _matvec(self, v: Array) -> Array:
        return self.on_device.matvec(sys.modules["cupy"].asarray(v)).get()

    def _rmatvec(self, y: Array) -> Array:
        return self.on_device.rmatvec(sys.modules["cupy"].asarray(y)).get()


def dense(A: Matrix) -> Array:
    if type(A) is np.ndarray:
        return A
    if isinstance(A, LinearOperator):
        m, n = A.shape
        if m < n:
            return np.array([A.rmatvec(e) for e in np.eye(m)]).reshape(m, n)
        return np.array([A.matvec(e) for e in np.eye(n)]).T
    return A.toarray() if sparse.issparse(A) else np.asarray(A)


def as_sparse(A: Matrix) -> Matrix:
    return A if sparse.issparse(A) else sparse.csr_array(explicit(A))


def explicit(A: Matrix) -> Matrix:
    """A itself, or an operator's entries. Only a few of its rows or columns are ever dense."""
    if not isinstance(A, LinearOperator):
        return A
    tall = A.T if A.shape[0] < A.shape[1] else A
    (m, n), blocks = tall.shape, []
    for start in range(0, n, width := max(_AT_ONCE // max(m, 1), 1)):
        units = np.eye(min(width, n - start), n, start)
        blocks.append(sparse.csr_array(np.array([tall.matvec(e) for e in units])))
    transposed = sparse.vstack([sparse.csr_array((0, m)), *blocks], "csr")
    return transposed.T.tocsr() if tall is A else transposed


def row_norms(A: Matrix) -> Array:
    """For a Jacobian that is an operator, these are estimates."""
    if isinstance(A, np.ndarray):
        return np.sqrt(np.vecdot(A, A))
    if isinstance(A, _BY_PRODUCTS):
        return A.row_norms()
    A = A.tocsr()
    rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
    return np.sqrt(np.bincount(rows, A.data**2, A.shape[0]))


def largest_in_rows(A: Matrix) -> Array:
    if isinstance(A, _BY_PRODUCTS):
        return A.row_norms()
    if not sparse.issparse(A):
        return np.abs(A).max(axis=1, initial=0.0)
    A, largest = A.tocsr(), np.zeros(A.shape[0])
    used = np.flatnonzero(np.diff(A.indptr))
    largest[used] = np.maximum.reduceat(np.abs(A.data), A.indptr[used]) if len(used) else 0.0
    return largest


def reciprocal(norms: Array) -> Array:
    """The factors that scale rows to unit length. Empty rows stay as they are."""
    return 1 / np.where(norms > 0, norms, 1.0)


def scaled(A: Matrix, rows: Array, columns: Array | None = None) -> Matrix:
    """diag(rows) · A · diag(columns), in the form of A."""
    if isinstance(A, _BY_PRODUCTS):
        return A.scaled(rows, 1.0 if columns is None else columns)
    if not sparse.issparse(A):
        found = A * rows[:, None]
        return found if columns is None else np.multiply(found, columns, out=found)
    A = A.tocsr()
    data = A.data * np.repeat(rows, np.diff(A.indptr))
    if columns is not None:
        data *= columns[A.indices]
    return sparse.csr_array((data, A.indices.copy(), A.indptr.copy()), shape=A.shape)


def balanced_inverse(S: Array, invert: Callable[[Array], Array]) -> Array:
    """A pseudo-inverse, taken with a unit diagonal so that its cut-off has no units."""
    unit = reciprocal(np.sqrt(np.abs(S.diagonal())))
    return scaled(invert(scaled(S, unit, unit)), unit, unit)


def multiplier(A: Matrix) -> LinearMap:
    """v ↦ Av. For a sparse A it skips SciPy's dispatch, which costs as much as a small product."""
    kernel = KERNELS.get(A.format) if sparse.issparse(A) and A.dtype == float else None
    if kernel is None:
        return lambda v: A @ v
    (m, n), indptr, indices, data = A.shape, A.indptr, A.indices, A.data

    def multiply(v: Array) -> Array:
        if v.shape != (n,):
            raise ValueError(f"Expected a vector of length {n}, not the shape {v.shape}.")
        product = np.zeros(m)
        kernel(m, n, indptr, indices, data, v, product)
        return product

    return multiply


def symmetric_multiplier(upper: Matrix) -> Callable[[Array, Array], Array]:
    """(values, v) ↦ (U + Uᵀ)v, for the square CSC matrix U with this pattern and those values."""
    n, indptr, indices = upper.shape[0], upper.indptr, upper.indices

    def multiply(values: Array, v: Array) -> Array:
        if not KERNELS or v.shape != (n,):
            U = with_values(upper, values)
            return U @ v + v @ U
        by_columns, by_rows = np.zeros(n), np.zeros(n)
        KERNELS["csc"](n, n, indptr, indices, values, v, by_columns)
        KERNELS["csr"](n, n, indptr, indices, values, v, by_rows)
        return by_columns + by_rows

    return multiply


def add_product(indptr: Array, indices: Array, data: Array, v: Array, total: Array) -> None:
    """total += Av, for the rows of a CSR matrix that a slice of its `indptr` marks."""
    if KERNELS:
        return KERNELS["csr"](len(total), len(v), indptr, indices, data, v, total)
    rows, own = np.repeat(np.arange(len(total)), np.diff(indptr)), slice(indptr[0], indptr[-1])
    total += np.bincount(rows, data[own] * v[indices[own]], len(total))


def squared(A: Matrix) -> Matrix:
    """Each entry squared."""
    return A * A if isinstance(A, np.ndarray) else with_values(A, A.data * A.data)


def is_finite(A: Matrix) -> bool:
    """An operator is judged by one product."""
    if isinstance(A, REMOTE):
        return A.is_finite()
    if isinstance(A, np.ndarray):
        values = A
    else:
        values = A.data if sparse.issparse(A) else A @ np.ones(A.shape[1])
    return np.count_nonzero(np.isfinite(values)) == values.size


def largest_entry(A: Matrix) -> float:
    """NaN if any is."""
    values = A if isinstance(A, np.ndarray) else A.data
    if values.dtype == float and values.flags.forc:
        return norm_inf(values.ravel("K"))
    return float(max(values.max(initial=0.0), -values.min(initial=0.0)))


def check_symmetric(H: Matrix, name: str, tolerance: float = _ASYMMETRY) -> None:
    """Raise ValueError unless H is symmetric. An operator or a sparse or large matrix is probed."""
    n = H.shape[0]
    if isinstance(H, LinearOperator) or n > _PROBED_FROM or sparse.issparse(H):
        u, v = np.random.default_rng(SEED).uniform(-2, 2, (2, n))
        Hu, Hv = H @ u, H @ v
        defect, size = abs(v @ Hu - u @ Hv), float(np.linalg.norm(Hu) + np.linalg.norm(Hv))
    else:
        defect, size = largest_entry(H - H.T), largest_entry(H)
    if defect > tolerance * size:
        raise ValueError(f"{name} is not symmetric. Pass the whole matrix, not one triangle.")


def _of_tensor(A: Any) -> Matrix:
    if "sparse" not in str(A.layout):
        return A.numpy()
    A = A.to_sparse_coo().coalesce()
    return sparse.coo_array((A.values().numpy(), tuple(A.indices().numpy())), shape=tuple(A.shape))


def as_matrix(A: Any, name: str) -> Matrix:
    """A user's matrix as finite doubles: dense, CSR without duplicates, or an operator."""
    if any(kind.__module__.partition(".")[0] in ("cupy", "cupyx") for kind in type(A).__mro__):
        A = DeviceOperator(A) if hasattr(A, "matvec") else A.get()
    if (torch := sys.modules.get("torch")) and isinstance(A, torch.Tensor):
        A = _of_tensor(A.detach().cpu())
    if hasattr(A, "matvec"):
        return aslinearoperator(A)
    try:
        if np.iscomplexobj(A):
            raise TypeError("it is complex")
        if sparse.issparse(A):
            A = sparse.csr_array(A.reshape(1, -1) if A.ndim == 1 else A, dtype=float)
            if not A.has_canonical_format:
                A = A.copy()
                A.sum_duplicates()
        else:
            A = np.atleast_2d(np.asarray(A, dtype=float))
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be a matrix of real numbers: {error}") from None
    if A.ndim != 2:
        raise ValueError(f"{name} must have two dimensions, not the shape {A.shape}.")
    if not is_finite(A):
        entries = sparse.coo_array(A)
        k = np.flatnonzero(~np.isfinite(entries.data))[0]
        where = f"row {entries.row[k]}, column {entries.col[k]}"
        raise ValueError(f"{name} must be finite, but is {entries.data[k]} at {where}.")
    return A


def square(B: Any, n: int, name: str, vector: str) -> Matrix:
    """A user's n × n matrix, which may also be a function or None."""
    if B is None:
        return None
    is_function = callable(B) and not hasattr(B, "matvec")
    B = LinearOperator((n, n), B, dtype=float) if is_function else as_matrix(B, name)
    if B.shape != (n, n):
        raise ValueError(f"{name} has the shape {B.shape}, but {vector} has {n} entries.")
    return B


def stacked(blocks: list[Matrix]) -> Matrix:
    if any(isinstance(block, LinearOperator) for block in blocks):
        maps, ends = list(map(aslinearoperator, blocks)), np.cumsum([b.shape[0] for b in blocks])
        return LinearOperator(
            (int(ends[-1]), blocks[0].shape[1]),
            lambda v: np.concatenate([A.matvec(v) for A in maps]),
            lambda y: sum(A.rmatvec(part) for A, part in zip(maps, np.split(y, ends[:-1]))),
            dtype=float,
        )
    if any(map(sparse.issparse, blocks)):
        return sparse.vstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.vstack(blocks)
