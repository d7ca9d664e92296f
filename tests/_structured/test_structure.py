"""Dicts, matrices and lists as the variables of `minimize`."""

import json
import pickle
import re
from collections import OrderedDict, defaultdict, namedtuple

import array_api_strict as xp
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.optimize import rosen as f
from scipy.optimize import rosen_der as g
from scipy.optimize import rosen_hess as h

import trframe
from trframe import minimize
from trframe.cli import main

X0 = np.array([0.3, -0.5, 0.1, 0.8, 0.0, 0.4, 1.5])


def nested(x):
    """The keys are not in the alphabet's order."""
    return {"z": x[0], "layer": {"w": x[1:5].reshape(2, 2), "b": x[5:6]}, "a": x[6]}


def flat(p):
    return np.r_[p["z"], p["layer"]["w"].ravel(), p["layer"]["b"], p["a"]]


def fun(p):
    return f(flat(p))


def jac(p):
    return nested(g(flat(p)))


DERIVATIVES = {
    "none": ({}, {}),
    "complex step": ({"jac": "cs"}, {"jac": "cs"}),
    "gradient": ({"jac": jac}, {"jac": g}),
    "Hessian": ({"jac": jac, "hess": lambda p: h(flat(p))}, {"jac": g, "hess": h}),
    "products": (
        {"jac": jac, "hessp": lambda p, v: nested(h(flat(p)) @ flat(v))},
        {"jac": g, "hessp": lambda x, v: h(x) @ v},
    ),
}


def squares(x):
    return (x * x).sum()


LIMITS = {
    "free": ({}, {}),
    "bounds": (
        {"bounds": {"a": (0.5, 0.5), "layer": {"w": (None, [0.7, 2])}}},
        {"bounds": Bounds([-np.inf] * 6 + [0.5], [np.inf, 0.7, 2, 0.7, 2, np.inf, 0.5])},
    ),
    "linear": ({"constraints": LinearConstraint(np.arange(7), ub=5)},) * 2,
    "nonlinear": (
        {"constraints": NonlinearConstraint(lambda p: squares(flat(p)), 0, 2)},
        {"constraints": NonlinearConstraint(squares, 0, 2)},
    ),
    "blocks": (
        {"constraints": {"type": "eq", "fun": lambda p: fun(p) - 3, "jac": jac}},
        {"constraints": {"type": "eq", "fun": lambda x: f(x) - 3, "jac": g}},
    ),
}


@pytest.mark.parametrize("derivatives", DERIVATIVES)
@pytest.mark.parametrize("limits", LIMITS)
def test_the_iterates_are_those_of_the_flat_form(derivatives, limits):
    named, plain = (a | b for a, b in zip(DERIVATIVES[derivatives], LIMITS[limits]))
    ours = minimize(fun, nested(X0), **named, options={"return_all": True})
    its = minimize(f, X0, **plain, options={"return_all": True})
    assert ours.success and ours.nfev == its.nfev
    assert np.array_equal([flat(p) for p in ours.allvecs], its.allvecs)
    assert np.array_equal(flat(ours.x), its.x) and np.array_equal(flat(ours.jac), its.jac, True)


def test_the_start_is_not_changed_and_numbers_come_back_as_numbers():
    def spoiling(p):
        value = (p["a"] - 1) ** 2 + squares(p["w"] - 2)
        p["w"][:] = 0
        return value

    x0 = {"a": 0, "w": np.ones(2)}
    result = minimize(spoiling, x0)
    assert x0["a"] == 0 and (x0["w"] == 1).all()
    assert type(result.x["a"]) is float and np.allclose(result.x["w"], 2)


TARGET = np.arange(6.0).reshape(2, 3)


@pytest.mark.parametrize(
    "bounds",
    [
        (1, 4),
        Bounds(1, 4),
        Bounds(np.ones((2, 3)), [4, 4, 4]),
        Bounds(np.ones(6), 4),
        [(1, 4)] * 6,
        [[(1, 4)] * 3] * 2,
        (np.ones((2, 3)), np.full((2, 3), 4)),
    ],
)
@pytest.mark.parametrize("x0", [np.zeros((2, 3)), [[0, 0, 0], [0, 0, 0]], np.zeros((3, 2)).T])
def test_a_matrix_under_each_form_of_bounds(x0, bounds):
    result = minimize(
        lambda X: squares(X - TARGET), x0, jac=lambda X: 2 * (X - TARGET), bounds=bounds
    )
    assert np.allclose(result.x, TARGET.clip(1, 4))


def test_the_nearest_orthogonal_matrix():
    A = np.array([[2.0, 1], [-0.5, 1]])
    upper = np.triu_indices(2)
    rows = NonlinearConstraint(lambda Q: (Q.T @ Q - np.eye(2))[upper], 0, 0)
    U, _, Vt = np.linalg.svd(A)
    assert np.allclose(minimize(lambda Q: squares(Q - A), np.eye(2), constraints=rows).x, U @ Vt)


def test_a_constraint_may_return_a_matrix():
    rows = NonlinearConstraint(lambda X: X**2, -np.inf, np.full((2, 3), 4))
    result = minimize(lambda X: squares(X - TARGET), np.ones((2, 3)), constraints=rows)
    assert np.allclose(result.x, TARGET.clip(max=2), atol=1e-5)


class Parameters(dict):
    """As lmfit's, it converts to a vector."""

    def __array__(self, dtype=None, copy=None):
        return np.array(list(self.values()), float)


Point = namedtuple("Point", "u v")


@pytest.mark.parametrize(
    "x0",
    [
        *([0, 0], (0.0, 0), np.zeros((2, 1)), [[0, 0]], [np.zeros(1)] * 2, [np.zeros(2)]),
        *(Point(0, 0), pd.Series({"u": 0, "v": 0}), Parameters(u=0, v=0), range(2)),
    ],
)
def test_what_was_a_vector_stays_one(x0):
    def vector_only(x):
        assert type(x) is np.ndarray and x.shape == (2,)
        return f(x)

    result = minimize(vector_only, x0)
    assert type(result.x) is np.ndarray and np.allclose(result.x, 1, atol=1e-4)


def test_a_named_tuple_keeps_its_names_if_the_function_needs_them():
    result = minimize(lambda p: f([p.u, p.v]), Point(0, 0), bounds={"u": (0, 0.5)})
    assert type(result.x) is Point and np.allclose(result.x, [0.5, 0.25])
    with pytest.raises(AttributeError, match="'w'"):
        minimize(lambda p: p.w, Point(0, 0))


@pytest.mark.parametrize(
    ("x0", "kind"),
    [
        ([np.zeros(2), np.zeros((2, 2))], list),
        ((np.zeros(2), np.zeros(2)), tuple),
        (OrderedDict({0: [0, 0], 1: 0}), OrderedDict),
        (defaultdict(float, {0: 0, 1: 0}), dict),
        (Point(np.zeros(3), 0), Point),
    ],
)
def test_containers_keep_their_kind(x0, kind):
    result = minimize(lambda p: squares(p[0] - 1) + squares(p[1] - 2), x0)
    assert type(result.x) is kind and np.allclose(result.x[0], 1) and np.allclose(result.x[1], 2)


@pytest.mark.parametrize(
    ("bounds", "upper"),
    [
        ({"layer": (None, 0.5)}, [np.inf] + [0.5] * 5 + [np.inf]),
        ((None, {"z": 0.5}), [0.5] + [np.inf] * 6),
        ({"z": None, "a": Bounds(-1, 0.2)}, [np.inf] * 6 + [0.2]),
        ([(None, 0.9)] * 7, 0.9),
        ((None, 0.9), 0.9),
    ],
)
def test_other_ways_to_give_bounds(bounds, upper):
    result = minimize(lambda p: squares(flat(p) - 3), nested(X0), bounds=bounds)
    assert np.allclose(flat(result.x), np.minimum(3, upper))


@pytest.mark.parametrize(
    ("given", "text"),
    [
        ({"bounds": {"Layr": (0, 1)}}, "'Layr'. Did you mean 'layer'?"),
        ({"bounds": {"layer": {"ww": (0, 1)}}}, "bounds at layer: 'ww'. Did you mean 'w'?"),
        ({"bounds": {"layer": {"w": ([0, 2], 1)}}}, "bounds of layer.w[0, 1] leave it no value"),
        ({"bounds": {"layer": {"w": ([0, 0, 0], 1)}}}, "shape (3,) for layer.w"),
        ({"bounds": {"z": 3}}, "bounds of z must be a pair"),
        ({"bounds": {"z": (np.nan, 1)}}, "bounds of z"),
        ({"bounds": {"z": (0, 1j)}}, "complex for z"),
        ({"bounds": {"z": ("low", 1)}}, "bounds of z must be numbers"),
        (
            {"jac": lambda p: g(flat(p))},
            "must have the structure of x0, with the keys 'z', 'layer'",
        ),
        ({"jac": lambda p: p | {"layer": {"w": p["layer"]["w"]}}}, "gradient lacks layer.b"),
        ({"jac": lambda p: p | {"layer": {"w": np.ones(4), "b": 0}}}, "shape (4,) for layer.w"),
        ({"jac": lambda p: p | {"aa": 1}}, "'aa'. Did you mean 'a'?"),
        ({"jac": lambda p: p | {"a": None}}, "None for a"),
        ({"jac": True}, "must return a pair"),
        ({"jac": jac, "hess": lambda p: p}, "real 7 × 7 matrix"),
        ({"x0": {"a": [1, np.nan]}}, "a[1] is nan"),
        ({"x0": {"a": {"b": "text"}}}, "a.b is 'text'"),
        ({"x0": {}}, "no number"),
        ({"x0": [0, 0], "bounds": {"a": (0, 1)}}, "the start must be one too"),
        ({"x0": np.ones((2, 2)), "bounds": np.ones((2, 2, 2))}, "two ways"),
    ],
)
def test_errors_say_where(given, text):
    with pytest.raises((ValueError, TypeError), match=re.escape(text)):
        minimize(**{"fun": fun, "x0": nested(X0)} | given)


def test_messages_and_the_printed_result_use_the_names(capsys):
    rows = LinearConstraint([1, 0, 0, 0, 0, 0, 1], lb=5)
    where = {"bounds": {"z": (0, 1), "a": (0, 1)}, "constraints": rows, "options": {"disp": True}}
    result = minimize(fun, nested(X0), **where)
    assert "the bounds of variables z, a" in result.message
    assert "x.layer.w: [[" in repr(result) and repr(result) in capsys.readouterr().out
    html = minimize(lambda p: p["<b>"] ** 2, {"<b>": 1})._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html


def test_check_derivatives_uses_the_names():
    def wrong(p):
        return nested(g(flat(p)) + np.eye(7)[2])

    rows = NonlinearConstraint(fun, 0, 1, wrong)
    report = trframe.check_derivatives(fun, nested(X0), jac=wrong, constraints=rows)
    places = [line.partition(" is ")[0] for line in str(report).splitlines()]
    assert places == ["jac[layer.w[0, 1]]", "constraints[0].jac[0, layer.w[0, 1]]"]
    assert trframe.check_derivatives(fun, nested(X0), **DERIVATIVES["products"][0])


def test_callbacks_and_errors_get_the_structure():
    seen = []

    def failing(p):
        if len(seen) == 3:
            raise KeyError("mine")
        return fun(p)

    def note(intermediate_result):
        seen.append((intermediate_result.x["a"], intermediate_result.jac["a"]))

    with pytest.raises(KeyError) as caught:
        minimize(failing, nested(X0), jac=jac, callback=note)
    assert caught.value.trframe_result.x["a"] == seen[-1][0]
    minimize(fun, nested(X0), callback=lambda p: seen.append(p["a"]))
    minimize(fun, nested(X0), callback=lambda p, state: seen.append(p["a"] - state.x["a"]))
    assert seen[-1] == 0


def test_a_stored_result_starts_a_run_and_a_checkpoint_resumes_one(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz"}
    first = minimize(fun, nested(X0), jac=jac, options=options | {"maxiter": 5})
    whole = minimize(fun, nested(X0), jac=jac, options=options)
    assert not first.success and np.allclose(flat(whole.x), 1)
    stored = pickle.loads(pickle.dumps(whole))
    again = minimize(fun, nested(X0), jac=jac, options={"warm_start": stored})
    assert again.success and again.nit == 0 and "x.a" in repr(stored)
    assert np.allclose(whole.hess_inv @ h(np.ones(7)), np.eye(7), atol=1e-3)


def test_workers_and_steps_by_name():
    options = {
        "workers": 2,
        "finite_diff_rel_step": {"z": 1e-7, "layer": {"w": 1e-8, "b": 1e-8}, "a": 1e-8},
    }
    assert np.allclose(flat(minimize(fun, nested(X0), options=options).x), 1, atol=1e-4)


def test_arrays_on_a_device_stay_there():
    device = xp.Device("device1")
    target = xp.asarray(TARGET, device=device)
    x0 = {"W": xp.zeros((2, 3), device=device), "b": 3.0}

    def both(p):
        misses = p["W"] - target
        return xp.sum(misses**2) + p["b"] ** 2, {"W": 2 * misses, "b": 2 * p["b"]}

    result = minimize(both, x0, jac=True)
    assert result.x["W"].device == device and xp.max(abs(result.x["W"] - target)) < 1e-6
    assert "x.W" in repr(result)


def test_a_python_file_writes_its_solution_by_name(tmp_path):
    path, output = tmp_path / "problem.py", tmp_path / "solution.json"
    path.write_text(
        'x0 = {"a": 0, "z": 1j}; bounds = {"a": (0, 1)}\n'
        'fun = lambda p: (p["a"] - 2) ** 2 + abs(p["z"] - 3) ** 2'
    )
    assert main(["solve", str(path), "--quiet", "--output", str(output)]) == 0
    found = json.loads(output.read_text())["x"]
    assert found == pytest.approx({"a": 1, "z.real": 3, "z.imag": 0}, abs=1e-6)
