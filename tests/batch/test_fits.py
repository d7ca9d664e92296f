"""Batches of fits and roots. SciPy, a linear solve or a formula judges each answer."""

import numpy as np
import pytest
import scipy.optimize

import trframe
from benchmarks.batches.families import peaks, two_exponentials
from trframe import Status, batch

T = np.linspace(0, 4, 12)
TIGHT = dict.fromkeys(("ftol", "xtol", "gtol"), 1e-14)


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def decay_slopes(t, a, b, c):
    e = np.exp(-b * t)
    return np.stack([e, -a * t * e, 1 + 0 * e], axis=-1)


def series(*shape):
    rng = np.random.default_rng(0)
    truth = rng.uniform(1, 2, (*shape, 3))
    return decay(T, *np.moveaxis(truth, -1, 0)[..., None]) + rng.normal(0, 0.01, (*shape, len(T)))


@pytest.mark.parametrize("jac", [None, decay_slopes])
@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("absolute_sigma", [True, False])
def test_values_and_covariances_are_scipys(jac, vectorized, absolute_sigma):
    y, sigma = series(2, 3), np.random.default_rng(1).uniform(0.5, 2, (2, 3, len(T)))
    given = {"jac": jac, "absolute_sigma": absolute_sigma}
    result = batch.curve_fit(decay, T, y, sigma=sigma, vectorized=vectorized, **given)
    assert result.success.shape == (2, 3) and result.success.all() and not result.handed_over.any()
    for i in np.ndindex(2, 3):
        x, matrix = scipy.optimize.curve_fit(decay, T, y[i], sigma=sigma[i], **given, **TIGHT)
        assert result.x[i] == pytest.approx(x, 1e-5)
        assert result.covariance[i] == pytest.approx(matrix, 1e-4)
        assert result.fun[i] == pytest.approx((decay(T, *result.x[i]) - y[i]) / sigma[i])


def test_starts_bounds_and_xdata_may_differ_and_a_bound_is_never_crossed():
    y, t = series(4), T * np.linspace(1, 1.1, 4)[:, None]
    upper = np.array([[9, 0.9, 9], [9, 9, 9], [0.8, 9, 9], [9, 9, 1.5]])
    lower = np.where(upper == 1.5, 1.5, 0)

    def checked(t, a, b, c):
        member = np.searchsorted(4 * np.linspace(1, 1.1, 4), t[:, -1] - 1e-9)
        assert (np.hstack([a, b, c]) <= upper[member]).all()
        return decay(t, a, b, c)

    result = batch.curve_fit(
        checked, t, y, np.arange(1, 13).reshape(4, 3) / 6, bounds=(lower, upper)
    )
    assert result.success.all() and not result.handed_over.any()
    for i in range(4):
        x, matrix = trframe.curve_fit(decay, t[i], y[i], bounds=(lower[i], upper[i]))
        assert result.x[i] == pytest.approx(x, 1e-5)
        assert result.covariance[i] == pytest.approx(matrix, 1e-4)
    assert result.x[0, 1] == 0.9 and result.covariance[0, 1, 1] == 0


def test_many_starts_for_one_series_and_one_series_alone():
    y = series()
    many, one = batch.curve_fit(decay, T, y, [[1, 1, 1], [2, 3, 0]]), batch.curve_fit(decay, T, y)
    assert one.x.shape == (3,) and one.success.shape == ()
    assert many.x == pytest.approx(np.array([one.x] * 2), 1e-5)


def test_a_constant_model_gives_the_mean():
    y = series(3)
    assert batch.curve_fit(lambda t, a: a, T, y).x[:, 0] == pytest.approx(y.mean(axis=1))


def test_two_predictors():
    t, y = (T, T**2), np.array([[1, 2], [3, 4], [5, 6]]) @ np.array([T, T**2])
    for xdata in t, np.array(t):
        found = batch.curve_fit(lambda t, a, b: a * t[0] + b * t[1], xdata, y)
        assert found.x.ravel() == pytest.approx(np.arange(1, 7))


@pytest.mark.parametrize("vectorized", [True, False])
def test_bad_members_change_no_other_answer(vectorized):
    y, p0, sigma, lower = series(8), np.ones((8, 3)), np.ones((8, len(T))), np.zeros((8, 3))
    given = {"sigma": sigma, "bounds": (lower, 5), "vectorized": vectorized}
    clean = batch.curve_fit(decay, T, y, p0, **given)
    y[0, 3], y[1], p0[2, 0], sigma[3, 0], lower[4, 1] = np.nan, np.inf, np.nan, -1, 6
    found = batch.curve_fit(decay, T, y, p0, **given)
    assert found.status[:5].tolist() == [Status.NOT_FINITE] * 4 + [Status.INFEASIBLE]
    assert not found.success[:5].any() and np.isnan(found.covariance[:5]).all()
    assert (found.x[5:] == clean.x[5:]).all() and (
        found.covariance[5:] == clean.covariance[5:]
    ).all()
    assert "4 NOT_FINITE" in found.message


@pytest.mark.parametrize("is_masked", [True, False])
def test_missing_points_can_be_left_out(is_masked):
    y = series(3)
    y[0, 2:5], y[2] = np.nan, np.nan
    given = np.ma.masked_invalid(y) if is_masked else y
    result = batch.curve_fit(decay, T, given, nan_policy="omit")
    x, matrix = scipy.optimize.curve_fit(decay, T, y[0], nan_policy="omit")
    assert result.x[0] == pytest.approx(x, 1e-5) and result.covariance[0] == pytest.approx(
        matrix, 1e-3
    )
    assert result.success.tolist() == [True, True, False]


def test_an_undetermined_parameter_has_an_infinite_variance():
    y = series(2)
    result = batch.curve_fit(lambda t, a, b, c: a * b * t + c, T, y)
    assert result.success.all() and result.handed_over.all()
    assert np.isinf(np.diagonal(result.covariance, 0, 1, 2)).tolist() == [[True, True, False]] * 2
    assert result.x[:, 0] * result.x[:, 1] == pytest.approx(np.polyfit(T, y.T, 1)[0], 1e-5)


def test_without_spare_data_the_covariance_is_infinite():
    result = batch.curve_fit(lambda t, a, b: a * t + b, [0, 1], [[1, 3], [2, 2]])
    assert (
        result.x.ravel() == pytest.approx([2, 1, 0, 2], abs=1e-7)
        and np.isinf(result.covariance).all()
    )


@pytest.mark.parametrize("family", [peaks, two_exponentials])
def test_rough_starts_reach_the_best_value_as_often_as_single_fits(family):
    f = family(40, 3, is_rough=True)
    result = batch.curve_fit(f.model, f.t, f.y, f.p0, bounds=f.bounds)
    alone = [
        trframe.least_squares(lambda p, y=y: f.model(f.t, *p) - y, p0, bounds=f.bounds).cost
        for y, p0 in zip(f.y, f.p0)
    ]
    best = f.costs(f.truth)
    assert (result.cost <= best).sum() >= (alone <= best).sum() - 1 > 25
    assert (~result.handed_over).sum() > 20


def test_a_fit_does_not_end_beyond_a_pole():
    t = np.linspace(0, 5, 30)
    found = batch.curve_fit(lambda t, a, k: a * t / (k + t), t, np.outer([100, 300], t / (1 + t)))
    assert found.x.ravel() == pytest.approx([100, 1, 300, 1])


def test_a_maximum_of_the_cost_is_no_solution():
    """At zero, the gradient vanishes and JᵀJ is regular."""
    result = batch.least_squares(lambda x: np.hstack([x, x**2 - 2]), np.zeros((2, 1)))
    assert result.success.all() and abs(result.x) == pytest.approx(1.5**0.5, 1e-4)


def test_a_start_at_the_solution_stays_in_the_batch():
    y = series(5)
    first = batch.curve_fit(decay, T, y)
    again = batch.curve_fit(decay, T, y, first.x)
    assert again.success.all() and not again.handed_over.any() and again.nit.max() <= 1


@pytest.mark.parametrize("offset", [0, 1e3, 1e6, 1e9])
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_offsets_and_units(offset, unit):
    t, centres = offset + np.linspace(-3, 3, 20), offset + np.array([[0.3], [-0.4]])
    model = lambda t, a, c: a * np.exp(-((t - c) ** 2))  # noqa: E731
    y = model(t, 2 * unit, centres) + unit * np.random.default_rng(0).normal(0, 0.05, (2, 20))
    result = batch.curve_fit(model, t, y, [unit, offset])
    for x, one in zip(result.x, y):
        plain = scipy.optimize.curve_fit(model, t - offset, one / unit, [1, 0], **TIGHT)[0]
        assert (x - [0, offset]) / [unit, 1] == pytest.approx(plain, abs=1e-4)
    assert result.success.all()


def test_a_model_in_single_precision():
    y = series(6)
    found = batch.curve_fit(
        lambda *at: decay(*at).astype(np.float32), T, y.astype(np.float32), [1] * 3
    )
    assert found.success.all() and found.x == pytest.approx(batch.curve_fit(decay, T, y).x, 1e-2)


def test_least_squares_of_linear_systems_with_a_singular_one():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(5, 7, 3)), rng.normal(size=(5, 7))
    A[2, :, 1] = A[2, :, 0]
    result = batch.least_squares(
        lambda x, A, b, k: k * ((A @ x[..., None])[..., 0] - b),
        np.zeros(3),
        data=(A, b),
        args=(2.0,),
        jac=lambda x, A, b, k: k * A,
    )
    exact = (np.linalg.pinv(A) @ b[..., None])[..., 0]
    assert result.success.all() and result.handed_over.tolist() == [
        False,
        False,
        True,
        False,
        False,
    ]
    assert A @ result.x[..., None] == pytest.approx(A @ exact[..., None])


def test_a_jacobian_that_is_infinite_at_the_start_is_a_status():
    given = {"jac": lambda x: 0.5 / x[..., None] ** 0.5, "bounds": (0, 9)}
    for entry in batch.least_squares, batch.root:
        result = entry(lambda x: x**0.5 - 2, [[0.0], [1.0]], **given)
        assert result.status[0] == Status.NOT_FINITE and "not finite" in result.messages[0]
        assert result.x[1] == pytest.approx(4)


@pytest.mark.parametrize("has_jac", [True, False])
def test_roots_of_equations_in_different_units(has_jac):
    c = np.random.default_rng(0).uniform(1, 3, (50, 2))

    def fun(x, c):
        return np.stack(
            [1e9 * (x[:, 0] * x[:, 1] - c[:, 0]), 1e-9 * (x[:, 0] / x[:, 1] - c[:, 1])], 1
        )

    def jac(x, c):
        a, b = x.T
        return np.array([[1e9 * b, 1e9 * a], [1e-9 / b, -1e-9 * a / b**2]]).transpose(2, 0, 1)

    result = batch.root(fun, [1, 1], data=(c,), jac=jac if has_jac else None, bounds=(1e-3, 10))
    assert result.success.all() and not result.handed_over.any()
    assert pytest.approx(np.sqrt([c.prod(axis=1), c[:, 0] / c[:, 1]]), 1e-9) == result.x.T


@pytest.mark.parametrize(
    "fun",
    [
        lambda x, c: x**2 + c,
        lambda x, c: x - 1 + c * np.sign(x - 1) + c / 10,
        lambda x, c: np.exp(-x) + c * 1e-6,
    ],
)
def test_no_root_is_claimed_where_there_is_none(fun):
    result = batch.root(fun, [2.0], data=([[1.0], [2.0]],))
    assert not result.success.any() and sorted(result.messages) == [0, 1]


def test_roots_at_zero_and_from_far_away():
    result = batch.root(
        lambda x, c: np.sin(x) + x**3 - c, [[1.0], [1e8], [0.0]], data=([[0], [2], [0]],)
    )
    assert result.success.all() and np.abs(result.fun).max() < 1e-9 and result.x[0] == 0
