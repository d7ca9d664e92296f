import numpy as np
import pytest
from scipy import stats
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning, brentq

import trframe
from benchmarks.errors import beside_minos
from benchmarks.likelihoods import CURVES, LIKELIHOODS
from trframe import profile_intervals

ONE_SIGMA = stats.chi2.cdf(1, 1)
pytestmark = pytest.mark.filterwarnings("error::scipy.optimize.OptimizeWarning")


def solved(nll, x0, more=(), **given):
    result = trframe.minimize(nll, x0, **given)
    return profile_intervals(nll, result, **{"level": ONE_SIGMA} | dict(more) | given)


@pytest.mark.parametrize("make", CURVES + LIKELIHOODS)
def test_the_ends_are_those_of_minos(make):
    gap, ours, its = beside_minos(make(np.random.default_rng(7)))
    assert gap < 1e-3 and ours <= 2 * its


@pytest.mark.parametrize("seed", range(12))
def test_a_gaussian_in_any_units(seed):
    rng = np.random.default_rng(seed)
    units, R = 10.0 ** rng.uniform(-8, 8, 3), rng.normal(size=(3, 3))
    centre = units * rng.choice([0, 1, 1e6], 3)
    nll = lambda x: 1e4 + ((R @ ((x - centre) / units)) ** 2).sum() / 2  # noqa: E731
    jac = (lambda x: R.T @ R @ ((x - centre) / units) / units) if seed % 2 else None
    found = profile_intervals(nll, trframe.Result(x=centre, success=True), level=0.95, jac=jac)
    half = stats.norm.ppf(0.975) * units * np.linalg.inv(R.T @ R).diagonal() ** 0.5
    assert np.allclose([centre - found.lower, found.upper - centre] / half, 1, atol=1e-3)
    assert found.lower_found.all() and found.upper_found.all() and found.success


def test_a_curved_valley():
    found = solved(lambda x: x[0] ** 2 / 2 + (x[1] - x[0] ** 2) ** 2 / (2 * 0.05**2), [1, 1])
    # The profile of x₁ starts along x₀ = 0, which turns into a saddle.
    assert np.allclose([found.lower, found.upper], [[-1, -0.05], [1, 1 + 0.05**2 / 4]], atol=1e-3)


def test_a_curvature_that_fades():
    def nll(x):
        return x[0] ** 2 / 2 + np.exp(-20 * x[0] ** 2) * (x[1] - 300 * x[0] ** 4) ** 2 / 2

    found = solved(nll, [0.0, 0.0], {"variables": 0})
    assert np.allclose([found.lower, found.upper], [[-1], [1]], atol=1e-3)


def test_ends_on_a_bound_and_a_fixed_variable():
    def nll(p):
        assert p["a"] >= 0 and p["b"] >= 0 and p["c"] == 2
        return ((p["a"] - 0.5) ** 2 + (p["b"] + 1) ** 2 + p["c"] ** 2) / 2

    bounds = {"a": (0, None), "b": (0, None), "c": (2, 2)}
    found = solved(nll, {"a": 1, "b": 1, "c": 2}, bounds=bounds)
    assert found.lower == {"a": 0, "b": 0, "c": 2} and not any(found.lower_found.values())
    assert found.upper == pytest.approx({"a": 1.5, "b": 2**0.5 - 1, "c": 2}, abs=1e-4)
    assert "For a, the lower end is on a bound." in found.message and "fixed" in repr(found)


def test_ends_that_do_not_exist():
    found = solved(lambda x: (np.tanh(x[0]) - 0.5) ** 2 / 2 + x[1] ** 2 + 0 * x[2], [0, 1, 1])
    assert found.lower[0] == pytest.approx(np.arctanh(-0.5), abs=1e-3) and found.success
    assert found.upper.tolist()[::2] == [np.inf] * 2 and found.lower[2] == -np.inf
    assert found.upper_found.tolist() == [False, True, False]
    assert "For x[0], the upper end does not exist." in found.message


def test_only_a_sum_is_determined():
    found = solved(lambda x: (x[0] + x[1] - 1) ** 2 + x[2] ** 2 / 2, [0, 0, 1])
    assert np.allclose(found.upper, [np.inf, np.inf, 1], atol=1e-3)


def test_the_edge_of_the_functions_domain():
    def nll(x):
        if x[0] < 0.5:
            raise trframe.EvaluationError
        return (x[0] - 1) ** 2 / 2

    found = solved(nll, [2.0])
    assert found.lower == pytest.approx(0.5, abs=1e-4) and not found.lower_found[0]
    assert "undefined" in found.message and found.upper == pytest.approx(2)


@pytest.mark.parametrize(
    ("nll", "x0"),
    [
        (lambda x: 0.2 * (x[0] ** 2 - 1) ** 2 + 0.1 * x[0] + x[1] ** 2, [1.0, 1.0]),
        (lambda x: 0.2 * (x[1] ** 2 - 1) ** 2 + 0.1 * x[1] + (x[0] - x[1]) ** 2, [1.0, 1.0]),
    ],
)
def test_a_better_minimum_is_reported(nll, x0):
    with pytest.warns(OptimizeWarning, match="better minimum"):
        found = solved(nll, x0)
    assert not found.success and found.better.x[0] < -1 and found.better.success
    assert profile_intervals(nll, found.better).success


def test_a_result_of_another_function_is_no_minimum():
    result = trframe.minimize(lambda x: x @ x, [1.0, 1.0])
    with pytest.warns(OptimizeWarning, match="better minimum"):
        profile_intervals(lambda x: (x - 0.1) @ (x - 0.1), result)


def test_shares_that_sum_to_one():
    counts = np.array([12, 5, 3])
    nll = lambda x: -counts @ np.log(x)  # noqa: E731
    where = {"bounds": [(1e-9, 1)] * 3, "constraints": LinearConstraint(np.ones(3), 1, 1)}
    found = solved(nll, np.ones(3) / 3, **where)
    for k, lower, upper in zip(counts, found.lower, found.upper):
        rise = lambda q, k=k: stats.binom.logpmf(k, 20, k / 20) - stats.binom.logpmf(k, 20, q) - 0.5  # noqa: E731
        ends = brentq(rise, 1e-6, k / 20), brentq(rise, k / 20, 1 - 1e-6)
        assert (lower, upper) == pytest.approx(ends, abs=1e-4)


def test_a_nonlinear_constraint_cuts_an_interval_off():
    disk = NonlinearConstraint(lambda p: p["u"] ** 2 + p["v"] ** 2, -np.inf, 1)
    found = solved(
        lambda p: (p["u"] - 0.5) ** 2 / 2 + 2 * p["v"] ** 2, {"u": 0, "v": 0}, constraints=disk
    )
    assert found.lower == pytest.approx({"u": -0.5, "v": -0.5}, abs=1e-3)
    assert found.upper["u"] == pytest.approx(1, abs=1e-5) and not found.upper_found["u"]
    assert "where the constraints end" in found.message


T = np.arange(8.0)
Y = np.random.default_rng(0).normal(2 * T + 1, 0.3)


def line(t, slope, level):
    return slope * t + level


def test_a_straight_line_gives_the_intervals_of_students_t():
    exact = stats.linregress(T, Y)
    half = stats.t.ppf(0.975, 6) * np.array([exact.stderr, exact.intercept_stderr])
    upper = np.array([exact.slope, exact.intercept]) + half
    fit = trframe.curve_fit(line, T, Y)
    assert np.allclose(profile_intervals(line, fit, level=0.95).upper, upper, atol=1e-4)
    misses, slopes = lambda p: line(T, *p) - Y, lambda p: np.c_[T, 1 + 0 * T]
    result = trframe.least_squares(misses, [0, 0], bounds=([0, -9], [9, 9]))
    given = {"level": 0.95, "bounds": ([0, -9], [9, 9]), "jac": slopes, "absolute_sigma": False}
    assert np.allclose(profile_intervals(misses, result, **given).upper, upper, atol=1e-4)


def test_known_errors_of_the_data():
    fit = trframe.curve_fit(line, T, Y, {"slope": 1, "level": 0}, 0.3, absolute_sigma=True)
    misses = lambda p: (line(T, **p) - Y) / 0.3  # noqa: E731
    result = trframe.least_squares(misses, {"slope": 1, "level": 0})
    expected = {"level": fit[0]["level"] + fit[1][1, 1] ** 0.5}
    for function, one in (
        (line, fit),
        (misses, result),
        (lambda p: misses(p) @ misses(p) / 2, fit),
    ):
        found = profile_intervals(function, one, variables=["level"])
        assert found.upper == pytest.approx(expected, abs=1e-4)
    with pytest.warns(OptimizeWarning, match="absolute_sigma=False"):
        profile_intervals(lambda p: 100 * misses(p), result)


def test_the_choice_of_variables():
    def nll(p, unit):
        return (p["w"] @ p["w"] + abs(p["z"]) ** 2) / (2 * unit**2)

    result = trframe.minimize(nll, {"w": [1, 1], "z": 1j}, 2)
    ends = lambda chosen: profile_intervals(nll, result, variables=chosen, args=2).upper  # noqa: E731
    assert np.allclose(ends("w")["w"], [2, 2], atol=1e-3) and np.allclose(
        ends([3, 0]), 2, atol=1e-3
    )
    assert ends(["w[1]", "z"]) == pytest.approx({"w[1]": 2, "z": 2 + 2j}, abs=1e-3)
    with pytest.raises(ValueError, match="Did you mean 'w'"):
        ends(["W"])


@pytest.mark.parametrize("jac", [True, "jax", "torch"])
def test_other_sources_of_the_gradient(jac):
    pytest.importorskip("numpy" if jac is True else jac)
    value = lambda x: (x[0] ** 2 + (x[1] - x[0]) ** 2) / 2  # noqa: E731
    nll = (lambda x: (value(x), [2 * x[0] - x[1], x[1] - x[0]])) if jac is True else value
    assert np.allclose(solved(nll, [1.0, 1.0], jac=jac).upper, [1, 2**0.5], atol=1e-4)


def test_mistakes_in_the_call():
    nll = lambda x: x @ x  # noqa: E731
    result = trframe.minimize(nll, [1.0], bounds=[(-0.1, 1)])
    with pytest.warns(OptimizeWarning, match="was not given"):
        profile_intervals(nll, result)
    for given, text in (({"level": 95}, "level"), ({"bounds": [(1, 2)]}, "outside the bounds")):
        with pytest.raises(ValueError, match=text):
            profile_intervals(nll, result, **given)
    with pytest.raises(ValueError, match="no success"):
        profile_intervals(nll, trframe.minimize(nll, [1.0], options={"maxiter": 0}))


def test_a_minimum_at_the_far_end_of_a_constraint():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    found = solved(lambda x: 8 * (x - [2, 0]) @ (x - [2, 0]), [1.0, 1.0], constraints=circle)
    assert found.lower[0] == pytest.approx(1 - 1 / 64, abs=1e-5) and found.lower_found[0]
    assert found.upper[0] == pytest.approx(1) and not found.upper_found[0]
