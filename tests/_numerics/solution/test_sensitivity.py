import math
import pickle
import tracemalloc
import warnings

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from tests.parametric import TIGHT, P, assert_sensitivity, ball, by_differences, chain
from trframe import minimize, prepare
from trframe.sets import Ball, Box, Simplex

NEAREST = {
    "fun": lambda x, p: (x - p) @ (x - p),
    "jac": lambda x, p: 2 * (x - p),
    "hess": lambda x, p: 2 * np.eye(len(x)),
}


@pytest.mark.parametrize("derivatives", [0, 1, 2])
def test_with_any_derivatives(derivatives):
    exact, problem = prepare(**ball()), prepare(**ball(derivatives=derivatives))
    slopes, wanted = problem.sensitivity(result := problem.solve()), by_differences(exact, P)
    assert result.x[1] == pytest.approx(-0.2) and result.v[1][0] > 0.1
    assert slopes.x @ np.eye(4) == pytest.approx(wanted[0], abs=1e-5)
    assert slopes.v.T @ np.eye(7) == pytest.approx(wanted[1].T, abs=1e-5)
    assert slopes.fun == pytest.approx(wanted[2], abs=1e-5)


@pytest.mark.parametrize("library", ["jax.numpy", "torch"])
def test_with_automatic_derivatives(library):
    assert_sensitivity(prepare(**ball(pytest.importorskip(library))), P)


@pytest.mark.parametrize("method", ["sqp", "barrier", "al-lmtr"])
def test_after_any_method(method):
    problem = prepare(**ball())
    found = problem.sensitivity(problem.solve(method)).x @ np.eye(4)
    assert found == pytest.approx(by_differences(problem, P)[0], abs=1e-5)


def test_inactive_bounds_leave_the_derivative_whole():
    problem = prepare(**NEAREST, x0=[0.0], p=0.5, bounds=[(-1, 1)])
    assert problem.sensitivity(problem.solve()).x @ [1.0] == pytest.approx([1.0])
    assert problem.sensitivity(problem.solve(p=2.0)).x @ [1.0] == pytest.approx([0.0])


def test_bounds_that_depend_on_the_parameters():
    problem = prepare(
        **ball() | {"bounds": lambda p: Bounds([-3, p[1] / 5, -3, -3], p[3] ** 2 + 0.8)}
    )
    assert_sensitivity(problem, P)
    assert_sensitivity(problem, P, bounds=[(-3, 0.5)] * 4)


@pytest.mark.parametrize("where", [{"constraints": Simplex()}, {"constraints": Box(0, 0.5)}])
def test_polyhedral_sets(where):
    problem = prepare(
        **NEAREST, x0=np.full(4, 0.25), p=np.zeros(4), bounds=[(-1, 0.6)] * 4, **where
    )
    assert_sensitivity(problem, np.array([1.5, 0.3, 0.2, -1.0]))


def test_a_matrix_of_parameters():
    problem = prepare(
        lambda x, A: ((A @ x - 1) ** 2).sum(), [0, 0], np.eye(3, 2), "cs", bounds=[(-9, 9)] * 2
    )
    assert_sensitivity(problem, np.array([[1.0, 2], [0, 1], [3, 1]]))


@pytest.mark.parametrize(
    ("p", "unit"), [(1e-12, 1.0), (1e-9, 1e-9), (1e6, 1.0), (1e9, 1e9), (0, 1)]
)
def test_a_parameter_may_be_a_unit_or_an_offset(p, unit):
    def target(p):
        return np.sin((p + unit) / unit)

    problem = prepare(
        lambda x, p: (x[0] - target(p)) ** 2, [0], p, lambda x, p: 2 * (x - target(p))
    )
    found = problem.sensitivity(problem.solve()).x @ [unit]
    assert found == pytest.approx(np.cos(p / unit + 1), rel=1e-5)


@pytest.mark.parametrize("size", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_in_any_units(size, seed):
    units, given = 10.0 ** np.random.default_rng(seed).uniform(-3, 3, 4), ball()
    fun, jac, hess, (line, rows) = (given[k] for k in ("fun", "jac", "hess", "constraints"))
    curved = NonlinearConstraint(
        *(lambda x, p: rows.fun(x / units, p), rows.lb, rows.ub),
        lambda x, p: rows.jac(x / units, p) / units,
        lambda x, v, p: rows.hess(x / units, v, p) / units / units[:, None],
    )
    problem = prepare(
        *(lambda x, p: size * fun(x / units, p), 0.1 * units, P),
        lambda x, p: size * jac(x / units, p) / units,
        lambda x, p: size * hess(x / units, p) / units / units[:, None],
        bounds=Bounds(given["bounds"].lb * units, 3 * units),
        constraints=[LinearConstraint(line.A / units, line.lb, line.ub), curved],
    )
    found = problem.sensitivity(problem.solve()).x @ np.eye(4) / units[:, None]
    assert found == pytest.approx(by_differences(prepare(**given), P)[0], abs=1e-5)


def test_a_large_one_stays_sparse():
    problem = prepare(**chain(10_000))
    result, dp = problem.solve(), np.array([1.0, -2.0, 0.5])
    tracemalloc.start()
    found = problem.sensitivity(result).x @ dp
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    ends = [problem.solve(options=TIGHT, p=problem.p + t * dp).x for t in (1e-7, -1e-7)]
    assert peak < 2e7 and found == pytest.approx((ends[0] - ends[1]) / 2e-7, abs=1e-4)


@pytest.mark.parametrize("has_hessians", [False, True])
def test_many_parameters(has_hessians):
    p = np.random.default_rng(0).normal(size=60)
    given = NEAREST | ({} if has_hessians else {"hess": None})
    problem = prepare(**given, x0=0 * p, p=p, bounds=Bounds(0, np.inf))
    slopes = problem.sensitivity(problem.solve())
    assert slopes.x @ p == pytest.approx(p * (p > 0), abs=1e-6)
    assert slopes.x.T @ p == pytest.approx(p * (p > 0), abs=1e-6)


def curved(fun, jac, hess, lb, ub):
    return NonlinearConstraint(fun, lb, ub, jac, hess)


DEGENERATE = {
    "a zero multiplier.*bounds of variable 1": {"p": [1, 0], "bounds": [(0, None)] * 2},
    r"a zero multiplier.*constraints\[0\] \(row 1\)": {
        "p": [0.3, 0.7],
        "constraints": LinearConstraint([[1, 0], [1, 1]], ub=1),
    },
    r"a zero multiplier.*constraints\[0\] \(row 0\)": {
        "p": [0.6, 0.8],
        "constraints": curved(
            lambda x, p: x @ x, lambda x, p: 2 * x, lambda x, v, p: 2 * v * np.eye(2), 0, 1
        ),
    },
    r"dependent gradients.*constraints\[0\] \(rows 0, 2\)": {
        "p": [2, 1],
        "constraints": LinearConstraint([[1, 1], [0, 1], [3, 3]], [1, -9, 3], [1, 9, 3]),
    },
    r"degenerate.*constraints\[0\] \(row 0\).*|bounds of variable": {
        "p": [2, 2],
        "bounds": [(0, 1)] * 2,
        "constraints": LinearConstraint([[1, 1]], ub=2),
    },
    "singular in variables 0, 1": {
        "p": [1, 1],
        "fun": lambda x, p: (x.sum() - p[0]) ** 2,
        "jac": lambda x, p: np.full(2, 2 * (x.sum() - p[0])),
        "hess": lambda x, p: np.full((2, 2), 2.0),
    },
    "singular in variable 1": {
        "p": [1, 0],
        "fun": lambda x, p: x[0] ** 2 + x[1] ** 4 + 1 - p @ x,
        "jac": lambda x, p: np.array([2 * x[0], 4 * x[1] ** 3]) - p,
        "hess": lambda x, p: np.diag([2, 12 * x[1] ** 2]),
    },
}


@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("cause", DEGENERATE)
def test_a_derivative_that_does_not_exist_is_named(cause, method):
    problem = prepare(**NEAREST | {"x0": [0.2, 0.4]} | DEGENERATE[cause])
    with pytest.warns(UserWarning, match=cause):
        slopes = problem.sensitivity(problem.solve(method))
    assert slopes.degenerate and np.isfinite(slopes.x @ np.ones(2)).all()


def test_dependent_rows_still_give_the_change_of_x():
    rows = LinearConstraint([[1, 1], [3, 3]], [1, 3], [1, 3])
    problem = prepare(**NEAREST, x0=[0, 0], p=[2, 1], constraints=rows)
    with pytest.warns(UserWarning, match="not unique"):
        assert problem.sensitivity(problem.solve()).x @ [1, 0] == pytest.approx([0.5, -0.5])


@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("p", [1e-4, -1e-4])
def test_next_to_a_kink_the_right_side_is_taken(p, method):
    problem = prepare(**NEAREST, x0=[1, 1], p=[1, p], bounds=[(0, None)] * 2)
    assert problem.sensitivity(problem.solve(method)).x @ [0, 1] == pytest.approx([0, float(p > 0)])


def test_a_result_holds_its_own_parameters():
    problem = prepare(**ball())
    result, _ = pickle.loads(pickle.dumps(problem.solve(p=1.1 * P))), problem.solve(p=P / 2)
    first, _ = problem.sensitivity(result), problem.sensitivity(problem.solve())
    result.x[:] = result.inputs["p"][:] = 0.0
    assert first.x @ np.eye(4) == pytest.approx(by_differences(problem, 1.1 * P)[0], abs=1e-5)


def test_what_is_refused():
    problem = prepare(**ball())
    other = prepare(**ball() | {"fun": lambda x, p: 1 + ball()["fun"](x, p)})
    for result, cause in [
        (problem.solve(options={"maxiter": 1}), "no success"),
        (minimize(lambda x: x @ x, np.ones(4)), "not from this problem"),
        (other.solve(), "not from this problem"),
    ]:
        with pytest.raises(ValueError, match=cause):
            problem.sensitivity(result)
    problem = prepare(**NEAREST, x0=[0, 0], p=[2, 1], constraints=Ball(1))
    with pytest.raises(ValueError, match="NonlinearConstraint"):
        problem.sensitivity(problem.solve())


@pytest.mark.parametrize("jac", [None, lambda x, p: 2 * (3 * x[0] - x[1]) * np.array([3, -1])])
@pytest.mark.parametrize("width", [0, 1e-12])
def test_a_variable_that_its_bounds_tie_to_a_parameter(jac, width):
    def fun(x, p):
        return (3 * x[0] - x[1]) ** 2 + (jac is None) * x[0] ** 2

    problem = prepare(fun, [0, 0], 1.0, jac, bounds=lambda p: [(p, p + width), (None, None)])
    with warnings.catch_warnings(action="ignore" if width else "error"):
        slopes = problem.sensitivity(problem.solve())
    assert slopes.x @ [1] == pytest.approx([1, 3], abs=1e-5)
    assert slopes.fun == pytest.approx([2 * (jac is None)], abs=1e-5)


def test_the_multiplier_of_a_fixed_variable_without_a_hessian():
    problem = prepare(
        lambda x, p: (x[1] - p) ** 2 + x[0] * x[1],
        [2, 0],
        1.0,
        lambda x, p: np.array([x[1], 2 * (x[1] - p) + x[0]]),
        bounds=[(2, 2), (None, None)],
    )
    assert problem.sensitivity(problem.solve()).v @ [1] == pytest.approx([-1, 0], abs=1e-6)


def test_an_equality_outranks_a_bound_on_the_same_variable():
    equality = NonlinearConstraint(lambda x, p: x[0] - p, 0, 0, lambda x, p: [1, 0])
    where = {"bounds": [(0, None), (None, None)], "constraints": equality}
    problem = prepare(lambda x, p: (x[1] - 2 * x[0]) ** 2 + x[0], [1, 1], 0.0, **where)
    with pytest.warns(UserWarning, match="degenerate.*bounds of variable 0"):
        slopes = problem.sensitivity(problem.solve())
    assert slopes.x @ [1] == pytest.approx([1, 2], abs=1e-5)


@pytest.mark.parametrize(
    ("p", "offset", "unit"),
    [(1e-14, 0, 1), (1e-300, 0, 1), (1e9, 1e9, 1), (0, 0, 1e-9), (0, 0, 1e9), (3e-7, 0, 1e-7)],
)
@pytest.mark.filterwarnings("error::UserWarning")
def test_the_step_in_a_parameter_of_any_size(p, offset, unit):
    def targets(p):
        return np.array([2 + (q := (p - offset) / unit), np.tanh(q)])

    problem = prepare(
        lambda x, p: np.sum((x - targets(p)) ** 2), [0, 0], p, lambda x, p: 2 * (x - targets(p))
    )
    wanted = [1, np.cosh((p - offset) / unit) ** -2]
    assert problem.sensitivity(problem.solve()).x @ [unit] == pytest.approx(wanted, rel=1e-4)


def test_a_tiny_parameter_is_not_made_negative_where_that_raises():
    problem = prepare(lambda x, p: (x[0] - math.log(p)) ** 2, [0], 1e-9)
    assert problem.sensitivity(problem.solve()).x @ [1e-9] == pytest.approx([1], rel=1e-4)


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_second_derivatives_that_disagree_are_seen_in_any_units(unit):
    """The slope of x₁ in x₂ is 0.5, and that of x₂ in x₁ is zero. x₀ has a unit of its own."""
    units, twist = np.array([unit, 1, 1]), np.array([[1, 0, 0], [0, 1, 0.5], [0, 0, 1]])
    problem = prepare(
        lambda x, p: (x / units - p) @ (x / units - p) / 2,
        units,
        1.0,
        jac=lambda x, p: twist @ (x / units - p) / units,
    )
    result = problem.solve()
    with pytest.warns(UserWarning, match="two estimates disagree"):
        problem.sensitivity(result)
