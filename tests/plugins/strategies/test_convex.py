"""The strategies for designs, on a beam whose optimum has a formula and on simulated ones."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.judges import kkt_error
from benchmarks.simulations import run
from benchmarks.simulations.solvers import by_trframe
from benchmarks.simulations.tuned import TUNED, mbb, sizing, stepped_beam
from benchmarks.simulations.unseen import UNSEEN, oscillator
from trframe import Solver, Status, minimize

N = 30
FLEXIBILITY = np.linspace(1, 0.05, N) ** 2 / N
ANSWER = FLEXIBILITY**0.25 * np.sum(FLEXIBILITY**0.25) ** (1 / 3)
METHODS = pytest.mark.parametrize("method", ["auto", "mma"])


def beam(unit=1.0, weight=1.0, limit=1.0):
    """The least Σx with Σ flexibility/x³ ≤ 1, in these units of x, f and c."""
    unit = unit + np.zeros(N)
    deflection = NonlinearConstraint(
        lambda x: limit * FLEXIBILITY @ (x / unit) ** -3.0,
        -np.inf,
        limit,
        lambda x: -3 * limit * FLEXIBILITY * (x / unit) ** -4.0 / unit,
    )
    return {
        "fun": lambda x: weight * np.sum(x / unit),
        "x0": 2 * unit,
        "jac": lambda x: weight / unit,
        "bounds": Bounds(0.01 * unit, 10 * unit),
        "constraints": deflection,
    }


@METHODS
@pytest.mark.parametrize(
    ("unit", "weight", "limit"),
    [(1, 1, 1), (1e-6, 1, 1), (1e5, 1e-8, 1), (np.logspace(-4, 4, N), 1e7, 1e4), (1, 1e-7, 1e-3)],
)
def test_any_units_take_few_simulations(method, unit, weight, limit):
    result = minimize(**beam(unit, weight, limit), method=method)
    assert result.success and result.x / unit == pytest.approx(ANSWER, rel=1e-3)
    assert result.nfev < (60 if result.criterion != "round-off" else 120)
    assert result.rule == "design" or method == "mma"


@pytest.mark.parametrize("method", ["auto", pytest.param("mma", marks=pytest.mark.slow)])
@pytest.mark.parametrize("start", [0.0, 10.0, np.tile([0.02, 9.0], N // 2)])
def test_starts_on_the_bounds(method, start):
    result = minimize(**beam() | {"x0": start + np.zeros(N)}, method=method)
    assert result.success and result.x == pytest.approx(ANSWER, rel=1e-4)


@METHODS
def test_a_fixed_variable_and_no_derivatives(method):
    given, is_free = beam(), np.arange(N) > 0
    given["bounds"] = Bounds(np.where(is_free, 0.01, 2), np.where(is_free, 10, 2))
    given["constraints"] = NonlinearConstraint(given["constraints"].fun, -np.inf, 1)
    result = minimize(**given | {"jac": None}, method=method)
    roots = FLEXIBILITY[1:] ** 0.25
    others = roots * (roots.sum() / (1 - FLEXIBILITY[0] / 8)) ** (1 / 3)
    assert result.success and result.x == pytest.approx([2, *others], rel=1e-4)


@pytest.mark.parametrize("globalization", ["trust-region", "line-search", "funnel", "filter"])
@pytest.mark.parametrize("model", ["separable", {"name": "separable", "memory": 5}, "lbfgs"])
def test_it_is_made_of_components(globalization, model):
    solver = Solver(model, globalization=globalization, strategy="sequential-convex")
    result = minimize(**beam(), method=solver)
    assert result.success and result.x == pytest.approx(ANSWER, rel=1e-4)


@METHODS
def test_linear_constraints_hold_at_every_simulation(method):
    seen, given = [], beam()
    even = LinearConstraint(np.eye(N)[0] - np.eye(N)[-1], 0, 0)
    fun = lambda x: seen.append(x) or x.sum()  # noqa: E731
    given |= {"x0": np.linspace(3, 2, N), "constraints": [given["constraints"], even], "fun": fun}
    result = minimize(**given, method=method)
    roots = (
        np.r_[FLEXIBILITY[[0, -1]].mean(), FLEXIBILITY[1:-1], FLEXIBILITY[[0, -1]].mean()] ** 0.25
    )
    assert result.success and result.x == pytest.approx(roots * roots.sum() ** (1 / 3), rel=1e-4)
    assert max(abs(x[0] - x[-1]) for x in seen) <= 1e-8


@METHODS
def test_limits_that_cannot_be_met(method):
    result = minimize(**beam() | {"bounds": Bounds(0.01, 0.5)}, method=method)
    assert result.status in (Status.INFEASIBLE, Status.NOT_FOUND)
    assert result.x == pytest.approx(0.5, abs=1e-4)


@METHODS
def test_a_checkpoint_resumes_the_same_run(method, tmp_path):
    whole, options = minimize(**beam(), method=method), {"checkpoint": tmp_path / "run.npz"}
    assert minimize(**beam(), method=method, options=options | {"maxiter": 3}).nit == 3
    resumed = minimize(**beam(), method=method, options=options)
    assert np.array_equal(resumed.x, whole.x) and resumed.nit == whole.nit


def test_a_warm_start_at_the_answer_takes_no_step():
    again = minimize(**beam(), options={"warm_start": minimize(**beam())})
    assert again.success and again.nit == 0


@pytest.mark.parametrize(
    ("make", "most"),
    [
        (lambda: sizing(400, 4), 30),
        (lambda: stepped_beam(60), 30),
        (lambda: replace(mbb(30, 10), is_linear=True), 200),
        (lambda: oscillator(30), 40),
    ],
)
def test_a_separate_test_accepts_the_design(make, most):
    design = run(make, by_trframe, most)
    x, limits = design.result.x, design.arguments()["bounds"]
    _, g, c, J = design.simulate(x)
    rows = np.vstack([np.eye(len(x)), J.toarray() if hasattr(J, "toarray") else J])
    lower, upper = np.r_[limits.lb, c - np.inf], np.r_[limits.ub, 0 * c]
    violation, residual = kkt_error(g, np.r_[x, c], rows, lower, upper)
    assert design.result.success and violation <= 1e-8 and residual <= 1e-5 * max(1, abs(g).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in TUNED | UNSEEN if "nois" not in name])
def test_the_benchmarks_derivatives_are_right(name):
    design, rng = (TUNED | UNSEEN)[name](), np.random.default_rng(0)
    x = np.where(design.x0 == 0, 0.1, design.x0) * rng.uniform(0.9, 1, len(design.x0))
    move = 1e-4 * x * rng.normal(size=len(x))
    at, ahead, behind = (design.simulate(x + k * move) for k in (0, 1, -1))
    for i in range(0, len(at), 2):
        expected = at[i + 1] @ move
        assert np.abs((ahead[i] - behind[i]) / 2 - expected).max() < 1e-4 * np.abs(expected).max()
