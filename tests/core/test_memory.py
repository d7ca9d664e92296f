"""Long vectors are freed when a call returns, and not whenever the garbage collector next runs."""

import gc
import tracemalloc

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from tests.helpers import equalities
from trframe import Solver, minimize, solve_trs
from trframe.sets import Simplex

N = 60_000
WEIGHTS = np.linspace(1, 9, N)
ROWS = sparse.eye_array(N // 2, N) + sparse.eye_array(N // 2, N, k=1)
SECOND = {"hessp": lambda x, v: WEIGHTS * v}
CALLS = {
    "lbfgs": {},
    "numba": {"method": Solver(backend="numba")},
    "gltr": SECOND,
    "hess": {"hess": lambda x: sparse.diags_array(WEIGHTS)},
    "differences": {"method": "steihaug"},
    "bounds": {"bounds": Bounds(0.5, 2)},
    "rows": {"constraints": equalities(ROWS, np.ones(N // 2))},
    "simplex": {"constraints": Simplex(N), **SECOND},
    "nonlinear": {"constraints": NonlinearConstraint(lambda x: x @ x, N, N, lambda x: 2 * x)},
}


def vectors_left_by(call):
    call()  # imports, and compiled kernels, may stay
    gc.disable()
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[0] / (8 * N)
    finally:
        tracemalloc.stop()
        gc.enable()


@pytest.mark.parametrize("name", CALLS)
def test_minimize_leaves_nothing(name):
    def fun(x):
        return x @ (WEIGHTS * x) / 2, WEIGHTS * x

    arguments = {"jac": True, "options": {"maxiter": 4}} | CALLS[name]
    assert vectors_left_by(lambda: minimize(fun, np.ones(N), **arguments)) < 0.5


@pytest.mark.parametrize("method", ["gltr", "steihaug"])
@pytest.mark.parametrize("more", [{}, {"A": ROWS}, {"M": sparse.diags_array(WEIGHTS), "A": ROWS}])
def test_solve_trs_leaves_nothing(method, more):
    H = sparse.diags_array(WEIGHTS)
    assert vectors_left_by(lambda: solve_trs(H, np.ones(N), 1.0, method=method, **more)) < 0.5
