"""The Maros–Mészáros layout: P, q, r, A, l and u in a .mat or .npz file."""

import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import sparse

from .._modelling.problems import QuadraticProgram, default_names
from .._numerics.linalg.matrices import as_matrix
from ..sets._base import numbers
from ._limits import check_bytes, check_shape

_INFINITY = 1e20 * (
    1 - 1e-6
)  # files hold 1e20 with a right-hand side added, or in single precision


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # zipfile, zlib, SciPy and NumPy each raise their own kinds
        raise ValueError(f"the {kind} data is cut off, damaged or unsupported ({error})") from None


def read_mat(data: bytes) -> QuadraticProgram:
    from scipy.io import loadmat, whosmat

    if data.startswith(b"MATLAB 7.3"):
        raise ValueError("version 7.3 of .mat is not supported: save it with -v7")
    _check_elements(data)
    with _parsing(".mat"):
        listing = whosmat(io.BytesIO(data))
    for name, shape, kind in listing:
        check_shape(name, shape)
        check_bytes(0 if kind == "sparse" else 8 * math.prod(shape))
    plain = [name for name, _, kind in listing if kind not in ("struct", "cell", "object")]
    with _parsing(".mat"):
        arrays = loadmat(io.BytesIO(data), variable_names=plain, spmatrix=False)
    return _program(arrays)


def _check_elements(data: bytes) -> None:
    """Every variable is whole, and they stay within the limit when unpacked."""
    order, place, total = "<" if data[126:128] == b"IM" else ">", 128, 0
    while place + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, place)
        if kind == 15:  # compressed; the header inside tells the full size
            with _parsing(".mat"):
                header = zlib.decompressobj().decompress(data[place + 8 : place + 1024], 8)
                total += struct.unpack(order + "II", header)[1]
        check_bytes(total)
        place += 8 + size
    if place != len(data):
        raise ValueError("the .mat data is cut off")


def read_npz(data: bytes) -> QuadraticProgram:
    with _parsing(".npz"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    arrays: dict[str, Any] = {}
    for name in (name for name in archive.namelist() if name.endswith(".npy")):
        with _parsing(".npz"), archive.open(name) as file:
            npy = np.lib.format
            old = npy.read_magic(file) == (1, 0)
            shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(
                file
            )
        if dtype.hasobject:
            raise ValueError(
                f"{name[:-4]} is pickled, and reading it could run code. Save a sparse matrix P as "
                "the CSC arrays P_data, P_indices, P_indptr and P_shape"
            )
        check_bytes(math.prod(shape) * dtype.itemsize)
        with _parsing(".npz"), archive.open(name) as file:
            arrays[name[:-4]] = npy.read_array(file)
    for name in (name for name in "PA" if f"{name}_shape" in arrays):
        check_shape(name, shape := tuple(arrays[f"{name}_shape"].ravel().tolist()))
        with _parsing(".npz"):
            parts = tuple(arrays[f"{name}_{part}"] for part in ("data", "indices", "indptr"))
            arrays[name] = sparse.csc_array(parts, shape=shape)
    return _program(arrays)


def _program(arrays: dict[str, Any]) -> QuadraticProgram:
    if missing := [name for name in "PqAlu" if name not in arrays]:
        raise ValueError(f"it lacks {', '.join(missing)}: the layout is P, q, r, A, l and u")
    for name in (name for name in "PqrAlu" if sparse.issparse(arrays.get(name))):
        with _parsing(name):
            arrays[name].check_format(full_check=True)
    q, low, high = (_vector(arrays[name], name) for name in "qlu")
    n, m = len(q), len(low)
    found = {"P": arrays["P"].shape, "A": arrays["A"].shape if m else (0, n), "u": high.shape}
    found |= {name: tuple(np.ravel(arrays[name]).tolist()) for name in "nm" if name in arrays}
    for name, shape in {"P": (n, n), "A": (m, n), "u": (m,), "n": (n,), "m": (m,)}.items():
        if found.get(name, shape) != shape or not n:
            raise ValueError(
                f"{name} has the size {found[name]}, but q has {n} entries and l has {m}"
            )
    A = sparse.csr_array(as_matrix(arrays["A"], "A") if m else (0, n))
    low, high = np.where(low <= -_INFINITY, -np.inf, low), np.where(high >= _INFINITY, np.inf, high)
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    if m >= n and not (A[m - n :] != sparse.eye_array(n)).nnz:
        A, (low, lower), (high, upper) = A[: m - n], np.split(low, [m - n]), np.split(high, [m - n])
    P, r = sparse.csr_array(as_matrix(arrays["P"], "P")), _vector(arrays.get("r", 0.0), "r")
    return QuadraticProgram(default_names(n), P, q, r, A, low, high, lower, upper)


def _vector(values: Any, name: str) -> Any:
    if sparse.issparse(values) and 1 in values.shape:
        values = values.toarray()
    return np.atleast_1d(numbers(values, name, math.inf)) if np.size(values) else np.empty(0)
