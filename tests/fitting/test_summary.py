import pickle

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, OptimizeWarning

import trframe
from benchmarks.errors import beside_lmfit
from benchmarks.likelihoods import CURVES
from trframe.fitting._summary import rounded

T, Y = np.arange(5.0), np.array([1.1, 2.9, 5.2, 6.8, 9.1])


def line(t, slope, level):
    return slope * t + level


@pytest.mark.parametrize("make", CURVES)
def test_values_and_errors_are_lmfits(make):
    assert max(beside_lmfit(make(np.random.default_rng(7)))) < 1e-3


def test_the_table_of_a_straight_line():
    fit = trframe.curve_fit(line, T, Y, {"slope": 1, "level": 1})
    assert repr(fit).splitlines() == [
        "parameter  value  standard error",
        "slope      1.990           0.060",
        "level       1.04            0.15",
        "Reduced χ² = 0.03567, with 3 degrees of freedom. The errors are scaled to make it 1.",
        "Strong correlations: slope and level -0.816.",
    ]
    result = trframe.least_squares(lambda p: line(T, **p) - Y, {"slope": 1, "level": 1})
    assert repr(result) == repr(pickle.loads(pickle.dumps(result))) == repr(fit)
    assert np.allclose(result.summary().covariance, np.polyfit(T, Y, 1, cov=True)[1])
    unscaled = np.polyfit(T, Y, 1, cov="unscaled")[1]
    assert np.allclose(result.summary(absolute_sigma=True).covariance, unscaled)


def test_a_flat_fit_prints_and_pickles_as_before():
    fit = trframe.curve_fit(lambda t, slope, level: line(t, slope, level), T, Y)
    assert repr(fit) == repr(tuple(fit)) and type(pickle.loads(pickle.dumps(fit))) is tuple
    assert fit.summary().names == ["slope", "level"]
    result = trframe.least_squares(lambda p: line(T, *p) - Y, [1, 1])
    assert "active_mask" in repr(result) and result.summary().names == ["x[0]", "x[1]"]


def test_fixed_bounded_and_undetermined_parameters():
    def model(t, slope, level, bend, idle):
        return line(t, slope, level) + bend * t * t

    p0, bounds = (
        dict.fromkeys(("slope", "level", "bend", "idle"), 0),
        {"slope": (0, 1), "bend": (0, 0)},
    )
    with pytest.warns(OptimizeWarning, match="parameter idle"):
        found = trframe.curve_fit(model, T, Y, p0, bounds=bounds).summary()
    assert found.notes == ["on its upper bound", "", "fixed", "not determined"]
    assert np.allclose(found.errors, [0, np.std(Y - T, ddof=1) / 5**0.5, 0, np.inf])


def test_constraints_and_masks_change_the_degrees_of_freedom():
    y = np.ma.array(Y, mask=[0, 0, 1, 0, 0])
    rows = LinearConstraint([1, 1], 3, 3)
    found = trframe.least_squares(lambda p: line(T, *p) - y, [1, 1], constraints=rows).summary()
    assert found.dof == 3 and found.correlations()[0][2] == pytest.approx(-1)


def test_a_failure_shows_no_errors():
    result = trframe.least_squares(lambda p: np.exp(p["a"] * T) - Y, {"a": 3}, max_nfev=2)
    assert "no success" in repr(result) and np.isnan(result.summary().errors).all()


def test_names_stay_text():
    name = "<script>\x1b"
    result = trframe.least_squares(lambda p: line(T, p[name], p["&"]) - Y, {name: 1, "&": 1})
    html = result._repr_html_()
    assert "<table>" in html and "<script>" not in html and html.count("&lt;script&gt;") == 2
    assert "\x1b" not in repr(result)


@pytest.mark.parametrize(
    ("pair", "texts"),
    [
        ((1234.5678, 0.0123), ("1234.568", "0.012")),
        ((602712.3, 912.0), ("6.0271e+05", "9.1e+02")),
        ((2.488e-9, 5.1e-11), ("2.488e-09", "5.1e-11")),
        ((0.0, 2.0), ("0.0", "2.0")),
        ((1.5, 0.0), ("1.5", "-")),
    ],
)
def test_a_value_has_the_digits_of_its_error(pair, texts):
    assert rounded(*pair) == texts


def test_a_fit_with_all_parameters_fixed_gives_their_chi2():
    fit = trframe.curve_fit(line, T, Y, bounds={"slope": (2, 2), "level": (1, 1)}).summary()
    assert fit.notes == ["fixed"] * 2 and fit.dof == 5
    assert fit.chi2 == pytest.approx(((line(T, 2, 1) - Y) ** 2).sum())
