"""Solves some problems on a device and on the host, for `trframe device`."""

import math
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from ..api._minimize import minimize
from ..backends._fused import traffic
from ..core._result import Result
from ..sets import Box, Polyhedron, Simplex

_WARM_UP = 100  # variables of a first run, in which CuPy compiles its kernels
_BEYOND_CACHES, _COPIES = 1 << 25, 4  # entries
_AGREES = 1e-4  # each answer has an optimality of 1e-6, at a curvature of at least one


class Trial(NamedTuple):
    problem: str
    gpu_seconds: float
    cpu_seconds: float
    fault: str
    iterations: int = 0
    share_of_bandwidth: float = math.nan
    """What trframe's own kernels have moved, divided by what a plain copy could in that time."""


def trials(backend: Any, n: int) -> Iterator[Trial]:
    bandwidth = _bandwidth(backend, n)
    for (name, where), (_, small) in zip(cases(n), cases(_WARM_UP)):
        _solve(np.asarray, n, where, maxiter=2)  # loads numba, if this size takes it
        wanted, cpu_seconds = _solve(np.asarray, n, where)
        nit, share = 0, math.nan
        try:
            _solve(backend.vector, _WARM_UP, small)
            before = traffic.bytes
            found, seconds = _solve(backend.vector, n, where)
            nit, share = found.nit, (traffic.bytes - before) / (seconds * bandwidth)
            error = np.abs(backend.to_host(found.x) - wanted.x).max()
            fault = "" if error <= _AGREES else f"the answer differs from the CPU's by {error:.1e}"
            fault = fault if found.success else found.message
        except Exception as raised:
            seconds, fault = math.nan, f"{type(raised).__name__}: {raised}"
        yield Trial(name, seconds, cpu_seconds, fault, nit, share)


def _bandwidth(backend: Any, n: int) -> float:
    """The bytes that CuPy's own copy reads and writes in a second, on a vector beyond any cache."""
    v, times = backend.vector(np.zeros(min(_BEYOND_CACHES, 100 * n))), []
    for _ in range(3):
        started = time.perf_counter()
        copies = [backend.vector(v)[:1] for _ in range(_COPIES)]
        backend.to_host(copies[-1])  # waits for the device
        times.append(time.perf_counter() - started)
    return 16 * v.shape[0] * _COPIES / min(times)


def cases(n: int) -> Iterator[tuple[str, dict[str, Any]]]:
    A = sparse.diags_array([1.0] * 4, offsets=range(4), shape=(n - 3, n), format="csr")[::3]
    yield "unconstrained", {}
    yield "unconstrained, steihaug", {"method": "steihaug"}
    yield "bounds", {"constraints": Box(0, 0.5)}
    yield "simplex", {"constraints": Simplex(n / 10)}
    yield "sparse equalities", {"constraints": Polyhedron(A, 1, 1)}
    yield "equalities and bounds", {"constraints": Polyhedron(A, 1, 1, 0, 0.5)}
    ball = NonlinearConstraint(lambda x: x @ x / n, -np.inf, 0.05, lambda x: x * (2 / n))
    yield "a design", {"constraints": [Box(0, 0.5), ball]}


def _solve(place: Any, n: int, where: dict[str, Any], **options: Any) -> tuple[Result, float]:
    rng = np.random.default_rng(0)
    target, weights = place(rng.uniform(-0.5, 1, n)), place(rng.uniform(1, 30, n))

    def fun(x: Any) -> tuple[Any, Any]:
        pull, squares = weights * (x - target), x * x
        return pull @ (x - target) / 2 + squares @ squares / 4, pull + squares * x

    x0, started = place(np.zeros(n)), time.perf_counter()
    result = minimize(fun, x0, jac=True, options=options, **where)  # its test waits for the device
    return result, time.perf_counter() - started
