import subprocess
import sys
import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds

from tests.helpers import equalities
from trframe import Solver, minimize
from trframe.backends import _numba
from trframe.problems._equalities import rosenbrock_gradient, rosenbrock_value
from trframe.sets import Simplex


@pytest.mark.parametrize("kind", ["free", "rows", "bounds", "simplex"])
@pytest.mark.parametrize("n", [37, 250_001])
def test_the_iterates_are_numpys(kind, n, monkeypatch):
    monkeypatch.setattr(_numba, "_SHORT", 0)  # so that the kernels see short vectors too
    rng = np.random.default_rng(0)
    x0, A = rng.random(n), rng.standard_normal((3, n))
    where = {
        "rows": {"constraints": equalities(A, A @ x0)},
        "bounds": {"bounds": Bounds(0, 0.9)},
        "simplex": {"constraints": Simplex(n / 2)},
    }
    paths = [], []
    for path, backend in zip(paths, ("numpy", {"name": "numba", "threads": 3})):
        solver = Solver("lbfgs", backend=backend)
        minimize(
            rosenbrock_value,
            x0,
            method=solver,
            jac=rosenbrock_gradient,
            callback=path.append,
            options={"maxiter": 7},
            **where.get(kind, {}),
        )
    assert len(paths[0]) >= 5 and np.abs(np.subtract(*paths)).max() < 1e-8


@pytest.mark.parametrize("memory", [3, 12])
def test_an_iteration_allocates_a_fixed_few_vectors(memory):
    n, peaks = 100_000, []
    weights, buffer = np.linspace(1, 99, n), np.empty(n)

    def fun(x):
        return x @ np.multiply(weights, x, out=buffer) / 2, buffer

    def measure(_):
        now, peak = tracemalloc.get_traced_memory()
        peaks.append((peak - now) / (8 * n))
        tracemalloc.reset_peak()

    solver = Solver({"name": "lbfgs", "memory": memory}, backend="numba")
    minimize(fun, np.ones(n), method=solver, jac=True, options={"maxiter": 3})  # loads the kernels
    tracemalloc.start()
    minimize(fun, np.ones(n), method=solver, jac=True, callback=measure, options={"maxiter": 25})
    tracemalloc.stop()
    *usual, of_noise_test = sorted(peaks[2:])
    assert len(peaks) == 25 and max(usual) < 3.5 and of_noise_test < 7


def test_a_small_problem_loads_nothing_heavy():
    script = """
import sys, trframe
trframe.minimize(lambda x: x @ x, [1.0, 2.0], bounds=[(1, 2)] * 2)
print(*{"numba", "pyamg", "highspy", "rich", "matplotlib", "mpi4py"} & set(sys.modules))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "\n"
