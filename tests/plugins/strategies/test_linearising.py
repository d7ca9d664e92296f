"""What `sqp` and `barrier` both promise."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

from tests.plugins.strategies.programs import (
    DEGENERATE,
    first_order,
    is_kkt,
    program,
    quadric,
    random_program,
    stacked,
    violation,
)
from trframe import Solver, Status, minimize

SHIFTING = Solver(strategy={"name": "barrier", "shift_from": 1})
METHODS = pytest.mark.parametrize("method", [Solver(strategy="sqp"), "sqp", "barrier", SHIFTING])
DISK = quadric(2 * np.eye(2), [0, 0], -np.inf, 1)


def by_products(problem):
    hess, curved = problem["hess"], problem["constraints"][0]
    curved = NonlinearConstraint(
        curved.fun,
        curved.lb,
        curved.ub,
        curved.jac,
        lambda x, y, H=curved.hess: aslinearoperator(H(x, y)),
    )
    constraints = [curved, *problem["constraints"][1:]]
    return problem | {"hess": None, "hessp": lambda x, v: hess(x) @ v, "constraints": constraints}


@METHODS
@pytest.mark.parametrize("derivatives", [dict, first_order, by_products])
@pytest.mark.parametrize("seed", range(4))
def test_random_programs_keep_their_linear_constraints(method, derivatives, seed):
    problem, seen = random_program(seed), []
    watched = problem | {"fun": lambda x: seen.append(x) or problem["fun"](x)}
    result = minimize(**derivatives(watched), method=method)
    assert result.success and is_kkt(problem, result.x)
    rows = problem | {"constraints": problem["constraints"][1:]}
    takes_differences = "finite-difference" in str(result.solver)
    assert max(violation(rows, x) for x in seen) <= (1e-5 if takes_differences else 1e-8)
    assert np.abs(seen).max() <= 1
    J = stacked(problem, result.x)[1]
    assert np.abs(result.jac + np.concatenate(result.v) @ J).max() <= 1e-5


@METHODS
@pytest.mark.parametrize(
    ("unit", "row", "length"),
    [(1e6, 1, 1), (1, 1e-5, 1), (1e-2, 1e6, 1), (1, 1, 1e4), (1, 1, 1e-3)],
)
def test_any_units(method, unit, row, length):
    circle = quadric(2 * row / length**2 * np.eye(2), [0, 0], 25 * row, 25 * row)
    problem = program(0, np.array([3, 4]) * unit / length, np.array([1, -2]) * length, circle)
    result = minimize(**problem, method=method, tol=1e-8 * unit / max(length, 1))
    assert result.success and result.x / length == pytest.approx([-3, -4], abs=1e-3)


@pytest.mark.parametrize("name", DEGENERATE)
def test_auto_solves_degenerate_programs(name):
    problem, least = DEGENERATE[name]
    result = minimize(**problem)
    assert result.success and violation(problem, result.x) <= 1e-8
    assert result.fun == pytest.approx(least, abs=1e-5)


@METHODS
@pytest.mark.parametrize("derivatives", [dict, first_order])
@pytest.mark.parametrize("name", DEGENERATE)
def test_no_false_success_on_degenerate_programs(method, derivatives, name):
    problem, least = DEGENERATE[name]
    result = minimize(**derivatives(problem), method=method)
    if not result.success:
        assert result.status in (Status.INFEASIBLE, Status.NOT_FOUND, Status.ROUNDOFF)
    elif derivatives is dict:
        assert violation(problem, result.x) <= 1e-8 and result.fun == pytest.approx(least, abs=1e-5)
    else:
        assert is_kkt(problem, result.x)


@METHODS
@pytest.mark.parametrize("seed", range(3))
def test_a_warm_start_saves_iterations(method, seed):
    problem = random_program(seed)
    first = minimize(**problem, method=method)
    again = minimize(**problem, method=method, options={"warm_start": first})
    assert again.success and again.nit == 0
    tilt = np.full(8, 1e-3)
    near = problem | {
        "fun": lambda x: problem["fun"](x) + tilt @ x,
        "jac": lambda x: problem["jac"](x) + tilt,
    }
    moved = minimize(**near, method=method, options={"warm_start": first})
    assert is_kkt(near, moved.x) and moved.nit <= 5 and np.abs(moved.x - first.x).max() < 0.05


@METHODS
@pytest.mark.parametrize("derivatives", [dict, first_order])
def test_a_run_resumes_from_every_iteration(tmp_path, method, derivatives):
    problem = derivatives(random_program(1))
    whole, options = minimize(**problem, method=method), {"checkpoint": tmp_path / "run.npz"}
    for limit in range(1, whole.nit + 1):
        result = minimize(**problem, method=method, options=options | {"maxiter": limit})
    assert result.success and result.nit == whole.nit and np.array_equal(result.x, whole.x)


@METHODS
@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"maxiter": 2}, Status.MAX_ITERATIONS),
        ({"maxfev": 3}, Status.MAX_EVALUATIONS),
        ({"max_time": 1e-9}, Status.TIME_LIMIT),
    ],
)
def test_limits(method, options, status):
    problem = random_program(0)
    result = minimize(**problem, method=method, options=options)
    assert (result.success, result.status) == (False, status)
    assert result.nit <= options.get("maxiter", 3) and result.nfev <= options.get("maxfev", 99)
    assert result.status is Status.TIME_LIMIT or result.fun == problem["fun"](result.x)


@METHODS
def test_infeasible_is_not_unbounded(method):
    apart = quadric(2 * np.eye(2), [-6, 0], -np.inf, -8)
    result = minimize(**program(0, [0, 1], [0.3, 0.4], DISK, apart), method=method)
    assert result.status is Status.INFEASIBLE and result.constr_violation > 0.1
    assert "constraints[0]" in result.message and "constraints[1]" in result.message
    above = quadric(np.diag([-2, 0]), [0, 1], 0, np.inf)
    assert (
        minimize(**program(0, [0, -1], [0.3, 0.4], above), method=method).status is Status.UNBOUNDED
    )


@METHODS
def test_a_trial_that_is_not_finite_shortens_the_step(method):
    def logarithm(x):
        return np.log(x).sum() if (x > 0).all() else np.nan

    above = NonlinearConstraint(
        logarithm, 0, np.inf, lambda x: 1 / x, lambda x, y: np.diag(-y / x**2)
    )
    result = minimize(**program(0, [1, 100], [30, 5], above), method=method)
    assert result.success and result.x == pytest.approx([10, 0.1], rel=1e-5)


@METHODS
def test_fixed_variables_and_free_rows(method):
    free = quadric(np.eye(2), [1, 1], -np.inf, np.inf)
    problem = program(0, [-1, -1], [0, 0], DISK, free, bounds=Bounds([0.6, -5], [0.6, 5]))
    result = minimize(**problem, method=method)
    assert result.success and result.x[0] == 0.6 and result.x[1] == pytest.approx(0.8, abs=1e-6)


@METHODS
def test_a_pattern_that_grows(method):
    problem = random_program(2)

    def mask(x):
        return np.maximum(x, 0)

    cubes = NonlinearConstraint(
        lambda x: (mask(x) ** 3).sum(keepdims=True),
        -np.inf,
        0.5,
        lambda x: sparse.csr_array([3 * mask(x) ** 2]),
        lambda x, y: sparse.coo_array(np.diag(6 * y * mask(x))),
    )
    problem |= {"x0": np.full(8, -0.1), "constraints": [cubes, LinearConstraint(np.ones(8), -1, 1)]}
    result = minimize(**problem, method=method)
    cubes.jac = lambda x: np.array([3 * mask(x) ** 2])
    assert result.success and is_kkt(problem, result.x)


@METHODS
def test_a_wrong_jacobian_ends_the_run_soon(method):
    wrong = NonlinearConstraint(DISK.fun, 1, 1, lambda x: -DISK.jac(x))
    result = minimize(**program(np.eye(2), [1, 0], [2, 1], wrong) | {"hess": None}, method=method)
    assert not result.success and result.nit < 1000
