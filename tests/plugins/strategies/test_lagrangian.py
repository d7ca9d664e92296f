import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from tests.helpers import distance_to
from trframe import Solver, Status, minimize
from trframe.sets import Ball, Box, Simplex

METHODS = ["auto", "al-trspg", "al-lmtr", "sqp", "barrier"]


@pytest.mark.parametrize("method", [*METHODS, Solver("lbfgs")])
@pytest.mark.parametrize(("unit", "row"), [(1, 1), (1e4, 1e-4), (1e-2, 1e5)])
def test_hock_schittkowski_71_in_any_units(method, unit, row):
    def fun(x):
        assert ((x >= 1) & (x <= 5)).all()
        return unit * (x[0] * x[3] * x[:3].sum() + x[2])

    constraints = [
        NonlinearConstraint(
            lambda x: row * x.prod(), 25 * row, np.inf, lambda x: row * x.prod() / x
        ),
        {
            "type": "eq",
            "fun": lambda x, total: x @ x - total,
            "jac": lambda x, total: 2 * x,
            "args": (40,),
        },
    ]
    result = minimize(
        fun, [1, 5, 5, 1], method=method, bounds=Bounds(1, 5), constraints=constraints
    )
    x, v = result.x, result.v
    assert result.success and result.fun / unit == pytest.approx(17.0140173, abs=1e-4)
    assert np.abs(result.jac + v[0] * row * x.prod() / x + v[1] * 2 * x + v[2]).max() < 1e-5 * max(
        unit, 1
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("target", [0.0, 0.1])
def test_a_start_where_the_constraints_gradient_vanishes(method, target):
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1, lambda x: 2 * x)
    result = minimize(**distance_to(target), x0=[0, 0], method=method, constraints=circle)
    assert result.success and result.fun == pytest.approx((1 - target * 2**0.5) ** 2 / 2)


@pytest.mark.parametrize("method", [*METHODS, "trspg"])
@pytest.mark.parametrize("spelling", ["rows", "bounds", "dicts"])
def test_a_conflict_is_named(method, spelling):
    where = {
        "rows": {
            "constraints": [LinearConstraint([1, 1], 1, 1), LinearConstraint(np.eye(2), [2, 0])]
        },
        "bounds": {"constraints": LinearConstraint([1, 1], 1, 1), "bounds": [(2, None), (0, None)]},
        "dicts": {
            "constraints": [
                {"type": "eq", "fun": lambda x: x.sum() - 1},
                {"type": "ineq", "fun": lambda x: x - [2, 0]},
            ]
        },
    }[spelling]
    result = minimize(**distance_to(0), x0=[0, 0], method=method, **where)
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert (
        "constraints[0]" in result.message
        and ("bounds" if spelling == "bounds" else "constraints[1]") in result.message
    )


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.slow
def test_infeasible_unbounded_and_slow_differ(method):
    def status(constraints, **options):
        return minimize(
            lambda x: -x[0],
            [0.5, 0.2],
            method=method,
            jac=lambda x: [-1, 0],
            constraints=constraints,
            options=options,
        ).status

    assert status({"type": "ineq", "fun": lambda x: -1 - x @ x}) == Status.INFEASIBLE
    if method != "sqp":  # it takes the same long way as `auto`, through all three strategies
        assert status({"type": "eq", "fun": lambda x: 1 + x[1] ** 2}) == Status.INFEASIBLE
    assert status({"type": "ineq", "fun": lambda x: 1 - x[1] ** 2}) == Status.UNBOUNDED
    assert status({"type": "eq", "fun": lambda x: x[0] - x[1]}) == Status.UNBOUNDED
    assert status({"type": "ineq", "fun": lambda x: 1 - x @ x}, maxiter=1) == Status.MAX_ITERATIONS
    assert status({"type": "ineq", "fun": lambda x: 1 - x @ x}) == Status.SOLVED


@pytest.mark.parametrize("method", METHODS)
def test_empty_rows(method):
    rows = [
        LinearConstraint([0, 0], 0, 0),
        LinearConstraint([0, 0], ub=0),
        LinearConstraint(np.empty((0, 2))),
    ]
    result = minimize(**distance_to(1), x0=[0, 0], method=method, constraints=rows)
    assert (
        result.success
        and result.x == pytest.approx([1, 1])
        and [len(v) for v in result.v] == [1, 1, 0]
    )


@pytest.mark.parametrize(
    ("where", "answer"),
    [
        ({"constraints": [Ball(1), LinearConstraint([1, 0], ub=0.6)]}, [0.6, 0.8]),
        ({"constraints": Ball(1), "bounds": [(None, 0.6), (None, None)]}, [0.6, 0.8]),
        ({"constraints": [Simplex(), Box(0, 0.7)], "bounds": [(0, 0.6), (0, 1)]}, [0.6, 0.4]),
    ],
)
def test_sets_beside_other_constraints(where, answer):
    result = minimize(**distance_to(np.array([4.0, 2.0])), x0=[0, 0], **where)
    assert result.success and result.x == pytest.approx(answer, abs=1e-6)
    normals = [v if len(v) == 2 else v * [1, 0] for v in result.v]
    assert result.jac + sum(normals) == pytest.approx([0, 0], abs=1e-5)


@pytest.mark.parametrize("second_order", [False, True])
def test_many_sparse_constraints(second_order):
    n = 2000
    target, pairs = (
        np.linspace(1, 2, n),
        sparse.kron(sparse.eye_array(n // 2), np.ones((1, 2)), format="csr"),
    )
    hess = (lambda x, v: sparse.diags_array(2 * pairs.T @ v)) if second_order else None
    circles = NonlinearConstraint(lambda x: pairs @ x**2, 1, 1, lambda x: pairs * (2 * x), hess)
    result = minimize(
        **distance_to(target),
        x0=np.ones(n),
        hess=hess and (lambda x: sparse.eye_array(n)),
        constraints=circles,
    )
    assert result.success and result.x == pytest.approx(
        target / np.sqrt(pairs.T @ (pairs @ target**2)), abs=1e-5
    )


def test_rounds_that_are_cut_short_go_on_until_maxiter():
    weights, strategy = np.logspace(0, 2, 10), {"name": "augmented-lagrangian", "max_iterations": 2}
    found = minimize(
        lambda x: (weights @ x**2 / 2, weights * x),
        np.arange(10.0),
        jac=True,
        constraints=LinearConstraint(np.ones(10), 1, 1),
        method=Solver("spectral", strategy=strategy),
        options={"maxiter": 20_000},
    )
    assert found.success and found.nit > 400
    assert found.x == pytest.approx(1 / weights / (1 / weights).sum(), abs=1e-5)
