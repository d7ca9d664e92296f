"""A run that starts at the solution of a problem nearly like its own."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from trframe import Result, minimize

STEPS, H = 200, 0.05


def pendulum(angle, gravity):
    """Predictive control, with an angle, a speed and a bounded force at each step."""
    first, eye = np.eye(1, STEPS)[0], sparse.eye_array(STEPS)
    shift = sparse.eye_array(STEPS, k=-1)
    weights = np.repeat([10.0, 1, 0.1], STEPS)

    def defects(x):
        q, v, u = x.reshape(3, -1)
        pull = gravity * np.sin(q) + u
        return np.r_[q - shift @ q - angle * first - H * v, v - shift @ v - H * pull]

    def jacobian(x):
        bend = sparse.diags_array(-H * gravity * np.cos(x[:STEPS]))
        blocks = [[eye - shift, -H * eye, None], [bend, eye - shift, -H * eye]]
        return sparse.block_array(blocks, format="csr")

    def hessian(x, y):
        return sparse.diags_array(
            np.r_[H * gravity * y[STEPS:] * np.sin(x[:STEPS]), np.zeros(2 * STEPS)]
        )

    limits = np.repeat([np.inf, 1.0, 2.0], STEPS)
    return {
        "fun": lambda x: x @ (weights * x) / 2,
        "jac": lambda x: weights * x,
        "hess": lambda x: sparse.diags_array(weights),
        "bounds": Bounds(-limits, limits),
        "constraints": NonlinearConstraint(defects, 0, 0, jacobian, hessian),
    }


def cold(problem):
    result = minimize(**problem, x0=np.zeros(3 * STEPS))
    assert result.success and abs(problem["constraints"].fun(result.x)).max() < 1e-8
    return result


@pytest.mark.parametrize("has_multipliers", [False, True])
@pytest.mark.parametrize("move", [1.001, 0.999])
def test_a_small_move_of_the_parameters_takes_few_iterations(move, has_multipliers):
    before, problem = cold(pendulum(2.0, 1.5)), pendulum(2.0 * move, 1.5 * move)
    options = {"warm_start": before} if has_multipliers else {}
    result, reference = minimize(**problem, x0=before.x, options=options), cold(problem)
    assert result.success and result.x == pytest.approx(reference.x, abs=1e-3)
    assert result.nit <= reference.nit / 2


@pytest.mark.parametrize("size", [0, 1, 1e6])
def test_a_warm_start_that_does_not_fit_costs_little_more_than_a_cold_one(size):
    other, problem = cold(pendulum(-2.0, 1.5)), pendulum(2.0, 1.5)
    wrong = Result(x=other.x, v=[size * v for v in other.v])
    result, reference = (
        minimize(**problem, x0=other.x, options={"warm_start": wrong}),
        cold(problem),
    )
    assert result.success and result.fun == pytest.approx(reference.fun, rel=1e-6)
    assert result.nit <= 2 * reference.nit + 10
