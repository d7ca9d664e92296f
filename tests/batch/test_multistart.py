import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import trframe

HIMMELBLAU = [[-3.779310, -3.283186], [-2.805118, 3.131312], [3, 2], [3.584428, -1.848126]]


def himmelblau(x):
    a, b = x.T
    return (a * a + b - 11) ** 2 + (a + b * b - 7) ** 2


def camel(x, unit=1.0):
    a, b = x.T
    return unit * ((4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2)


@pytest.mark.parametrize("vectorized", [True, False])
def test_minima_of_equal_value_are_told_apart(vectorized):
    result = trframe.multistart(himmelblau, [(-5, 5)] * 2, vectorized=vectorized)
    assert np.array(sorted(one.x.tolist() for one in result.minima)) == pytest.approx(
        np.array(HIMMELBLAU), abs=1e-5
    )
    assert result.success and sum(one.count for one in result.minima) == 64


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_six_humps_come_in_order(unit):
    result = trframe.multistart(
        camel, [(-3, 3), (-2, 2)], starts=100, args=(unit,), vectorized=True
    )
    values = [one.fun / unit for one in result.minima]
    assert values == pytest.approx(np.repeat([-1.0316285, -0.2154638, 2.1042503], 2))
    assert isinstance(result, trframe.Result) and (result.x == result.minima[0].x).all()
    assert "success" in repr(result) and result.status is result.minima[0].status


def test_a_flat_minimum_counts_once():
    assert (
        len(trframe.multistart(lambda x: ((x - 1) ** 4).sum(), [(-3, 3)] * 2, starts=16).minima)
        == 1
    )


def test_minima_that_only_a_constraint_separates():
    outside = NonlinearConstraint(lambda x: x[0] ** 2, 1, np.inf)
    result = trframe.multistart(
        lambda x, c: c * x @ x, [(-3, 3)] * 2, args=(2,), constraints=outside, starts=16
    )
    assert sorted(one.x[0] for one in result.minima) == pytest.approx([-1, 1])


def test_the_seed_decides_the_starts():
    def counts(seed):
        found = trframe.multistart(himmelblau, [(-5, 5)] * 2, seed=seed, vectorized=True)
        return [one.x.tolist() for one in found.minima]

    assert counts(1) == counts(1) != counts(2)


def test_starts_of_ones_own_need_no_bounds_and_the_result_starts_a_solve():
    result = trframe.multistart(himmelblau, None, starts=[[3, 3], [-3, 3], [4, 2]])
    assert sorted(one.count for one in result.minima) == [1, 2]
    assert trframe.minimize(himmelblau, [0, 0], options={"warm_start": result}).x == pytest.approx(
        result.x
    )


def test_without_a_success_the_best_failure_is_returned():
    result = trframe.multistart(himmelblau, [(-5, 5)] * 2, starts=8, options={"maxiter": 1})
    assert not result.success and result.minima == [] and "8 MAX_ITERATIONS" in result.message


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"bounds": [(0, None), (0, 1)]}, "bounds must be finite"),
        ({"bounds": None}, "bounds must be finite"),
        ({"starts": 0}, "starts must be a positive number"),
        ({"starts": [1.0, 2.0]}, "starts must be a positive number"),
    ],
)
def test_mistakes(given, text):
    with pytest.raises(ValueError, match=text):
        trframe.multistart(himmelblau, **{"bounds": [(0, 1)] * 2} | given)
