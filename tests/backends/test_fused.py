"""The GPU's kernels: their own source runs on the CPU, and NVRTC compiles it."""

import ctypes
import os
import sysconfig
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse

from tests.backends import strict_cupy
from tests.backends.strict_cupy import RawKernel, ndarray, traffic
from trframe import minimize
from trframe.backends import NumpyBackend, _cuda_source, _fused
from trframe.backends._cupy import CupyBackend
from trframe.core import Point, scalars_for
from trframe.testing._device import cases

N = 1300


@pytest.fixture
def fresh():
    """Kernels are recorded, and checked, anew."""
    _fused._programs.cache_clear()
    yield
    _fused._programs.cache_clear()


@pytest.fixture
def with_threads(stand_in, fresh, monkeypatch):
    monkeypatch.setattr(RawKernel, "blocks", 5)
    monkeypatch.setattr(RawKernel, "threads", 4)


def operations(backend, u, v, w):
    """The answer of each operation that has a kernel."""
    lower, upper, block = backend.combine((-1, abs(w))), abs(w), backend.block(u, 6)
    for row in range(6):
        backend.store(block, row, (u, v, w)[row % 3], row + 0.5)
    old, new = Point(u, 0, v, v, 0), Point(w, 0, u, u, 0)
    A = sparse.random_array((70, u.shape[0]), density=0.005, rng=0, format="csr")
    times, transposed = backend.operator(A, u)
    yield backend.dots((u, v), (w, w))
    yield backend.norm_inf(v)
    yield backend.combine((2.0, u), (-1, v), (0.3, w))
    yield backend.store_pair(block, 2, 6, old, new)
    yield backend.block_dots(block, 5, u)
    yield backend.block_combine(block, np.arange(4.0), (0.5, w))
    yield backend.combine_into(block, 1, (1.0, u), (3.0, v))
    yield backend.clip(u, lower, upper)
    yield backend.free(u, lower, upper)
    yield backend.box_optimality(backend.clip(u, lower, upper), v, lower, upper)
    yield backend.knapsack(u, 0.3, v, lower, upper)
    yield transposed(times(u))


@pytest.mark.parametrize("n", [1, 7, N])
@pytest.mark.parametrize("spoilt", [None, np.nan, np.inf])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_each_agrees_with_numpy(with_threads, n, spoilt):
    vectors = np.random.default_rng(n).normal(size=(3, n))
    vectors[1, n // 2] = spoilt or 0.0
    pairs = (operations(b, *map(b.vector, vectors)) for b in (CupyBackend(), NumpyBackend()))
    for found, wanted in zip(*pairs, strict=True):
        found = found.get() if isinstance(found, ndarray) else found
        assert np.allclose(found, wanted, rtol=1e-12, atol=1e-12, equal_nan=True)


def solve(stand_in, where, n=N, **more):
    rng = np.random.default_rng(0)
    target, weights = rng.uniform(-0.5, 1, n), rng.uniform(1, 30, n)

    def fun(x):
        """It launches nothing, so the counts are trframe's own."""
        z = x._data if stand_in else x
        value, gradient = (
            weights @ (z - target) ** 2 / 2 + z @ z**3 / 4,
            weights * (z - target) + z**3,
        )
        return value, ndarray(gradient) if stand_in else gradient

    return minimize(fun, (stand_in or np).asarray(np.zeros(n)), jac=True, **where, **more)


@pytest.mark.parametrize(
    ("name", "launches", "reads"),
    [
        ("unconstrained", 8, 3),
        ("bounds", 20, 10),
        ("simplex", 150, 60),
        ("sparse equalities", 350, 8),
        ("equalities and bounds", 2000, 50),
    ],
)
@pytest.mark.slow
def test_launches_and_reads_in_an_iteration(stand_in, name, launches, reads):
    where, marks = dict(cases(N))[name], []
    solve(stand_in, where)  # the first use of a kernel checks it
    found = solve(
        stand_in, where, callback=lambda x: marks.append((traffic.launches, len(traffic.reads)))
    )
    assert found.success and np.abs(found.x.get() - solve(None, where).x).max() < 1e-5
    counts = np.median(np.diff(marks, axis=0), axis=0)
    assert counts[0] - 1 <= launches and counts[1] <= reads  # the callback's copy of x is one


def recurrence(s, product, u, v, t):
    ratio = s.over(s.dot(u, v), s.dot(u, u))
    w = product(s.combine((t, v), (-ratio, u)))
    return w * s.where(ratio > 0, 2.0, -ratio), [ratio, s.root(s.dot(w, w))]


def run_recurrence(backend):
    u, v = map(backend.vector, np.random.default_rng(0).normal(size=(2, 50)))
    w, numbers = scalars_for(backend, u).fused(recurrence)(lambda v: v[::2] + 1, u, v, 0.5)
    return np.append(backend.to_host(w), numbers)


def test_a_function_takes_one_launch_for_each_pass(with_threads):
    assert run_recurrence(CupyBackend()) == pytest.approx(run_recurrence(NumpyBackend()))
    traffic.launches, traffic.reads[:] = 0, []
    run_recurrence(CupyBackend())
    assert traffic.launches == 4 and len(traffic.reads) == 3  # with the product's own


@pytest.mark.parametrize("fault", ["mul", "where", "compiler"])
def test_a_faulty_kernel_gives_way_with_a_warning(stand_in, fresh, monkeypatch, fault):
    def refuse(*_):
        raise strict_cupy.CompileException("no such architecture")

    if fault == "compiler":
        monkeypatch.setattr(RawKernel, "__call__", refuse)
    else:
        wrong = {"mul": "{} * {} * 1.000001", "where": "{} == 0 ? {} : {}"}[fault]
        monkeypatch.setitem(_cuda_source._FORMULAS, fault, wrong)
    where = dict(cases(30))["sparse equalities"] | {"options": {"maxiter": 3}}
    with pytest.warns(UserWarning, match="CuPy's own operations take its place"):
        numbers, found = run_recurrence(CupyBackend()), solve(stand_in, where, 30)
    assert numbers == pytest.approx(run_recurrence(NumpyBackend()))
    assert found.x.get() == pytest.approx(solve(None, where, 30).x, abs=1e-9)


def test_a_branch_on_a_value_is_refused(stand_in):
    v = stand_in.asarray([1.0])
    with pytest.raises(TypeError, match="cannot branch"):
        scalars_for(CupyBackend(), v).fused(lambda s, v: v if s.dot(v, v) > 0 else -v)(v)


@pytest.fixture
def nvrtc():
    """From the package nvidia-cuda-nvrtc, which needs no GPU."""
    found = sorted(Path(sysconfig.get_path("purelib")).glob("nvidia/*/lib/libnvrtc*.so*"))
    if not found:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("nvidia-cuda-nvrtc is missing")
    library = [ctypes.CDLL(str(path), ctypes.RTLD_GLOBAL) for path in found][-1]

    def errors(source):
        program, size = ctypes.c_void_p(), ctypes.c_size_t()
        library.nvrtcCreateProgram(
            ctypes.byref(program), source.encode(), b"kernel.cu", 0, None, None
        )
        options = [o.encode() for o in (*_cuda_source.OPTIONS, "-arch=sm_80", "-std=c++11")]
        failed = library.nvrtcCompileProgram(program, 3, (ctypes.c_char_p * 3)(*options))
        library.nvrtcGetProgramLogSize(program, ctypes.byref(size))
        library.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
        library.nvrtcDestroyProgram(ctypes.byref(program))
        return log.value.decode() if failed else ""

    return errors


@pytest.mark.slow
def test_nvrtc_compiles_every_kernel(with_threads, nvrtc, monkeypatch):
    sources, make = set(), RawKernel.__init__
    monkeypatch.setattr(RawKernel, "__init__", lambda *a, **k: sources.add(a[1]) or make(*a, **k))
    list(operations(CupyBackend(), *map(CupyBackend().vector, np.ones((3, 9)))))
    for _, where in cases(40):
        assert solve(strict_cupy.cupy, where, 40).success
    assert "undefined" in nvrtc('extern "C" __global__ void f() { mistake(); }')
    assert len(sources) > 40 and [log for log in map(nvrtc, sources) if log] == []
