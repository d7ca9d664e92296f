"""The first attempt of `curve_fit` gives what the driver gives, or leaves the fit to it."""

import numpy as np
import pytest

import trframe
from trframe.fitting import _curve_fit
from trframe.fitting._easy import easy_fit

T = np.linspace(0, 4, 100)
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + np.random.default_rng(0).normal(0, 0.05, 100)


def decay(t, a, b, c):
    return a * np.exp(-b * t) + c


def slopes(t, a, b, c):
    return np.column_stack([e := np.exp(-b * t), -a * t * e, 1 + 0 * t])


@pytest.mark.parametrize("jac", [None, slopes])
def test_an_easy_fit_needs_no_driver_and_agrees_with_it(jac, monkeypatch):
    given = {"jac": jac, "sigma": 1 + T, "full_output": True}
    x, matrix, info, *ending = trframe.curve_fit(decay, T, Y, method="auto", **given)
    monkeypatch.delattr(_curve_fit, "fit")
    found = trframe.curve_fit(decay, T, Y, **given)
    assert found[0] == pytest.approx(x, 1e-6) and found[1] == pytest.approx(matrix, 1e-5)
    assert found[2]["fvec"] == pytest.approx(info["fvec"], abs=1e-6) and [*found[3:]] == ending


@pytest.mark.parametrize(
    ("fun", "x0"),
    [
        (lambda x: decay(T, *x) - Y, [1, 1e4, 1]),  # a plateau, on which MINPACK claims success
        (lambda x: x[0] * x[1] * T - Y, [1, 1]),
        (lambda x: np.r_[x, x**2 - 2, 0 * T[2:]], [0]),  # a maximum
        (lambda x: decay(T, *x).astype(np.float32) - Y, [1, 1, 1]),
        (lambda x: {}[0], [1]),
    ],
)
def test_whatever_is_doubtful_is_left_to_the_driver(fun, x0):
    assert easy_fit(fun, None, x0, 100) is None
