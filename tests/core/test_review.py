"""The units of f and of each variable do not decide whether a run succeeds."""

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

from tests.helpers import BOUNDED, FREE, PRESETS, definite
from trframe import Solver, Status, minimize, solve_qp
from trframe.problems._cops import catalyst
from trframe.sets import Ball, Custom, L1Ball, Simplex


def in_units(size, unit, fun, jac, hess=None):
    return {
        "fun": lambda x: size * fun(x / unit),
        "jac": jac and (lambda x: size * jac(x / unit) / unit),
        "hess": hess and (lambda x: size * hess(x / unit) / unit / unit[:, None]),
    }


@pytest.mark.parametrize("method", [m for m in PRESETS if m != "spg"] + ["barrier"])
@pytest.mark.parametrize(("size", "unit"), [(1e-8, [1, 1]), (1, [1e-6, 1e6]), (1e12, [1e7, 1e7])])
def test_rosenbrock(method, size, unit):
    unit = np.array(unit, float)
    result = minimize(**in_units(size, unit, rosen, rosen_der), x0=[-1.2, 1] * unit, method=method)
    assert result.success and result.x / unit == pytest.approx([1, 1], abs=1e-4)
    assert result.fun == size * rosen(result.x / unit)
    assert result.optimality == np.abs(size * rosen_der(result.x / unit) / unit).max()


@pytest.mark.parametrize("method", PRESETS)
def test_a_large_variable(method):
    problem = in_units(1, 1e8, lambda x: (x[0] - 2) ** 2, lambda x: 2 * (x - 2))
    result = minimize(**problem, x0=[1e8], method=method)
    assert result.status == Status.SOLVED and result.x == pytest.approx(2e8, rel=1e-6)


def test_a_given_tolerance_keeps_its_meaning():
    problem = in_units(1e-8, 1, rosen, rosen_der) | {"x0": [-1.2, 1]}
    for given in ({"tol": 1e-5}, {"options": {"gtol": 1e-5}}):
        result = minimize(**problem, **given)
        assert (result.status, result.nit) == (Status.SOLVED, 0)
    assert minimize(**problem, tol=1e-18).optimality <= 1e-18


def planted(rng, kind, n=5):
    """A convex function with a known minimiser, and limits that bind there, for any units."""
    H, answer = definite(rng, n), rng.uniform(-2, 2, n) * (rng.random(n) < 0.8)
    A, y, offset = rng.standard_normal((2, n)), rng.uniform(0.5, 2, 2), rng.choice([0.0, 3.0])
    pull, where = {
        "free": (0 * answer, lambda u: {}),
        "bounds": (
            np.eye(n)[0],
            lambda u: {"bounds": Bounds(-9 * u, np.r_[answer[0], [9] * (n - 1)] * u)},
        ),
        "equalities": (
            y @ A,
            lambda u: {"constraints": LinearConstraint(A / u, A @ answer, A @ answer)},
        ),
        "inequalities": (y @ A, lambda u: {"constraints": LinearConstraint(A / u, ub=A @ answer)}),
        "nonlinear": (
            2 * answer,
            lambda u: {
                "constraints": NonlinearConstraint(
                    lambda x: (x / u) @ (x / u),
                    -np.inf,
                    answer @ answer,
                    lambda x: 2 * x / u**2,
                    lambda x, v: np.diag(2 * v[0] / u**2),
                )
            },
        ),
    }[kind]

    def fun(x):
        d = x - answer
        return d @ H @ d / 2 + (d**4).sum() - pull @ d + offset

    def jac(x):
        return H @ (x - answer) + 4 * (x - answer) ** 3 - pull

    return (fun, jac, lambda x: H + np.diag(12 * (x - answer) ** 2)), where, answer


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *((kind, "auto") for kind in ("free", "bounds", "equalities", "inequalities", "nonlinear")),
        *(("bounds", method) for method in ("trspg", "barrier")),
        *(("nonlinear", method) for method in ("barrier", "al-lmtr")),
    ],
)
@pytest.mark.parametrize("order", [0, 1, 2])
def test_random_units(kind, method, order):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        (fun, *derivatives), where, answer = planted(rng, kind)
        size, unit = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-5, 5, 5)
        problem = in_units(size, unit, fun, *(*derivatives[:order], None)[:2])
        x0 = rng.uniform(-2, 2, 5) * (rng.random(5) < 0.7) * unit
        result = minimize(**problem, **where(unit), x0=x0, method=method)
        assert result.success and result.x / unit == pytest.approx(answer, abs=1e-3), seed


def test_results_and_callbacks_are_in_the_users_units():
    unit, seen = np.array([1e-6, 1e6]), []
    problem = in_units(1e-7, unit, rosen, rosen_der, rosen_hess)
    disk = NonlinearConstraint(lambda x: (x / unit) @ (x / unit), 0, 1, lambda x: 2 * x / unit**2)
    result = minimize(
        **problem,
        x0=[0.1, 0.2] * unit,
        constraints=disk,
        callback=lambda intermediate_result: seen.append(intermediate_result),
    )
    assert result.success and result.x / unit == pytest.approx([0.7864, 0.6177], abs=1e-4)
    assert result.v[0] * disk.jac(result.x) == pytest.approx(-result.jac, rel=1e-5, abs=0)
    assert len(seen) == result.nit and all(s.fun == problem["fun"](s.x) for s in seen)
    assert all(np.array_equal(s.jac, problem["jac"](s.x)) for s in seen)


@pytest.mark.parametrize("unit", [1e-7, 1e7])
@pytest.mark.parametrize(
    "make", [Ball, L1Ball, Simplex, lambda r: Custom(lambda x: Ball(r).project(x))]
)
def test_sets(make, unit):
    target = np.array([2.0, -1.0, 1.5])
    problem = in_units(1e-9, unit, lambda x: ((x - target) ** 2).sum(), lambda x: 2 * (x - target))
    result = minimize(**problem, x0=np.full(3, 0.2 * unit), constraints=make(unit))
    assert result.success and result.x / unit == pytest.approx(make(1).project(target), abs=1e-4)


@pytest.mark.parametrize("method", ["auto", "active-set", "interior-point"])
@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_quadratic_programs(method, size):
    rng = np.random.default_rng(0)
    P, q, rows = definite(rng, 8), rng.standard_normal(8), LinearConstraint(np.ones(8), 1, 1)
    usual, other = (
        solve_qp(s * P, s * q, constraints=rows, bounds=Bounds(0), method=method) for s in (1, size)
    )
    assert other.success and other.x == pytest.approx(usual.x, abs=1e-6)


def test_a_large_problem_is_rescaled_on_the_way():
    n = 3000
    unit, H = 10 ** np.random.default_rng(0).uniform(-4, 4, n), sparse.eye_array(n) * 3
    H += sparse.eye_array(n, k=1) + sparse.eye_array(n, k=-1)
    problem = in_units(1, unit, lambda x: (x - 1) @ H @ (x - 1) / 2, lambda x: H @ (x - 1))
    result = minimize(**problem, x0=2 * unit)
    assert result.success and result.nit < 2000 and result.x / unit == pytest.approx(1, abs=1e-5)


def test_variances_of_daily_returns():
    C = 1e-8 * definite(np.random.default_rng(0), 6)
    best = np.linalg.solve(C, np.ones(6))
    total = {"type": "eq", "fun": lambda w: w.sum() - 1}
    result = minimize(lambda w: w @ C @ w, np.full(6, 1 / 6), constraints=total, method="SLSQP")
    assert result.success and result.x == pytest.approx(best / best.sum(), abs=1e-4)


def test_a_low_peak():
    result = minimize(lambda x: -1e-8 * np.exp(-((x[0] - 1) ** 2)), [0.0])
    assert result.success and result.x == pytest.approx(1, abs=1e-4)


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


@pytest.mark.parametrize("method", ["auto", "gltr", "trspg", "sqp"])
def test_a_kink_ends_the_run_soon(method):
    result = minimize(
        lambda x: abs(x[0] - 1) + 10 * abs(x[1] - x[0] ** 2), [-1.2, 1], method=method
    )
    assert not result.success and "not smooth" in result.message and result.nfev < 2000


def test_a_kink_is_named_with_a_gradient_too():
    t = np.linspace(0, 1, 9)
    result = minimize(
        lambda x: np.abs(x[0] + x[1] * t - t**2).sum(),
        [1.0, 2.0],
        jac=lambda x: np.sign(x[0] + x[1] * t - t**2) @ np.c_[t**0, t],
    )
    assert not result.success and "not smooth" in result.message and result.nfev < 2000


@pytest.mark.parametrize("method", FREE[:2])
def test_a_rounded_corner_is_no_kink(method):
    t = np.linspace(0, 1, 9)
    result = minimize(
        lambda x: np.hypot(x[0] + x[1] * t - t**2, 1e-4).sum(), [1.0, 2.0], method=method
    )
    assert result.success


@pytest.mark.parametrize("strategy", ["feasible", "sqp", "barrier"])
def test_a_rescaled_run_resumes(tmp_path, strategy):
    unit, options = np.array([1e-6, 1e6]), {"checkpoint": tmp_path / "run.npz"}
    problem = in_units(1e-8, unit, rosen, rosen_der) | {"x0": [-1.2, 1] * unit}
    problem["method"] = Solver(strategy=strategy)
    if strategy != "feasible":
        problem["constraints"] = {"type": "ineq", "fun": lambda x: 1.5 - (x / unit) @ (x / unit)}
    whole = minimize(**problem)
    assert not minimize(**problem, options=options | {"maxiter": whole.nit // 2}).success
    resumed = minimize(**problem, options=options)
    assert whole.success and np.array_equal(resumed.x, whole.x) and resumed.nit == whole.nit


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
    assert not result.success or np.abs(result.jac).max() < 1e-3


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
