"""Starts at which a function is not finite, and functions that are not finite on a bound."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from trframe import Solver, Status, minimize
from trframe.core._starts import MOVED, nearby_starts
from trframe.sets import Box

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
GENERAL = ["auto", "sqp", "barrier", "augmented-lagrangian"]
LINEAR = [*GENERAL, "feasible"]
WEIGHTS = np.array([1.0, 2.0])


def solve(strategy, has_hessian, hess, **problem):
    solver = Solver(strategy=strategy)
    return minimize(method=solver, hess=hess if has_hessian else None, **problem)


@pytest.mark.parametrize("has_hessian", [True, False])
@pytest.mark.parametrize("strategy", LINEAR)
def test_a_start_on_a_bound_that_is_a_pole(strategy, has_hessian):
    result = solve(
        strategy,
        has_hessian,
        fun=lambda x: -WEIGHTS @ np.log(x),
        x0=np.zeros(2),
        jac=lambda x: -WEIGHTS / x,
        hess=lambda x: np.diag(WEIGHTS / x**2),
        bounds=Bounds(0, np.inf),
        constraints=LinearConstraint([[1, 1]], ub=6),
    )
    assert result.success and result.x == pytest.approx([2, 4], abs=1e-4)


@pytest.mark.parametrize("has_hessian", [True, False])
@pytest.mark.parametrize("strategy", LINEAR)
def test_a_finite_start_whose_projection_is_not(strategy, has_hessian):
    result = solve(
        strategy,
        has_hessian,
        fun=lambda p: p @ np.log(p),
        x0=np.full(6, 1 / 6),
        jac=lambda p: np.log(p) + 1,
        hess=lambda p: np.diag(1 / p),
        bounds=Bounds(0, 1),
        constraints=LinearConstraint([np.ones(6), np.arange(1, 7)], [1, 5], [1, 5]),
    )
    assert result.success and result.fun == pytest.approx(-1.367465, abs=2e-6)


@pytest.mark.parametrize("strategy", GENERAL)
def test_a_hessian_that_is_infinite_on_a_bound(strategy):
    target = np.array([2, 0.1])
    result = minimize(
        lambda v: (v - target) @ (v - target),
        [0.5, 0.5],
        method=Solver(strategy=strategy),
        jac=lambda v: 2 * (v - target),
        hess=lambda v: 2 * np.eye(2),
        bounds=Bounds(0, np.inf),
        constraints=NonlinearConstraint(
            lambda v: (v**1.5).sum(),
            -np.inf,
            1,
            lambda v: 1.5 * np.sqrt(v),
            lambda v, y: np.diag(0.75 * y[0] / np.sqrt(v)),
        ),
    )
    assert result.success and result.x == pytest.approx([0.999488, 0.008381], abs=1e-5)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("method", [None, "gltr"])
def test_zero_is_a_pole_without_bounds_and_the_result_says_that_it_moved(method, sign):
    result = minimize(
        lambda x: (sign * x - np.log(sign * x)).sum(),
        np.zeros(3),
        method=method,
        jac=lambda x: sign - 1 / x,
    )
    assert result.success and result.x == pytest.approx(sign * np.ones(3), abs=1e-4)
    assert MOVED in result.message


@pytest.mark.parametrize("strategy", GENERAL)
def test_a_constraint_with_a_pole_where_two_variables_are_equal(strategy):
    gap = NonlinearConstraint(lambda x: 1 / (x[0] - x[1]) ** 2, -np.inf, 1, "cs")
    result = minimize(lambda x: x @ x, [0, 0], method=Solver(strategy=strategy), constraints=gap)
    assert result.success and result.fun == pytest.approx(0.5, abs=1e-5)
    assert MOVED in result.message


def test_a_finite_start_is_kept():
    calls = []
    result = minimize(lambda x: calls.append(x.copy()) or (x - 1) @ (x - 1), np.zeros(2))
    assert not calls[0].any() and MOVED not in result.message


def test_a_function_that_is_nowhere_finite_is_tried_a_few_times():
    calls = []
    result = minimize(lambda x: calls.append(1) or np.nan, np.zeros(2), jac=lambda x: x)
    assert result.status == Status.NOT_FINITE and len(calls) < 12
    assert MOVED not in result.message and not result.x.any()


def test_nearby_starts_lie_inside_even_narrow_bounds():
    lower, upper = np.array([0, 0, -1e-9, 3]), np.array([np.inf, 1e-6, 0, 3])
    box, x0 = Box(lower, upper), np.array([0.0, 0, 0, 3])
    starts = np.array(list(nearby_starts(x0, box, lambda x: np.clip(x, lower, upper))))
    assert len(starts) > 2 and (starts[:, 3] == 3).all()
    assert ((lower < starts) & (starts < upper))[:, :3].all()


def test_a_resumed_run_still_says_that_it_moved(tmp_path):
    problem = {
        "fun": lambda x: (x - np.log(x)).sum(),
        "x0": np.zeros(3),
        "jac": lambda x: 1 - 1 / x,
    }
    options = {"checkpoint": tmp_path / "run.npz"}
    assert not minimize(**problem, options=options | {"maxiter": 1}).success
    result = minimize(**problem, options=options)
    assert result.success and MOVED in result.message
