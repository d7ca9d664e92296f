import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint

from trframe import Status, minimize
from trframe.sets import Ball, Custom, L1Ball

SETS = {"ball": Ball(1), "l1": L1Ball(1), "custom": Custom(Ball(1).project)}


@pytest.mark.parametrize("method", ["auto", "trspg", "pqn", "spg", "al-trspg"])
@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize("more", [[], [LinearConstraint([1, 1, 1], ub=9)]])
def test_no_evaluation_leaves_the_bounds(name, method, more):
    target, seen = np.array([2, -1, 1.5]), []

    def fun(x):
        seen.append(x.copy())
        return ((x - target) ** 2).sum()

    result = minimize(
        fun, [0.3] * 3, bounds=[(0, 1)] * 3, constraints=[SETS[name], *more], method=method
    )
    answer = [0.75, 0, 0.25] if name == "l1" else [0.8, 0, 0.6]
    assert result.success and result.x == pytest.approx(answer, abs=1e-5)
    assert np.min(seen) >= 0 and np.max(seen) <= 1
    assert result.jac + result.v[0] + result.v[-1] == pytest.approx(0, abs=1e-5)
    assert result.v[-1][[0, 2]] == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_each_projection_meets_the_conditions_of_the_nearest_point(seed):
    rng = np.random.default_rng(seed)
    target, bounds = (
        3 * rng.standard_normal(6),
        Bounds(-rng.random(6) / 2 + 0.1, 0.2 + rng.random(6)),
    )
    for exact in (Ball(1, rng.random(6) / 9), L1Ball(1.5, rng.random(6))):
        one, other = (
            minimize(
                lambda x: ((x - target) @ (x - target) / 2, x - target),
                np.zeros(6),
                jac=True,
                bounds=bounds,
                constraints=given,
            )
            for given in (exact, Custom(exact.project))
        )
        assert one.success and other.success and one.x == pytest.approx(other.x, abs=1e-6)
        assert exact.project(one.x + one.v[0]) == pytest.approx(one.x, abs=1e-6)
        assert np.clip(one.x + one.v[1], bounds.lb, bounds.ub) == pytest.approx(one.x, abs=1e-6)


@pytest.mark.parametrize("name", SETS)
def test_a_set_that_misses_the_bounds(name):
    result = minimize(np.sum, [0, 0], bounds=[(2, 3)] * 2, constraints=SETS[name])
    assert result.status == Status.INFEASIBLE and "the set and the bounds" in result.message
