"""A run that cannot succeed ends soon, and its message names the cause."""

import numpy as np
import pytest
from scipy.optimize import rosen, rosen_der, rosen_hess

from tests.helpers import FREE, definite
from trframe import Solver, minimize


@pytest.mark.parametrize("method", ["auto", "gltr", "trspg", "sqp"])
def test_a_kink_ends_the_run_soon(method):
    result = minimize(
        lambda x: abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2), [-1.2, 1], method=method
    )
    assert not result.success and "not smooth" in result.message and result.nfev < 2000


def test_a_kink_is_named_with_a_gradient_too():
    t = np.linspace(0, 1, 9)
    result = minimize(
        lambda x: np.abs(x[0] + x[1] * t - t**2).sum(),
        [1.0, 2.0],
        jac=lambda x: np.sign(x[0] + x[1] * t - t**2) @ np.c_[t**0, t],
    )
    assert not result.success and "not smooth" in result.message and result.nfev < 2000


@pytest.mark.parametrize("method", FREE[:2])
def test_a_rounded_corner_is_no_kink(method):
    t = np.linspace(0, 1, 9)
    result = minimize(
        lambda x: np.hypot(x[0] + x[1] * t - t**2, 1e-4).sum(), [1.0, 2.0], method=method
    )
    assert result.success


@pytest.mark.parametrize("seed", range(4))
def test_a_kink_in_a_constraint_is_named(seed):
    rng, n = np.random.default_rng(seed), 8 + seed % 3
    C, gains = definite(rng, n), rng.standard_normal(n) / 10
    constraints = [
        {"type": "eq", "fun": np.sum},
        {"type": "ineq", "fun": lambda w: 1 - w @ C @ w},
        {"type": "ineq", "fun": lambda w: 1 - np.abs(w).sum()},
    ]
    result = minimize(lambda w: -gains @ w, np.full(n, seed % 2 / n), constraints=constraints)
    assert not result.success and result.nfev < 10_000
    assert "constraints[2] (row 0), seems not smooth" in result.message


@pytest.mark.parametrize("more", [{}, {"hess": rosen_hess}, {"method": Solver(strategy="sqp")}])
def test_a_gradient_that_lacks_a_term_is_named(more):
    result = minimize(lambda x: rosen(x) + x @ x, [-1.2, 1, 0.5], jac=rosen_der, **more)
    assert not result.success and result.nfev < 1000
    assert "disagrees" in result.message and "check_derivatives" in result.message


@pytest.mark.parametrize("strategy", ["feasible", "sqp"])
def test_nan_at_trial_points_is_named(strategy):
    with np.errstate(invalid="ignore"):
        result = minimize(
            lambda x: (np.sqrt(x) + x).sum(), [1, 2], method=Solver(strategy=strategy)
        )
    assert not result.success and "NaN" in result.message and "bounds" in result.message
    assert "gradient" not in result.message


@pytest.mark.parametrize("seed", range(3))
def test_kinks_in_many_variables_end_the_run(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.normal(size=(100, 30)), rng.normal(size=100)
    result = minimize(lambda x: np.mean((A @ x - b) ** 2) / 2 + 0.1 * abs(x).sum(), np.zeros(30))
    assert not result.success and "not smooth" in result.message and result.nit < 1000


@pytest.mark.parametrize("limit", [{"maxfev": 5000}, {"maxiter": 30}])
def test_a_limit_first_says_what_the_run_knows(limit):
    with np.errstate(all="ignore"):
        message = minimize(lambda x: np.sum(np.sqrt(x) + 2 * x), [2, 3, 1], options=limit).message
    assert message.index("limit") < message.index("NaN or infinite") < message.index("Raise")
