"""Large SX models run on trframe's graph. CasADi's own derivatives are the reference."""

import pickle
import struct

import numpy as np
import pytest

import trframe
from trframe._modelling.casadi import instructions, own_graph

ca = pytest.importorskip("casadi")
UNARY = "sqrt exp log sin cos tan asin acos atan sinh cosh tanh asinh atanh floor ceil fabs sign"
UNARY += " log1p expm1 erf logic_not"
BINARY = "plus minus times rdivide power constpow atan2 hypot fmin fmax fmod lt le eq ne"
BINARY += " logic_and logic_or"


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(own_graph, "FEWEST", 0)


def check(x, p, f, g, at, values, is_translated=True):
    problem = trframe.from_casadi({"x": x, "p": p, "f": f, "g": g}, x0=at, p=values)
    assert bool(problem._model._graph) == is_translated
    ours, y = problem._model.at(np.array(values, float)), np.linspace(-1, 2, g.numel())
    parts = f, ca.gradient(f, x), ca.hessian(f, x)[0], g, ca.jacobian(g, x)
    wanted = ca.Function("all", [x, p], [*parts, ca.hessian(ca.dot(y, g), x)[0]])(at, values)
    found = [F(at) for F in ours[:5]] + [ours.g_hess(at, y)]
    for one, other in zip(found, wanted):
        one = one.toarray() if hasattr(one, "toarray") else one
        np.testing.assert_allclose(np.ravel(one), other.full().ravel(), 1e-10, 1e-11)
    return ours


def test_each_operation_with_variables_parameters_and_constants(always):
    x, p = ca.SX.sym("x", 3), ca.SX.sym("p", 2)
    operands = x[0], x[1] * x[2], p[0], 0.5 * p[1] + x[0] / 4, ca.SX(0.6)
    rows = [getattr(ca, name)(a) for name in UNARY.split() for a in operands]
    rows += [getattr(ca, name)(a, b) for name in BINARY.split() for a in operands for b in operands]
    g = ca.vertcat(*rows, 1 / x[0], -x[1], 2 * x[2], ca.acosh(1 + x[0]), x[0] ** 7, x[1], 0)
    check(x, p, ca.sumsqr(x) * p[0], g, np.array([0.3, 0.7, 0.45]), [0.2, 0.9])


def test_ties_and_branches_are_as_in_casadi(always):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p", 0)
    g = ca.vertcat(ca.fmax(x[0], 0) * x[1], ca.fmin(x[0], x[1] - 1), ca.fabs(x[0]))
    g = ca.vertcat(g, ca.if_else(x[0] > 1, ca.exp(x[0]), x[1] ** 3))
    check(x, p, x[0] * x[1], g, np.array([0.0, 1.0]), [])


@pytest.mark.parametrize("seed", range(4))
def test_random_models_with_shared_linear_and_equal_parts(seed):
    rng, x, p = np.random.default_rng(seed), ca.SX.sym("x", 900), ca.SX.sym("p", 900)
    pool = [x, x[np.roll(np.arange(900), 1)], p]
    for _ in range(25):
        a, b = (pool[i] for i in rng.integers(len(pool), size=2))
        pool.append(
            [a + b, 3 - a / 2, (2 * a) * ca.sin(b), ca.sin(b) * a, ca.tanh(a)][rng.integers(5)]
        )
    total = sum(pool[3:])
    check(x, p, ca.sum1(total), total + pool[-1] ** 2, rng.random(900), rng.random(900))


def test_a_matrix_of_symbols_and_rows_that_are_structurally_zero(always):
    X, p, g = ca.SX.sym("X", 2, 3), ca.SX.sym("p"), ca.SX(4, 1)
    g[1], g[3] = X[1, 2] * X[0, 1], p * X[1, 0]
    problem = trframe.from_casadi({"x": X, "p": p, "f": ca.SX(1, 1), "g": g}, p=2)
    functions = problem._model.at(np.array([2.0]))
    assert problem._model._graph and functions.fun(np.arange(6.0)) == 0
    assert functions.g(np.arange(6.0)).tolist() == [0, 10, 0, 2]


def test_the_degree_counts_the_variables_alone(always):
    x, p, at = ca.SX.sym("x", 2), ca.SX.sym("p"), np.array([0.3, 0.7])
    ours = check(x, p, ca.sin(p) * ca.sumsqr(x - p), x / p + ca.exp(p) * x[0], at, [2.0])
    assert ours.f_is_quadratic and ours.g_is_linear
    assert not check(x, p, x[0] * x[1] * x[0], p * x, at, [2.0]).f_is_quadratic
    assert not check(x, p, x[0], ca.fabs(x), at, [2.0]).g_is_linear
    assert not check(x, p, x[0], p / x, at, [2.0]).g_is_linear


def chain(n=1500):
    x, p = ca.SX.sym("x", n), ca.SX.sym("p")
    g = x[1:] - p * ca.sin(x[:-1]) - 0.1 * x[1:] ** 3
    return {"x": x, "p": p, "f": ca.sumsqr(x - np.cos(np.arange(n))), "g": g}


def refuse(*_):
    raise AssertionError("CasADi was asked for a derivative")


def test_a_large_model_needs_no_derivative_of_casadis(monkeypatch):
    with monkeypatch.context() as patch:
        for name in "gradient", "jacobian", "hessian", "jtimes":
            patch.setattr(ca, name, refuse)
        function = ca.Function("nlp", chain(), ["x", "p"], ["f", "g"])
        problem = trframe.from_casadi(function, lbg=-0.1, ubg=0.1, p=0.5)
        results = [one.solve(p=0.6) for one in (problem, pickle.loads(pickle.dumps(problem)))]
    monkeypatch.setattr(own_graph, "FEWEST", np.inf)
    usual = trframe.from_casadi(chain(), lbg=-0.1, ubg=0.1, p=0.5)
    wanted = usual.solve(p=0.6)
    for found in results:
        assert found.success and found.x == pytest.approx(wanted.x, abs=1e-6)
    slopes = (one.sensitivity(wanted).x @ np.ones(1) for one in (problem, usual))
    assert next(slopes) == pytest.approx(next(slopes), abs=1e-8)


@pytest.mark.parametrize("fault", ["release", "format", "operation", "call", "meaning"])
def test_what_is_not_known_is_left_to_casadi(fault, always, monkeypatch):
    x, p = ca.SX.sym("x", 2), ca.SX.sym("p")
    g = ca.vertcat(x[0] - ca.cos(x[1]), 3 * x[1] * p)
    if fault == "release":
        monkeypatch.setattr(instructions, "RELEASES", ("1.0.",))
    elif fault == "format":
        monkeypatch.setattr(instructions, "_LAYOUT", struct.Struct(">4i"))
    elif fault == "operation":
        g += ca.erfinv(x / 2)
    elif fault == "call":
        g += ca.Function("inner", [x], [x**3], {"never_inline": True})(x)
    else:  # which a start of zero alone would not show
        monkeypatch.setitem(own_graph._NONLINEAR, "COS", "cosh")
    check(x, p, ca.sumsqr(x), g, np.zeros(2), [2.0], is_translated=False)


def test_a_recurrence_that_forward_mode_would_square_is_left_to_casadi():
    x, p, cost = ca.SX.sym("x", 4000), ca.SX.sym("p"), 0
    for entry in ca.vertsplit(x):
        cost = p * cost + (entry - 1) ** 2
    problem = trframe.from_casadi({"x": x, "p": p, "f": cost}, p=1.0)
    assert not problem._model._graph and problem.solve().x == pytest.approx(1, abs=1e-6)
