import os
import signal
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.optimize
from scipy import sparse
from scipy.optimize import Bounds, rosen

from tests.helpers import equalities
from trframe import Solver, Status, minimize
from trframe._numerics.algorithms.simplex import simplex
from trframe._numerics.linalg.ldl import OrderedLDL
from trframe.core import Linear, _interrupts
from trframe.core._interrupts import running
from trframe.core._result import Stop
from trframe.plugins.models._exact import Evaluated


def interrupted_at(count):
    calls = []

    def fun(x):
        calls.append(x)
        if len(calls) == count:
            signal.raise_signal(signal.SIGINT)
        return rosen(x)

    return fun, calls


def test_ctrl_c_in_an_inner_run_ends_the_outer_one():
    inner, calls = interrupted_at(700)
    result = minimize(lambda y: (y[0] - 1) ** 2 + minimize(inner, [0.0, 0.0]).fun, [3.0])
    assert (result.success, result.status, len(calls)) == (False, Status.INTERRUPTED, 700)


def test_ctrl_c_passes_through_scipy():
    fun, calls = interrupted_at(300)
    with pytest.raises(KeyboardInterrupt):
        scipy.optimize.basinhopping(fun, [0, 0], 9, minimizer_kwargs={"method": Solver()})
    assert len(calls) == 300


@pytest.mark.parametrize("strategy", ["feasible", "barrier"])
def test_a_time_limit_cuts_a_projection_short(monkeypatch, strategy):
    """On a clock that only factorizations move."""
    factorizations, factorize = [], OrderedLDL.factorize
    monkeypatch.setattr(_interrupts.time, "monotonic", lambda: len(factorizations))
    monkeypatch.setattr(
        OrderedLDL, "factorize", lambda *a: (factorizations.append(1), factorize(*a))[1]
    )
    rng = np.random.default_rng(0)
    A = sparse.random_array((200, 400), density=0.01, rng=rng)
    result = minimize(
        lambda x: (x @ x, 2 * x),
        5 * rng.standard_normal(400),
        jac=True,
        bounds=Bounds(0, 1),
        constraints=equalities(A, A @ rng.random(400)),
        method=Solver(strategy=strategy, linear_solver="qdldl"),
        options={"max_time": 2.5},
    )
    assert result.status == Status.TIME_LIMIT and len(factorizations) == 3


@pytest.mark.parametrize("method", ["gltr", "steihaug", "lmtr"])
def test_a_time_limit_cuts_a_step_on_a_matrix_short(monkeypatch, method):
    """On a clock that only products move."""
    products, product = [], Evaluated.product
    monkeypatch.setattr(_interrupts.time, "monotonic", lambda: len(products))
    monkeypatch.setattr(Evaluated, "product", lambda *a: (products.append(1), product(*a))[1])
    d = np.logspace(-6, 0, 2000)
    result = minimize(
        lambda x: (x @ (d * x / 2 - 1e-9), d * x - 1e-9),
        np.zeros(len(d)),
        jac=True,
        hess=lambda x: sparse.diags_array(d),
        method=method,
        options={"max_time": 9.5, "gtol": 1e-15},
    )
    assert result.status == Status.TIME_LIMIT and len(products) == 10


@pytest.mark.parametrize("error", [Stop, KeyboardInterrupt])
def test_the_simplex_method_can_be_cut_short(error):
    rng, checks = np.random.default_rng(0), []

    def check():
        checks.append(1)
        if len(checks) == 2 and error is Stop:
            raise Stop(Status.TIME_LIMIT)
        if len(checks) == 2:
            signal.raise_signal(signal.SIGINT)

    A, ones = rng.standard_normal((200, 200)), np.ones(200)
    with running(SimpleNamespace(check_time=check)), pytest.raises(error):
        simplex(rng.standard_normal(200), Linear(A, -ones, ones, -ones, ones))
    assert len(checks) == 2 and signal.getsignal(signal.SIGINT) is signal.default_int_handler


def run_script(script):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, env=environment
    )
    assert done.stdout.strip() == "True", done.stderr


@pytest.mark.slow
def test_blas_threads_are_left_as_they_were():
    run_script("""
from concurrent.futures import ThreadPoolExecutor
from threadpoolctl import threadpool_info
from tests.helpers import ROSENBROCK
from trframe import minimize, solve_qp
def threads():
    return [info["num_threads"] for info in threadpool_info()]
before = threads()
with ThreadPoolExecutor(4) as pool:
    runs = list(pool.map(lambda i: minimize(**ROSENBROCK, bounds=[(-2, 0.8)] * 6), range(8)))
solve_qp([[-1, 0], [0, 1]], [1, 1], r_max=1, options={"maxiter": 1})
print(threads() == before and all(run.success for run in runs))
""")


@pytest.mark.slow
def test_a_thread_that_outlives_the_script():
    run_script("""
import threading, numpy as np
from trframe import Solver, minimize
def late():
    threading.main_thread().join()
    solver, w = Solver(backend={"name": "numba", "threads": 2}), np.linspace(1, 2, 300_000)
    print(minimize(lambda x: (x @ (w * x) / 2, w * x), w, jac=True, method=solver).success)
threading.Thread(target=late).start()
""")
