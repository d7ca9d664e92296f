"""Which points count as a minimum."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import (
    Bounds,
    LinearConstraint,
    NonlinearConstraint,
    rosen,
    rosen_der,
    rosen_hess,
)
from scipy.special import softmax

from tests.helpers import BOUNDED, in_units, planted
from trframe import Solver, Status, minimize, read_problem, solve_qp
from trframe.core.termination._probe import Probe
from trframe.problems._cops import catalyst

GENERAL = ["sqp", "barrier", "augmented-lagrangian"]
DISK = NonlinearConstraint(
    lambda x: x @ x, -np.inf, 9, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(2)
)
IN_DISK = {"fun": rosen, "jac": rosen_der, "hess": rosen_hess, "constraints": DISK}


def test_the_criterion_names_the_test_that_passed():
    assert minimize(rosen, [-1.2, 1], jac=rosen_der).criterion == "kkt"
    assert minimize(rosen, [-1.2, 1], jac=rosen_der, options={"maxiter": 3}).criterion is None
    steep = minimize(lambda x: 1e15 * (np.cosh(x[0] - 1) + x[0] / 3), [3.0], tol=1e-9)
    assert (steep.status, steep.criterion) == (Status.ROUNDOFF, "round-off")
    assert steep.success and steep.x == pytest.approx(1 - np.arcsinh(1 / 3))


@pytest.mark.parametrize("strategy", GENERAL)
@pytest.mark.parametrize("x0", [(1.01, 1.02), (-1.2, 1), (1, 1)])
def test_f_is_zero_at_the_solution(strategy, x0):
    result = minimize(**IN_DISK, x0=x0, method=Solver(strategy=strategy))
    assert result.success and result.x == pytest.approx([1, 1], abs=1e-5)


@pytest.mark.parametrize("strategy", GENERAL)
@pytest.mark.parametrize("constant", [0.0, 7.0])
def test_f_is_constant(strategy, constant):
    system = NonlinearConstraint(lambda x: [x @ x, x[0] * x[1]], [5, 2], [5, 2])
    solver = Solver(strategy=strategy)
    result = minimize(
        lambda x: constant, [3, 0.5], constraints=system, bounds=Bounds(0), method=solver
    )
    assert result.success and result.x == pytest.approx([2, 1]) and not result.v[0].any()


@pytest.mark.parametrize(
    "name",
    [
        *(f"idaes-{unit}" for unit in ("flash_unit", "skeleton_unit", "plug_flow_reactor")),
        *("minlplib-immun", "minlplib-otpop"),
    ],
)
def test_models_whose_objective_is_zero(data, name):
    pytest.importorskip("casadi")
    result = read_problem(next((data / "models").glob(name + ".nl*"))).solve()
    assert result.success and abs(result.fun) < 1e-6 and result.constr_violation < 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_badly_scaled_quadratic_program(data, seed):
    p = read_problem(data / "maros-meszaros" / "QSIERRA.mat")
    order = np.random.default_rng(seed).permutation(len(p.q)) if seed else np.arange(len(p.q))
    result = solve_qp(
        sparse.csr_array(p.P)[order][:, order],
        p.q[order],
        constraints=LinearConstraint(sparse.csr_array(p.A)[:, order], p.lb, p.ub),
        bounds=Bounds(p.lower[order], p.upper[order]),
    )
    assert result.success and result.fun + p.r == pytest.approx(2.3750458e7, rel=1e-7)


@pytest.mark.parametrize("kind", ["free", "bounds", "equalities", "inequalities", "nonlinear"])
@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_success_stays_under_a_warm_start_and_a_shift(kind, order):
    for seed in range(4):
        rng = np.random.default_rng(seed)
        (fun, *derivatives), where, answer = planted(rng, kind)
        size, unit = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-3, 3, 5)
        problem = in_units(size, unit, fun, *(*derivatives[:order], None)[:2]) | where(unit)
        problem |= {"x0": rng.uniform(-2, 2, 5) * unit, "method": "barrier" if seed % 2 else "auto"}
        first = minimize(**problem)
        again = minimize(**problem, options={"warm_start": first, "maxiter": 0})
        assert first.success and again.success and np.array_equal(again.x, first.x), seed
        shifted = minimize(**problem | {"fun": lambda x, f=problem["fun"], c=first.fun: f(x) - c})
        assert shifted.success and shifted.x / unit == pytest.approx(answer, abs=1e-3), seed


@pytest.mark.parametrize(
    "problem",
    [
        *(IN_DISK | {"x0": [-1.2, 1], "method": Solver(strategy=name)} for name in GENERAL),
        {"fun": lambda x: ((x - 1) ** 4).sum(), "x0": [3, 5]},
    ],
)
def test_a_warm_start_from_a_success_ends_at_once(problem):
    result = minimize(**problem, options={"warm_start": minimize(**problem)})
    assert result.success and result.nit == 0 and result.x == pytest.approx([1, 1], abs=1e-3)


def test_the_scales_of_another_objective_are_not_inherited():
    first = minimize(rosen, [-1.2, 1], jac=rosen_der)
    result = minimize(lambda x: 1e-12 * ((x - 2) ** 2).sum(), [0, 0], options={"warm_start": first})
    assert result.success and result.x == pytest.approx([2, 2], abs=1e-4)


def test_second_derivatives_leave_a_saddle_that_was_a_success_without_them():
    """Both variables move, but symmetry keeps their difference at zero."""
    problem = {"fun": lambda x: (x[0] + x[1]) ** 2 + np.cos(x[0] - x[1]), "x0": [1, 1]}
    turn = np.array([1, -1])
    first = minimize(**problem, jac=lambda x: 2 * x.sum() - np.sin(turn @ x) * turn)
    hess = lambda x: 2 - np.cos(turn @ x) * np.outer(turn, turn)  # noqa: E731
    result = minimize(**problem, hess=hess, options={"warm_start": first})
    assert first.success and first.fun == pytest.approx(1) and result.fun == pytest.approx(-1)


@pytest.mark.parametrize("jac", [None, lambda v: np.array([3.0, 1.0])])
@pytest.mark.parametrize("as_row", [False, True])
def test_huge_multipliers_hide_no_slope(jac, as_row):
    """At (0, 2) the parabola touches the limit on y, and multipliers of 2e4 cancel the gradient."""
    parabola = NonlinearConstraint(lambda v: v[1] + v[0] ** 2, 2, 2)
    result = minimize(
        lambda v: 3 * v[0] + v[1],
        [0.9, -0.5],
        jac=jac,
        bounds=[(-1, 2), (None, None if as_row else 2)],
        constraints=[parabola, *[LinearConstraint([0, 1], ub=2)] * as_row],
    )
    assert result.success and result.x == pytest.approx([-1, 1])


def test_huge_multipliers_at_a_true_minimum_keep_their_success():
    """Hock and Schittkowski's problem 13, whose solution lies in a cusp."""
    cusp = NonlinearConstraint(lambda x: (1 - x[0]) ** 3 - x[1], 0, np.inf)
    fun = lambda x: (x[0] - 2) ** 2 + x[1] ** 2  # noqa: E731
    result = minimize(fun, [-2, -2], bounds=Bounds(0), constraints=cusp)
    assert result.success and result.x == pytest.approx([1, 0], abs=5e-3)


@pytest.mark.parametrize("strategy", GENERAL)
@pytest.mark.parametrize("start", [0, 0.5, 1, 2])
def test_a_saddle_on_an_active_inequality_is_left(strategy, start):
    hyperbola = NonlinearConstraint(
        np.prod, -np.inf, 1, lambda v: v[::-1], lambda v, y: y[0] * (1 - np.eye(2))
    )
    result = minimize(
        lambda v: ((v - 3) ** 2).sum(),
        [start, start],
        jac=lambda v: 2 * (v - 3),
        hess=lambda v: 2 * np.eye(2),
        constraints=hyperbola,
        method=Solver(strategy=strategy),
    )
    assert result.success and result.fun == pytest.approx(7)


@pytest.mark.parametrize("method", BOUNDED)
def test_a_blocked_slope_excuses_no_other_variable(method):
    result = minimize(
        lambda x: 1e7 * x[0] + (x[1] - 3) ** 2,
        [0, 0],
        jac=lambda x: [1e7, -2 * (x[1] - 3)],
        bounds=[(0, None), (None, None)],
        method=method,
    )
    assert not result.success and "check_derivatives" in result.message


def test_huge_values_buy_no_success():
    """CUTEst's n10FOLDTRLS, which falls for ever along a valley."""
    sums = np.tril(np.ones((4, 4)))
    powers = np.array([1, 1, 4, 10])

    def hess(x):
        bends = powers * (powers - 1) * (sums @ x) ** np.maximum(powers - 2, 0)
        return sums.T @ (bends[:, None] * sums)

    for given in ({}, {"hess": hess}):
        result = minimize(
            lambda x: ((sums @ x) ** powers).sum(),
            np.full(4, 10.0),
            jac=lambda x: powers * (sums @ x) ** (powers - 1) @ sums,
            options={"maxiter": 3000},
            **given,
        )
        assert not result.success and result.fun < 0


@pytest.mark.parametrize("method", ["sqp", "barrier", "al-lmtr"])
def test_without_success_the_feasible_point_of_least_f_is_returned(method):
    seen = []
    result = minimize(
        rosen,
        [0.9, 0.81],
        jac=lambda x: rosen_der(x) + 5 * np.sign(x - [0.9, 0.81]),
        constraints={"type": "ineq", "fun": lambda x: 9 - x @ x},
        method=method,
        callback=lambda x: seen.append(rosen(x) if x @ x <= 9 else np.inf),
        options={"maxiter": 200},
    )
    assert not result.success and result.fun <= min(seen, default=np.inf) + 1e-12


@pytest.mark.parametrize("seed", range(2))
def test_a_descent_through_a_narrow_valley_is_not_taken_for_roundoff(seed):
    """Sums of powers: each entry of the gradient is tiny beside its terms long before the end."""
    k, roots = np.arange(1, 11)[:, None], np.array([1.0, 2, 3, 2, *[0] * 6])
    sums = (roots**k).sum(axis=1)

    def hess(x):
        r, J = (x**k).sum(axis=1) - sums, k * x ** (k - 1)
        return J.T @ J + np.diag(r @ (k * (k - 1) * x ** np.maximum(k - 2, 0)))

    result = minimize(
        lambda x: (((x**k).sum(axis=1) - sums) ** 2).sum() / 2,
        2 + 0.2 * np.random.default_rng(seed).uniform(-1, 1, 10),
        jac=lambda x: ((x**k).sum(axis=1) - sums) @ (k * x ** (k - 1)),
        hess=hess,
    )
    assert result.success and np.abs(result.jac).max() < 1e-3 and result.fun < 1e-6


def test_runaway_multipliers_excuse_no_slope():
    """Points are moved onto a curve whose equation has no gradient at its centre."""
    angles = 2 * 3.1415926535 * np.arange(10) / 10
    radii = (1 + 1.7**2 + np.cos(angles)) * (1 + 0.2 * np.cos(237.1531 * angles))
    data = np.ravel([radii * np.cos(angles), radii * np.sin(angles)], "F")

    def curve(x):
        T = ((x[3:].reshape(-1, 2) - x[:2]) ** 2).sum(axis=1)
        return T**2 - T * (1 + x[2] ** 2) ** 2

    def jac(x):
        d, k = x[3:].reshape(-1, 2) - x[:2], 1 + x[2] ** 2
        T = (d**2).sum(axis=1)
        moves = 2 * d * (2 * T - k**2)[:, None]
        return np.c_[-moves, -4 * T * k * x[2], (np.eye(10)[..., None] * moves).reshape(10, 20)]

    def hess(x, y):
        H = np.array([y @ (jac(x + e) - jac(x - e)) / 2e-6 for e in 1e-6 * np.eye(len(x))])
        return (H + H.T) / 2

    weights = np.r_[0, 0, 0, np.ones(20)]
    start = np.r_[1, 0, 1, data]
    result = minimize(
        lambda x: weights @ (x - start) ** 2,
        start,
        jac=lambda x: 2 * weights * (x - start),
        hess=lambda x: np.diag(2 * weights),
        constraints=NonlinearConstraint(curve, 0, 0, jac, hess),
    )
    assert result.success and np.abs(result.jac + result.v[0] @ jac(result.x)).max() < 1e-5


def test_controls_just_inside_their_bounds_do_not_run_away():
    problem = catalyst(1500)
    found = problem.solve(maxiter=20)
    assert found.success and found.fun == pytest.approx(problem.facts["optimum"], rel=1e-5)


@pytest.mark.parametrize("offset", [1e6, 1e9])
@pytest.mark.parametrize("given", [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}])
def test_an_offset_in_x_excuses_nothing(offset, given):
    moved = {key: lambda x, f=f: f(x - offset) for key, f in (given | {"fun": rosen}).items()}
    result = minimize(x0=offset + np.array([-1.2, 1]), **moved)
    assert result.success and result.x - offset == pytest.approx([1, 1], abs=1e-3)


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("jac", [None, lambda x: np.array([2 / x[0], 2 * (x[1] - 1)])])
def test_no_success_where_f_plunges_towards_a_bound(jac, tol):
    where = {"x0": [2, 0], "bounds": [(0, None)] * 2, "options": {"maxiter": 500}}
    with np.errstate(all="ignore"):
        result = minimize(lambda x: 2 * np.log(x[0]) + (x[1] - 1) ** 2, jac=jac, tol=tol, **where)
    assert not result.success


@pytest.mark.parametrize("is_given", [False, True])
def test_weights_that_nearly_vanish(is_given):
    gains = np.array([1, 0.97, 0])
    jac = (lambda x: 0.01 * (np.log(x) + 1) - gains) if is_given else None
    where = {"bounds": [(0, 1)] * 3, "constraints": LinearConstraint(np.ones(3), 1, 1), "jac": jac}
    with np.errstate(all="ignore"):
        result = minimize(lambda x: 0.01 * x @ np.log(x) - gains @ x, np.ones(3) / 3, **where)
    assert result.success and result.x == pytest.approx(softmax(100 * gains), abs=1e-5)


def test_a_constraint_that_is_flat_at_the_start():
    centre = np.array([150, 5000, 125.0])

    def distance(x):
        return np.sum(np.cosh(d := x - centre) - 1) + 0.3 * d[0] * d[1]

    inside = NonlinearConstraint(distance, -np.inf, 0.5)
    flat, near = (minimize(lambda x: x[0], centre + d, constraints=inside) for d in (0, 0.01))
    assert flat.success and flat.fun == pytest.approx(near.fun) and flat.nit < 25


def test_a_pole_of_a_constraint_excuses_no_violation():
    """x − y is a multiple of 2e-16, so at z = 1e-18 no doubles meet the constraint."""
    steep = NonlinearConstraint(
        lambda v: (v[0] - v[1]) / v[2],
        1,
        1,
        lambda v: np.array([1, -1, (v[1] - v[0]) / v[2]]) / v[2],
    )
    bounds = [(1, 2), (1, 2), (1e-18, 1)]
    result = minimize(lambda v: v[2], [1.8, 1.3, 0.5], bounds=bounds, constraints=steep)
    assert not result.success or abs(steep.fun(result.x) - 1) < 1e-6


def test_the_curvature_of_one_flat_variable_is_seen_beside_the_others(monkeypatch):
    powers = np.r_[np.full(19, 2), 6]

    def solve():
        return minimize(
            lambda x: ((x - 1) ** powers).sum(),
            np.full(20, 3.0),
            jac=lambda x: powers * (x - 1) ** (powers - 1),
            hess=lambda x: np.diag(powers * (powers - 1) * (x - 1) ** (powers - 2)),
        )

    result = solve()
    monkeypatch.setattr(Probe, "sharpen_flat", lambda self: False)
    assert result.success and result.x == pytest.approx(1, abs=1e-3) and result.nit < solve().nit
