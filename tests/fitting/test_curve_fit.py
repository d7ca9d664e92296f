import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeWarning

from trframe import Solver, curve_fit
from trframe.problems._nist import MODELS, digits, regression
from trframe.sets import Ball

T = np.linspace(0, 3, 30)
NOISE = np.random.default_rng(0).normal(0, 0.02, 30)
Y = 2 * np.exp(-1.3 * T) + NOISE


def decay(t, a, k):
    return a * np.exp(-k * t)


def decay_jac(t, a, k):
    return np.c_[np.exp(-k * t), -t * decay(t, a, k)]


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("decades", [0, 4])
def test_nist(data, name, decades):
    p = regression(name)
    unit = 10 ** np.random.default_rng(list(name.encode())).uniform(
        -decades, decades, len(p.certified)
    )
    for start in p.starts:
        with np.errstate(all="ignore"):
            found, covariance = curve_fit(
                lambda x, *b: p.model(x, *b / unit), p.x, p.y, start * unit
            )
        assert digits(found / unit, p.certified) >= 4
        assert digits(covariance.diagonal() ** 0.5 / unit, p.deviations) >= 3 or name == "Lanczos1"


@pytest.mark.parametrize(
    ("f", "truth", "start", "bounds"),
    [
        (lambda t, a: a * t, [2e-12], [4e-12], (0, np.inf)),
        (lambda t, a: a * t, [2e-12], [1], (0, np.inf)),
        (
            lambda t, r, s: s * (1 - np.exp(-1e4 * t / r)),
            [9e3, 1e-3],
            [5e4, 3e-3],
            (0, [5e4, 3e-3]),
        ),
        (lambda t, a: a, [4], [1e-11], (-np.inf, np.inf)),
        (decay, [2, 1.3], [1e-11, 1], (-np.inf, np.inf)),
        (decay, [2, 1.3], [0, 0], (0, np.inf)),
        (decay, [2e-20, 1.3], [1, 1], (-np.inf, np.inf)),
        (decay, [2e20, 1.3], [1e19, 1], (-np.inf, np.inf)),
        (
            lambda t, a, c: np.exp(-((t + 1.7e9 - c) ** 2)) * a,
            [2, 1.7e9 + 1],
            [1, 1.7e9 + 1.4],
            None,
        ),
    ],
)
def test_awkward_sizes(f, truth, start, bounds):
    with np.errstate(all="ignore"):
        found = curve_fit(f, T, f(T, *truth) + 0 * T, start, bounds=bounds)[0]
    assert found == pytest.approx(truth, rel=1e-6, abs=0)
    assert f(T, *found) == pytest.approx(f(T, *truth), rel=1e-4, abs=0)


def test_a_parameter_that_is_exactly_zero():
    y, A = 2 + 0.01 * (T - 1.5) ** 3, np.c_[T**0, (T - 1.5) ** 2]
    found, covariance = curve_fit(lambda t, a, b: a + b * (t - 1.5) ** 2, T, y)
    assert found == pytest.approx([2, 0], abs=1e-8)
    assert covariance == pytest.approx(np.linalg.inv(A.T @ A) * ((y - 2) @ (y - 2)) / 28, rel=1e-4)


@pytest.mark.parametrize("f", [decay, lambda t, a, k: decay(t, a, k).astype(np.float32)])
def test_single_precision(f):
    found = curve_fit(f, T.astype(np.float32), Y.astype(np.float32))[0]
    assert found == pytest.approx(curve_fit(decay, T, Y)[0], rel=1e-4)


@pytest.mark.parametrize("sigma", [None, 0.1, 1 + T, 0.5 ** np.abs(T - T[:, None])], ids=range(4))
@pytest.mark.parametrize("absolute", [False, True])
@pytest.mark.parametrize("jac", [None, decay_jac])
def test_sigma_as_in_scipy(sigma, absolute, jac):
    given = {"sigma": sigma, "absolute_sigma": absolute, "jac": jac, "full_output": True}
    ours = curve_fit(decay, T, Y, **given)
    its = scipy.optimize.curve_fit(decay, T, Y, **given | {"jac": None})
    for a, b in ((ours[0], its[0]), (ours[1], its[1]), (ours[2]["fvec"], its[2]["fvec"])):
        assert a == pytest.approx(b, abs=1e-3 * np.abs(b).max())
    assert ours[4] in (1, 2, 3, 4) and "Solved" in ours[3]


@pytest.mark.parametrize("library", ["jax", "torch"])
def test_automatic_jacobians(library):
    pytest.importorskip(library)
    found = curve_fit(lambda t, a, k: a * np.e ** (-k * t), T, Y, sigma=1 + T, jac=library)
    for ours, wanted in zip(found, curve_fit(decay, T, Y, sigma=1 + T)):
        assert ours == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("strategy", ["auto", "barrier"])
@pytest.mark.parametrize(
    ("given", "inner", "slope"),
    [
        ({"bounds": (0, [9, 1.2])}, lambda a: (a, 1.2), lambda a: 0),
        ({"constraints": LinearConstraint([1, 1], ub=3)}, lambda a: (a, 3 - a), lambda a: -1),
        (
            {"constraints": NonlinearConstraint(lambda p: p @ p, 0, 4)},
            lambda a: (a, (4 - a * a) ** 0.5),
            lambda a: -a / (4 - a * a) ** 0.5,
        ),
    ],
)
def test_the_covariance_is_that_of_the_eliminated_model(given, inner, slope, strategy):
    found, covariance = curve_fit(decay, T, Y, method=Solver(strategy=strategy), **given)
    (a,), variance = scipy.optimize.curve_fit(lambda t, a: decay(t, *inner(a)), T, Y, [1.7])
    tangent = np.array([1, slope(a)])
    assert found == pytest.approx(inner(a), rel=1e-4)
    assert covariance == pytest.approx(variance * np.outer(tangent, tangent), rel=1e-2, abs=1e-12)


def test_a_ball_counts_only_where_it_is_active():
    found, covariance = curve_fit(decay, T, Y, constraints=Ball(2))
    assert found @ covariance @ found < 1e-6 * covariance.trace()
    free = curve_fit(decay, T, Y)[1]
    assert curve_fit(decay, T, Y, constraints=Ball(9))[1] == pytest.approx(free, rel=1e-3)


@pytest.mark.parametrize(
    ("f", "names", "known"),
    [
        (lambda t, gain, size, k: decay(t, gain * size, k), "parameters gain, size,", 2),
        (lambda t, k, unused, a: decay(t, a, k), "parameter unused,", 0),
    ],
)
def test_an_undetermined_parameter_is_named(f, names, known):
    with pytest.warns(OptimizeWarning, match=names):
        covariance = curve_fit(f, T, Y)[1]
    assert np.isinf(covariance[1, 1])
    assert covariance[known, known] == pytest.approx(curve_fit(decay, T, Y)[1][1, 1], rel=1e-3)


def test_points_with_nan_are_left_out():
    t, y, keep = T.copy(), Y.copy(), ~np.isin(np.arange(30), [3, 7])
    t[3] = y[7] = np.nan
    found = curve_fit(decay, t, y, sigma=np.diag(1 + T), nan_policy="omit")[0]
    assert found == pytest.approx(curve_fit(decay, T[keep], Y[keep], sigma=(1 + T[keep]) ** 0.5)[0])


def test_pandas():
    pd = pytest.importorskip("pandas")
    table = pd.DataFrame({"t": T, "y": np.where(T == 0, np.nan, Y)})
    found = curve_fit(lambda d, a, k: decay(d["t"], a, k), table[["t"]], table.y, nan_policy="omit")
    assert found[0] == pytest.approx(curve_fit(decay, T[1:], Y[1:])[0])


def test_a_failure_raises_with_the_best_point():
    with pytest.raises(RuntimeError, match="not found: The evaluation limit") as error:
        curve_fit(decay, T, Y, maxfev=2)
    assert error.value.trframe_result.nfev == 2


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"xdata": np.where(T > 2.9, np.nan, T)}, "xdata has NaN or infinity, at the point 29"),
        ({"ydata": np.where(T == 0, np.nan, Y)}, "ydata has NaN"),
        ({"ydata": Y[1:]}, "xdata and ydata"),
        ({"ydata": Y[:1]}, "xdata and ydata"),
        ({"ydata": Y[:, None]}, "xdata and ydata"),
        ({"xdata": [], "ydata": []}, "ydata is empty"),
        ({"sigma": T[1:]}, "sigma has the shape"),
        ({"sigma": T}, "sigma must be positive"),
        ({"sigma": np.ones((30, 30))}, "positive definite"),
        ({"f": lambda t, a: np.where(t > 0, a, np.inf)}, "f is not finite at the start p0"),
        ({"f": lambda t, *p: t}, "Give p0"),
        ({"nan_policy": "propagate"}, "nan_policy"),
        ({"maxfevs": 3}, "Did you mean 'max_nfev'"),
    ],
)
def test_bad_input_is_named(given, cause):
    with pytest.raises(ValueError, match=cause):
        curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | given)


@pytest.mark.parametrize(
    ("f", "t", "truth", "p0"),
    [
        (
            lambda t, a, b, c: a * np.exp(-b * t) + c,
            np.arange(40.0, 61),
            (500, 0.05, 2),
            (1, 0.1, 1),
        ),
        (lambda t, a, b, c: a * np.exp(-b * t) + c, np.arange(21) / 2, (500, 0.05, 2), (1, 0.1, 1)),
        (lambda t, a, b, c: a * t**b + c, np.arange(1.0, 21), (25, -0.075, 3), (1, 1, 1)),
    ],
)
def test_a_valley_that_runs_to_infinity_is_followed_past_it(f, t, truth, p0):
    with np.errstate(over="ignore"):
        assert curve_fit(f, t, f(t, *truth), p0)[0] == pytest.approx(truth, rel=1e-5)


@pytest.mark.parametrize("jac", [None, "jax", "torch"])
def test_one_number_stands_for_all_of_ydata(jac):
    if jac:
        pytest.importorskip(jac)
    t, y = np.arange(5.0), np.array([0.1, 1.9, 4.2, 5.9, 8.0])
    found = curve_fit(lambda data, a: a * data[0] - data[1], [t, y], 0, jac=jac)
    for ours, its in zip(found, scipy.optimize.curve_fit(lambda t, a: a * t, t, y)):
        assert ours == pytest.approx(its, rel=1e-5)


def test_the_first_steps_seldom_leap_across_a_pole():
    """With b < −1 the pole lies among the data, where the fit has true local minima."""

    def saturation(t, a, b, c):
        return a * t / (b + t) + c

    t = np.linspace(1, 50, 21)
    truths = 10 ** np.random.default_rng(0).uniform([0, 0, -0.5], [2.5, 1.5, 1], (30, 3))
    found = [curve_fit(saturation, t, saturation(t, *truth))[0] for truth in truths]
    assert np.isclose(found, truths, rtol=1e-5).all(axis=1).sum() >= 28


def test_a_minimum_on_a_kink_is_returned_with_a_warning():
    def broken(t, a, b, k):
        return a + b * np.maximum(t - k, 0)

    t = np.arange(30.0)
    y = broken(t, 1, 0.5, 12.3) + np.random.default_rng(2).normal(0, 1, 30)
    with pytest.warns(OptimizeWarning, match="kink.*parameter 2"):
        found = curve_fit(broken, t, y, (0, 1, 10.5))[0]
    assert found == pytest.approx([*np.polyfit(np.maximum(t - 12, 0), y, 1)[::-1], 12], rel=1e-5)


@pytest.mark.parametrize("ends", [(0, 5), (0.2, 50)])
@pytest.mark.parametrize("truth", [(100, 1), (1e5, 0.1), (1e3, 20)])
def test_a_fit_comes_back_across_a_pole(ends, truth):
    t = np.linspace(*ends, 30)
    found = curve_fit(lambda t, a, k: a * t / (k + t), t, truth[0] * t / (truth[1] + t))[0]
    assert found == pytest.approx(truth, rel=1e-5)


def test_differences_at_a_time_stamp():
    def step(t, centre, height):
        return height * np.tanh(t - centre)

    t = 1.7e9 + np.linspace(-3, 3, 30)
    found = curve_fit(step, t, step(t, 1.7e9 + 0.4, 2) + NOISE, (1.7e9, 1))[0]
    wanted = scipy.optimize.curve_fit(step, t - 1.7e9, step(t, 1.7e9 + 0.4, 2) + NOISE, (0.1, 1))[0]
    assert found - [1.7e9, 0] == pytest.approx(wanted, abs=1e-4)
