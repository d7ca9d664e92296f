"""A stand-in for CuPy on NumPy, which refuses what CuPy refuses and counts what would stall a GPU.

It has only the calls that trframe makes. Each exists in the source of CuPy 13.3 and of 14.3.
"""

import operator
import sys
from types import ModuleType, SimpleNamespace

import numpy as np
from scipy import sparse

from tests.backends.cuda_on_cpu import compiled

traffic = SimpleNamespace(reads=[], uploads=[], launches=0)
"""The number of entries in each transfer, and a count of kernels. A read is a synchronisation."""


class ndarray:
    __module__ = "cupy"
    __array_ufunc__ = None  # so NumPy's arrays and scalars leave their operators to ours
    device = "the stand-in"

    def __init__(self, data):
        self._data = np.asarray(data)

    shape, ndim, size, dtype = (
        property(operator.attrgetter(f"_data.{name}"))
        for name in ("shape", "ndim", "size", "dtype")
    )
    T = property(lambda self: ndarray(self._data.T))

    def __array__(self, dtype=None, copy=None):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get().")

    def __array_function__(self, function, types, args, kwargs):
        raise TypeError(f"NumPy's {function.__name__} was called on a device array.")

    def get(self):
        traffic.reads.append(self.size)
        return self._data.copy()

    def __float__(self):
        return float(self.get())

    def __bool__(self):
        return bool(self.get())

    def __len__(self):
        return len(self._data)

    def __getitem__(self, index):
        return ndarray(self._data[_plain(index)])

    def __setitem__(self, index, value):
        traffic.launches += 1
        self._data[_plain(index)] = _inner(value)

    def __dlpack__(self, **options):
        return self._data.__dlpack__(**options)

    def __dlpack_device__(self):
        return self._data.__dlpack_device__()


def _plain(index):
    """An index that is a mask would make the device count its entries for the host."""
    parts = index if isinstance(index, tuple) else (index,)
    if not all(isinstance(part, int | slice | None) for part in parts):
        raise TypeError(f"The stand-in takes no index like {index!r}.")
    return index


def _inner(value):
    if type(value) is ndarray:
        return value._data
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    return value


def _on_device(value):
    if not isinstance(value, ndarray):
        raise TypeError(f"Expected a device array, not {type(value)}.")
    return value._data


def _lifted(function):
    def call(first, *args, **options):
        first = first._data if type(first) is ndarray else list(map(_on_device, first))
        traffic.launches += 1
        return ndarray(function(first, *map(_inner, args), **options))

    return call


for name in ["add", "sub", "mul", "truediv", "pow", "matmul", "and", "or"]:
    for form in (f"__{name}__", f"__r{name}__", f"__i{name}__"):
        setattr(ndarray, form, _lifted(getattr(np.ndarray, form)))
for name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"]:
    setattr(ndarray, f"__{name}__", _lifted(getattr(np.ndarray, f"__{name}__")))
ndarray.ravel = lambda self: ndarray(self._data.ravel())
for name in ["astype", "sum"]:
    setattr(ndarray, name, _lifted(getattr(np.ndarray, name)))


def array(data, dtype=None):
    if not isinstance(data, ndarray):
        traffic.uploads.append(np.size(data))
    traffic.launches += isinstance(data, ndarray)
    return ndarray(np.array(data._data if isinstance(data, ndarray) else data, dtype))


def asarray(data, dtype=None):
    is_there = isinstance(data, ndarray) and dtype in (None, data.dtype)
    return data if is_there else array(data, dtype)


class csr_matrix:
    __module__ = "cupyx.scipy.sparse"

    def __init__(self, parts, shape):
        self._data, self.shape = sparse.csr_array(tuple(map(_on_device, parts)), shape), shape

    def __matmul__(self, v):
        traffic.launches += 2  # CuPy first fills the product with zeros
        return ndarray(self._data @ _on_device(v))

    def get(self):
        traffic.reads.append(self._data.nnz)
        return self._data.copy()


class LinearOperator:
    __module__ = "cupyx.scipy.sparse.linalg"

    def __init__(self, shape, matvec, rmatvec=None, dtype=None):
        self.shape, self.matvec, self.rmatvec = shape, matvec, rmatvec


def ascontiguousarray(data, dtype):
    return data if data._data.flags.c_contiguous and data.dtype == dtype else array(data, dtype)


class RawKernel:
    """Runs the source on the CPU, with fewer threads and blocks than it was launched with."""

    blocks = threads = 1

    def __init__(self, code, name, options):
        self.code, self.name = code, name

    def __call__(self, grid, block, args):
        traffic.launches += 1
        launch = compiled(self.code, self.name)
        launch(min(*grid, self.blocks), min(*block, self.threads), list(map(_inner, args)))


class CompileException(Exception):
    pass


def _generator(seed):
    rng = np.random.default_rng(seed)
    return SimpleNamespace(standard_normal=lambda size: ndarray(rng.standard_normal(size)))


def _module(name, **members):
    module = ModuleType(name)
    vars(module).update(members)
    return module


_FUNCTIONS = (
    "abs concatenate full_like max maximum minimum ones_like sign sqrt stack sum where zeros_like"
)
cupy = _module(
    "cupy",
    **{name: _lifted(getattr(np, name)) for name in _FUNCTIONS.split()},
    ndarray=ndarray,
    array=array,
    asarray=asarray,
    asnumpy=lambda v: v.get() if isinstance(v, ndarray) else np.asarray(v),
    reshape=lambda v, shape: ndarray(v._data.reshape(shape)),
    ascontiguousarray=ascontiguousarray,
    RawKernel=RawKernel,
    zeros=lambda shape, dtype=float: ndarray(np.zeros(shape, dtype)),
    empty=lambda shape: ndarray(np.full(shape, np.nan)),
    from_dlpack=lambda v: ndarray(np.from_dlpack(v)),
    linalg=SimpleNamespace(qr=_lifted(np.linalg.qr)),
    random=SimpleNamespace(default_rng=_generator),
    cuda=SimpleNamespace(
        runtime=SimpleNamespace(getDeviceCount=lambda: 1, getDevice=lambda: 0),
        compiler=SimpleNamespace(CompileException=CompileException),
        get_current_stream=lambda: SimpleNamespace(ptr=0),
    ),
)


def install(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", cupy)
    monkeypatch.setitem(sys.modules, "cupyx.scipy.sparse", _module("sparse", csr_matrix=csr_matrix))
    traffic.reads.clear()
    traffic.uploads.clear()
    return cupy
