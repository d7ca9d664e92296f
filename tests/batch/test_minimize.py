"""Batches of minima. A separate KKT test, or a formula, judges each answer."""

from copy import copy

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from benchmarks.batches.families import hs71, likelihoods
from benchmarks.judges import kkt_error
from trframe import Status, batch

TARGETS = np.array([[3.0, 4.0], [0.1, 0.2], [-2.0, 0.0]])


def distance(x, p):
    return ((x - p) ** 2).sum(axis=-1)


def with_order(problem, order):
    """Return the arguments with derivatives up to that order."""
    rows = [copy(row) for row in problem.constraints]
    for row in rows:
        row.jac, row.hess = row.jac if order else "2-point", row.hess if order > 1 else None
    derivatives = {
        "jac": problem.jac if order else None,
        "hess": problem.hess if order > 1 else None,
    }
    return problem._asdict() | derivatives | {"constraints": rows}


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize(
    ("family", "order"), [(likelihoods, 0), (likelihoods, 1), (hs71, 0), (hs71, 1), (hs71, 2)]
)
def test_each_member_meets_the_kkt_conditions(family, order, vectorized):
    p = family(12)
    result, n = batch.minimize(**with_order(p, order), vectorized=vectorized), p.x0.shape[1]
    assert result.success.all() and not result.handed_over.any()
    for i, (x, row) in enumerate(zip(result.x, *p.data)):
        values = np.array([*(c.fun(x, row) for c in p.constraints), *x])
        J = np.vstack([*(c.jac(x, row) for c in p.constraints), np.eye(n)])
        lb, ub = (
            np.r_[[getattr(c, side) for c in p.constraints], getattr(p.bounds, side)]
            for side in ("lb", "ub")
        )
        violation, residual = kkt_error(g := p.jac(x, row), values, J, lb, ub, 1e-5)
        assert violation <= 1e-8 and residual <= 2e-6
        assert g + np.concatenate([v[i] for v in result.v]) @ J == pytest.approx(0, abs=2e-6)


def test_the_published_optimum_of_hs71():
    result = batch.minimize(**hs71(1)._asdict() | {"data": (np.array([[25.0, 40.0]]),)})
    assert result.fun == pytest.approx([17.0140173], abs=1e-6)


@pytest.mark.parametrize(
    "disk",
    [
        NonlinearConstraint(lambda x, p: (x * x).sum(axis=-1), -np.inf, [[1], [4], [2.25]]),
        NonlinearConstraint(lambda x, p: (x * x).sum(axis=-1), -np.inf, [1, 4, 2.25]),
        {"type": "ineq", "fun": lambda x, p, r: r(p) ** 2 - (x * x).sum(axis=-1),
         "args": (lambda p: np.interp(p[:, 0], [-2, 0.1, 3], [1.5, 2, 1]),)},
    ],
)  # fmt: skip
def test_limits_may_differ_between_members(disk):
    result = batch.minimize(distance, [0, 0], data=TARGETS, constraints=disk)
    assert result.x.ravel() == pytest.approx([0.6, 0.8, 0.1, 0.2, -1.5, 0], abs=1e-6)
    assert abs(result.v[0].ravel()) == pytest.approx([4, 0, 1 / 3], abs=1e-5) and len(result.v) == 1


@pytest.mark.parametrize("constraints", [(), LinearConstraint([[1, 0]], -9, 9)])
def test_all_forms_of_bounds_and_a_fixed_variable(constraints):
    lower, upper = (
        np.array([[0, 1], [0.5, -np.inf], [-1, -1]]),
        np.array([[1, 1], [np.inf, 0], [1, 1]]),
    )
    for bounds in Bounds(lower, upper), np.stack([lower, upper], axis=-1):
        result = batch.minimize(
            distance, [0, 0], data=TARGETS, bounds=bounds, constraints=constraints
        )
        assert result.x == pytest.approx(TARGETS.clip(lower, upper), abs=1e-6)
        assert result.success.all() and not result.handed_over.any()
    result = batch.minimize(distance, [0, 0], data=TARGETS, bounds=[(None, 1), (0.5, None)])
    assert result.x == pytest.approx(TARGETS.clip([-9, 0.5], [1, 9]), abs=1e-6)


def test_a_repeated_equality_and_a_linear_objective():
    rows = LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2])
    costs = np.array([[1.0, 2, 3], [3, 1, 2]])
    result = batch.minimize(
        lambda x, c: ((x * c).sum(axis=1), c), np.zeros(3), data=costs, jac=True,
        bounds=Bounds(0, np.inf), constraints=rows,
    )  # fmt: skip
    assert result.success.all() and result.x == pytest.approx(np.eye(3)[:2], abs=1e-6)


@pytest.mark.parametrize(("unit", "size"), [(1e-12, 1), (1e12, 1), (1, 1e-6), (1e-9, 1e6)])
@pytest.mark.parametrize("has_jac", [True, False])
def test_units_end_no_run_early(unit, size, has_jac):
    x0 = size * np.array([[-1.2, 1], [2, 2], [0.5, -1]])
    jac = (lambda x: unit / size * rosen_der(x.T / size).T) if has_jac else None
    result = batch.minimize(lambda x: unit * (1 + rosen(x.T / size)), x0, jac=jac)
    assert result.success.all() and result.x / size == pytest.approx(1, abs=1e-3)


def test_a_large_constant_ends_by_round_off():
    result = batch.minimize(lambda x, p: 1e7 + np.cosh(x - p).sum(axis=1), [1, 1], data=TARGETS)
    assert result.success.all() and result.x == pytest.approx(TARGETS, abs=1e-3)


@pytest.mark.parametrize("constraints", [(), LinearConstraint([[1, 1]], -50, 50)])
def test_a_maximum_is_no_solution(constraints):
    given = {"jac": lambda x: -np.sin(x), "constraints": constraints}
    result = batch.minimize(lambda x: np.cos(x).sum(axis=1), [[0, 0], [0, 1]], **given)
    assert result.success.all() and result.fun == pytest.approx(-2)


def test_a_corner_is_no_solution():
    result = batch.minimize(lambda x: -x.prod(axis=1), np.zeros((2, 3)), bounds=[(0, 2)] * 3)
    assert result.success.all() and result.fun == pytest.approx(-8)


@pytest.mark.parametrize("constraints", [(), LinearConstraint([[0, 1]], -5, 5)])
def test_unbounded_members_fail_alone(constraints):
    def fun(x, c):
        return c * np.log(x[:, 0]) + (1 - c) * (x[:, 0] - 1) ** 2 + x[:, 1] ** 2

    given = {"bounds": [(0, 9), (None, None)], "constraints": constraints}
    result = batch.minimize(fun, [2, 1], data=np.array([1.0, 0.0]), **given)
    assert result.success.tolist() == [False, True] and result.x[1] == pytest.approx(
        [1, 0], abs=1e-5
    )


def test_an_infeasible_member_fails_alone():
    ring = NonlinearConstraint(lambda x, p: (x * x).sum(axis=1), [[0], [9], [2]], [[1], [9], [1]])
    result = batch.minimize(
        distance, [0.5, 0.5], data=TARGETS, bounds=[(0, 1)] * 2, constraints=ring
    )
    assert result.status.tolist() == [Status.SOLVED, Status.INFEASIBLE, Status.INFEASIBLE]


def test_the_barrier_does_not_push_a_variable_onto_a_plateau():
    def fun(x):
        return (1 / x[:, 0] - 1) ** 2 + 1e4 * (x[:, 1] - 1) ** 2

    where = {"bounds": [(0, None), (None, None)], "constraints": LinearConstraint([[0, 1]], -9, 9)}
    result = batch.minimize(fun, [[0.003, 5], [0.1, -5]], **where)
    assert result.success.all() and result.x == pytest.approx(1, abs=1e-4)


def test_a_wrong_gradient_gives_no_success():
    assert not batch.minimize(distance, [1, 1], data=TARGETS, jac=lambda x, p: p - x).success.any()


def test_trials_outside_the_domain_are_shortened():
    result = batch.minimize(lambda x, c: (x - c * np.log(x))[:, 0], [10], data=[[1.0], [0.01]])
    assert result.x.ravel() == pytest.approx([1, 0.01], 1e-4) and not result.handed_over.any()


def test_many_variables_go_to_the_ordinary_solver():
    p, x0 = np.random.default_rng(0).normal(size=(3, 100)), np.zeros((3, 100))
    x0[1, 0] = np.nan
    result = batch.minimize(distance, x0, data=p, jac=lambda x, p: 2 * (x - p))
    assert result.handed_over.tolist() == result.success.tolist() == [True, False, True]
    assert result.x[::2] == pytest.approx(p[::2], abs=1e-6)


def test_options():
    x0 = np.array([[-1.2, 1], [1, 1.0001]])
    short = batch.minimize(lambda x: rosen(x.T), x0, options={"maxiter": 5})
    assert short.status.tolist() == [Status.MAX_ITERATIONS, Status.SOLVED] and short.nit[0] == 5
    loose, tight = (
        batch.minimize(
            lambda x: (x**4).sum(axis=1), x0, jac=lambda x: 4 * x**3, options={"gtol": tol}
        )
        for tol in (1e-2, 1e-12)
    )
    assert (
        (tight.optimality <= 1e-12).all()
        and (loose.optimality > 1e-4).all()
        and loose.success.all()
    )
