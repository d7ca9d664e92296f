"""The graphs are read from .nl text, and compared with NumPy's own values and their differences."""

from pathlib import Path

import numpy as np
import pytest

from tests.io.nl_samples import model
from trframe._modelling.graph import hessian, merging, schedule
from trframe.io.nl._file import Reading, read_nl

UNARY = {
    13: np.floor,
    14: np.ceil,
    15: np.abs,
    16: np.negative,
    37: np.tanh,
    38: np.tan,
    39: np.sqrt,
    40: np.sinh,
    41: np.sin,
    42: np.log10,
    43: np.log,
    44: np.exp,
    45: np.cosh,
    46: np.cos,
    47: np.arctanh,
    49: np.arctan,
    50: np.arcsinh,
    51: np.arcsin,
    53: np.arccos,
    79: lambda a: 1 / (1 + np.exp(-a)),
}
BINARY = {0: np.add, 1: np.subtract, 2: np.multiply, 3: np.divide, 5: np.power, 48: np.arctan2}
BINARY |= {22: np.less, 23: np.less_equal, 24: np.equal, 28: np.greater_equal, 29: np.greater}
X = np.array([0.3, 0.7, 0.45])


@pytest.fixture(params=["numpy", "merged", "dense", "compiled"])
def way(request, monkeypatch):
    """Each way in which a large graph is treated, on a small one."""
    if request.param == "merged":
        monkeypatch.setattr(merging, "_FEWEST", 0)
    elif request.param != "numpy":
        monkeypatch.setattr(hessian, "_MOST_PRODUCTS", -1)
        monkeypatch.setattr(hessian, "_DENSE", 0 if request.param == "dense" else 2)
        monkeypatch.setattr(schedule, "_DEEP", 0 if request.param == "compiled" else 999)


def functions(rows, shared=(), n=3):
    return read_nl(model(rows, n, shared), Path("none"), Reading())[0]._functions()


def slopes(function, x, h=1e-6):
    return np.transpose([(function(x + e) - function(x - e)) / (2 * h) for e in h * np.eye(len(x))])


def check(found, wanted, x=X):
    y = np.linspace(-1, 2, len(wanted(x)))
    assert found.g(x) == pytest.approx(wanted(x), rel=1e-12, abs=1e-14)
    assert found.g_jac(x).toarray() == pytest.approx(slopes(wanted, x), rel=1e-6, abs=1e-7)
    H = found.g_hess(x, y).toarray()
    assert pytest.approx(slopes(lambda x: y @ found.g_jac(x), x), rel=1e-6, abs=1e-7) == H


@pytest.mark.parametrize("code", UNARY)
def test_each_function_of_one_operand(code, way):
    check(functions([f"o{code} o2 v0 v1"]), lambda x: np.array([UNARY[code](x[0] * x[1])]))


def test_acosh():
    check(functions(["o52 o3 v1 v0"]), lambda x: np.arccosh([x[1] / x[0]]))


@pytest.mark.parametrize("code", BINARY)
def test_each_function_of_two_operands(code, way):
    operands = {"v0": lambda x: x[0], "o2 v0 v1": lambda x: x[0] * x[1], "n2": lambda x: 2.0}
    operands |= {"o16 n-1.5": lambda x: 1.5}
    pairs = [(a, b) for a in operands for b in operands]
    check(
        functions([f"o{code} {a} {b}" for a, b in pairs]),
        lambda x: np.array([BINARY[code](operands[a](x), operands[b](x)) for a, b in pairs], float),
    )


def random_expression(rng, leaves, depth):
    """Its words, and its function."""
    kind = rng.integers(6) if depth else 0
    if kind == 0:
        return leaves[rng.integers(len(leaves))]
    count = (1, 2, 2, 2, rng.integers(4))[kind - 1]
    parts = [random_expression(rng, leaves, depth - 1) for _ in range(count)]
    code = rng.choice([16, 41, 46, 49]) if kind == 1 else kind - 2
    head, function = (f"o54 {count}", lambda *v: sum(v)) if kind == 5 else (f"o{code}", None)
    function = function or (UNARY if kind == 1 else BINARY)[code]
    return " ".join([head, *(w for w, _ in parts)]), lambda x: function(*(f(x) for _, f in parts))


@pytest.mark.parametrize("seed", range(10))
def test_random_graphs_with_shared_parts(seed, way):
    rng, shared, n = np.random.default_rng(seed), [], 3 if seed % 2 else 90
    leaves = [(f"v{i}", lambda x, i=i: x[i]) for i in range(3)] + [("n-1.5", lambda x: -1.5)]
    for i in range(3):
        words, function = random_expression(rng, leaves, 2)
        shared.append(words)
        leaves.append((f"v{n + i}", function))
    rows = [random_expression(rng, leaves, 4) for _ in range(5)]
    found = functions([words for words, _ in rows], shared, n)
    check(found, lambda x: np.array([f(x) for _, f in rows], float), np.resize(X, n))


def test_whole_powers_are_smooth_at_zero():
    found = functions([f"o5 v0 n{k}" for k in range(4)])
    assert found.g_jac(0 * X).toarray()[:, 0].tolist() == [0, 1, 0, 0]
    assert found.g_hess(0 * X, np.ones(4)).toarray()[0, 0] == 2


def test_linear_rows_are_recognised():
    assert functions(["o3 o2 n3 o1 v3 v1 n4"], ["o16 o0 v0 n1"]).g_is_linear
    assert not functions(["o15 v0"]).g_is_linear


PIECEWISE = {
    "o11 3 v1 o2 v0 v2 n1": lambda x: min(x[1], x[0] * x[2], 1),
    "o12 4 v0 o5 v1 n2 o12 1 v2 n0": lambda x: max(x[0], x[1] ** 2, x[2], 0),
    "o6 o2 v1 v1 v0": lambda x: max(x[1] ** 2 - x[0], 0),
    "o4 o44 v1 v0": lambda x: np.fmod(np.exp(x[1]), x[0]),
    "o2 v2 o55 o16 v1 v0": lambda x: x[2] * np.trunc(-x[1] / x[0]),
    "o57 o44 v1 n2": lambda x: round(np.exp(x[1]), 2),
    "o58 o16 o44 v0 n3": lambda x: np.trunc(-1e3 * np.exp(x[0])) / 1e3,
    "o56 o2 n1234 v1 n2": lambda x: float(f"{1234 * x[1]:.2g}"),
    "o2 n3 o35 o22 v0 v1 o2 v0 v2 o44 v1": lambda x: (
        3 * (x[0] * x[2] if x[0] < x[1] else np.exp(x[1]))
    ),
    "o35 o70 3 v0 v1 o29 v0 v1 n1 o35 o71 2 n0 v2 o41 v2 n2": lambda x: (
        1 if x[0] > x[1] else np.sin(x[2])
    ),
    "o5 o64 3 n-1 n-0.5 n2 n0.4 n5 v1 n2": lambda x: (
        np.interp(x[1], [-1.5, -0.5, 0.4, 1.4], [0, -1, 0.8, 5.8]) ** 2
    ),
}


@pytest.mark.parametrize("x", [X, np.array([0.81, -0.62, 0.93])])
def test_piecewise_operators(x):
    check(functions(PIECEWISE), lambda x: np.array([f(x) for f in PIECEWISE.values()]), x)


@pytest.mark.parametrize("first", [-1.0, 0.0])
def test_a_branch_that_is_not_taken_may_be_undefined(first, way):
    found = functions(["o44 o35 o29 v0 n0.1 o2 v1 o43 o39 v0 o2 v0 v1"])
    check(found, lambda x: np.exp([x[0] * x[1]]), np.array([first, 0.7, 0]))


def test_a_branch_that_is_taken_keeps_its_infinite_slope():
    found = functions(["o35 o28 v0 n0 o39 v0 n0"])
    assert np.isinf(found.g_jac(0 * X).toarray()[0, 0])


@pytest.mark.parametrize("sign", [1, -1])
def test_the_signed_power(sign):
    found = functions([f"o80 o2 n{sign} v0 o0 v1 v2"])
    check(found, lambda x: np.array([sign * x[0] ** (x[1] + x[2])]))


@pytest.mark.parametrize("seed", range(6))
def test_named_expressions_that_use_each_other(seed):
    rng, count = np.random.default_rng(seed), 80
    uses = [np.maximum(k + 2 - rng.geometric(0.7, 3) + 1, 0) for k in range(count)]
    steps = [f"o54 3 o2 n0.6 v{a} o2 n0.3 v{b} o2 n0.2 o41 v{c}" for a, b, c in uses]

    def wanted(x):
        s = list(x)
        for a, b, c in uses:
            s.append(0.6 * s[a] + 0.3 * s[b] + 0.2 * np.sin(s[c]))
        return np.array([s[-1], s[40] * s[20]])

    check(functions([f"v{count + 2}", "o2 v40 v20"], steps), wanted)


@pytest.mark.parametrize("collides", [False, True])
def test_equal_nodes_are_merged_and_no_others(collides, monkeypatch):
    monkeypatch.setattr(merging, "_FEWEST", 0)
    if collides:
        monkeypatch.setattr(merging, "_mixed", lambda v: np.zeros(len(v), np.uint64))
    rows = ["o41 o2 v0 v1", "o41 o2 v1 v0", "o2 o2 n3 v0 v1", "o3 v0 v1", "o3 v1 v0"]
    rows += ["o41 o2 n1.0000000000000002 o2 v0 v1", "o5 o2 n2 v0 n2", "o5 v0 n2"]

    def wanted(x):
        a, b = x[:2]
        return np.array(
            [*np.sin([a * b] * 2), 3 * a * b, a / b, b / a, np.sin(a * b), 4 * a * a, a * a]
        )

    check(found := functions(rows), wanted)
    assert collides or found.g.__self__._schedule.count == 6


def test_a_large_factor_is_not_raised_to_a_power_on_its_own(monkeypatch):
    monkeypatch.setattr(merging, "_FEWEST", 0)
    found = functions(["o5 " * 9 + "o3 v0 n500" + " n2" * 9])
    assert found.g(np.array([500.0, 0, 0])) == pytest.approx([1])


def test_a_deep_graph_runs_in_compiled_loops():
    def wanted(x):
        s = x[0]
        for _ in range(1500):
            s = np.sin(s) + x[1] / 100
        return np.array([s])

    found = functions(["o0 o41 " * 1500 + "v0" + " o3 v1 n100" * 1500])
    check(found, wanted)
    assert found.g.__self__._schedule.is_deep
