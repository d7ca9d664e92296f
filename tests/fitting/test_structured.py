import re

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

import trframe

T = np.linspace(0, 4, 25)


def decay(t, height, rate, level=0.0):
    return height * np.exp(-rate * t) + level


Y = np.random.default_rng(0).normal(decay(T, 3, 1, 0.5), 0.05)
P0 = {"rate": 2.0, "height": 1.0, "level": 0.0}


def blocks(t, height, rate, level):
    return {"height": decay(t, 1, rate), "rate": -t * decay(t, height, rate), "level": 1}


def matrix(t, rate, height, level):
    return np.transpose([-t * decay(t, height, rate), decay(t, 1, rate), 1 + 0 * t])


@pytest.mark.parametrize("jac", [None, blocks, matrix])
@pytest.mark.parametrize("is_bounded", [False, True])
def test_a_fit_by_names_is_the_flat_fit(jac, is_bounded):
    named = {"bounds": {"rate": (0, 0.9)}} if is_bounded else {}
    plain = {"bounds": ([0, -np.inf, -np.inf], [0.9, np.inf, np.inf])} if is_bounded else {}
    ours = trframe.curve_fit(decay, T, Y, P0, jac=jac, **named)
    model = lambda t, rate, height, level: decay(t, height, rate, level)  # noqa: E731
    its = trframe.curve_fit(model, T, Y, [2.0, 1, 0], jac=jac and matrix, **plain)
    assert list(ours[0]) == list(P0) and list(ours[0].values()) == its[0].tolist()
    assert np.array_equal(ours[1], its[1])
    seen = []
    named |= {"jac": jac and (lambda p, y: jac(T, **p)), "callback": seen.append}
    result = trframe.least_squares(lambda p, y: decay(T, **p) - y, P0, kwargs={"y": Y}, **named)
    assert result.x == pytest.approx(ours[0], 1e-6) and seen[-1] == result.x
    assert result.active_mask["rate"] == is_bounded and result.jac.shape == (25, 3)


def test_defaults_stay_and_bounds_go_by_the_signature():
    assert list(trframe.curve_fit(decay, T, Y, {"height": 1, "rate": 1})[0]) == ["height", "rate"]
    for p0 in (None, [1, 1, 1]):
        best, _ = trframe.curve_fit(decay, T, Y, p0, bounds={"level": (0.25, 0.25)})
        assert type(best) is np.ndarray and best[2] == 0.25


def test_an_array_of_coefficients_a_constraint_and_scales_by_name():
    rows = NonlinearConstraint(lambda p: p["c"].sum(), 1, 1)
    model = lambda t, c: np.polyval(c, t)  # noqa: E731
    fit = trframe.curve_fit(model, T, Y, {"c": np.zeros(3)}, constraints=rows, x_scale={"c": 1})
    c = np.linalg.lstsq(np.c_[T**2 - 1, T - 1], Y - 1)[0]
    assert np.allclose(fit[0]["c"], [*c, 1 - c.sum()]) and fit.summary().dof == 23


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"p0": {"heigth": 1, "rate": 1}}, "Did you mean 'height'?"),
        ({"p0": {"height": 1}}, "p0 lacks the parameter rate"),
        ({"p0": None, "bounds": {"rat": (0, 1)}}, "Did you mean 'rate'?"),
        ({"jac": lambda t, **p: {"rate": t, "height": t}}, "Jacobian lacks level"),
        ({"jac": lambda t, **p: {"rate": t, "height": t[1:], "level": 1}}, "differ in their rows"),
    ],
)
def test_errors_say_where(given, text):
    with pytest.raises(ValueError, match=re.escape(text)):
        trframe.curve_fit(decay, T, Y, **{"p0": P0} | given)


def test_a_failed_fit_carries_its_names():
    with pytest.raises(RuntimeError) as caught:
        trframe.curve_fit(decay, T, Y, P0, maxfev=2)
    assert list(caught.value.trframe_result.x) == list(P0)


def test_a_root_of_equations_in_a_dict():
    def equations(v):
        return {
            "circle": v["point"] @ v["point"] - v["r"] ** 2,
            "rest": [v["r"] - 5, v["point"][0] - 3],
        }

    x0, seen = {"point": [1, 1], "r": 1}, []
    note = lambda v, r: seen.append(v["r"])  # noqa: E731
    result = trframe.root(equations, x0, callback=note, bounds={"point": (0, None)})
    assert result.success and np.allclose(result.x["point"], [3, 4]) and seen[-1] == result.x["r"]


def test_the_square_root_of_a_matrix_within_bounds_of_its_shape():
    A = np.array([[5.0, 4], [4, 5]])
    result = trframe.root(lambda X: X @ X - A, 3 * np.eye(2), bounds=(np.eye(2), np.inf))
    assert np.allclose(result.x, [[2, 1], [1, 2]])
