"""`EvaluationError`, in any function."""

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint, rosen, rosen_der, rosen_hess

from benchmarks.simulations.design import generator_at
from trframe import EvaluationError, Solver, Status, least_squares, minimize, root

START = np.array([-1.2, 1.0])
FUNCTIONS = {
    "fun": rosen,
    "jac": rosen_der,
    "hess": rosen_hess,
    "hessp": lambda x, v: rosen_hess(x) @ v,
    "c": lambda x: x @ x,
    "J": lambda x: 2 * x,
    "bends": lambda x, v: 2 * v[0] * np.eye(2),
}


def failing(function, fails, failed):
    def wrapped(x, *rest):
        if fails(x):
            failed.add(x.tobytes())
            raise EvaluationError("the mesh is tangled")
        return function(x, *rest)

    return wrapped


def at_times(x):
    return not np.array_equal(x, START) and generator_at(np.array(x)).random() < 0.2


@pytest.mark.parametrize("strategy", ["feasible", "sqp", "barrier", "augmented-lagrangian"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_fifth_of_the_points_fail(name, strategy):
    f = FUNCTIONS | {name: failing(FUNCTIONS[name], at_times, failed := set())}
    second = {"hess": "hess", "bends": "hess", "hessp": "hessp"}.get(name)
    disk = NonlinearConstraint(f["c"], -np.inf, 3, f["J"], f["bends"] if second else None)
    if strategy == "feasible" and name in ("c", "J", "bends"):
        strategy = "sequential-convex" if name != "bends" else "auto"
    given = {key: f[key] for key in ("fun", "jac", second) if key}
    where = {} if strategy == "feasible" else {"constraints": disk}
    result = minimize(x0=START, **given, **where, method=Solver(strategy=strategy))
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-4)
    assert result.nfail >= len(failed) > 0


@pytest.mark.parametrize("workers", [None, map])
def test_differences_go_round_a_failure(workers):
    fun = failing(rosen, lambda x: at_times(x) and at_times(2 * x), failed := set())
    result = minimize(fun, START, options={"workers": workers})
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-3)
    assert result.nfail >= len(failed) > 0


@pytest.mark.parametrize("name", ["fun", "jac"])
@pytest.mark.parametrize("n", [2, 30])
@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_wall_of_failures_is_named(name, n, is_constrained):
    given = {"fun": lambda x: (x - 1) @ (x - 1), "jac": lambda x: 2 * (x - 1)}
    given[name] = failing(given[name], lambda x: x.mean() > 0.5, set())
    if is_constrained:
        given["constraints"] = NonlinearConstraint(lambda x: x @ x, -np.inf, n, lambda x: 2 * x)
    result = minimize(**given, x0=np.zeros(n), bounds=Bounds(-2, 2))
    assert not result.success and result.nfail > 0 and result.x.mean() == pytest.approx(0.5, 1e-2)
    assert "the mesh is tangled" in result.message
    assert "ound-off" not in result.message and "gradient" not in result.message


@pytest.mark.parametrize("name", ["fun", "jac", "c", "J"])
def test_a_model_that_never_runs(name):
    f = FUNCTIONS | {name: failing(FUNCTIONS[name], lambda x: True, set())}
    disk = NonlinearConstraint(f["c"], -np.inf, 3, f["J"])
    result = minimize(f["fun"], START, jac=f["jac"], constraints=disk)
    assert result.status is Status.NOT_FINITE and "the mesh is tangled" in result.message


@pytest.mark.parametrize("solve", [least_squares, root])
def test_fits_and_roots(solve):
    result = solve(failing(np.log, lambda x: x[0] <= 0, failed := set()), [30.0])
    assert result.success and result.x == pytest.approx([1]) and result.nfail >= len(failed) > 0


def test_a_run_without_failures_counts_none():
    assert minimize(rosen, START).nfail == 0
