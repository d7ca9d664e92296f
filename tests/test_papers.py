"""The papers' settings, against their rules written out again."""

from importlib.resources import files

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen, rosen_der, rosen_hess

from benchmarks.convex_sets import solve_to_the_papers_test
from trframe import Solver, minimize, solve_qp, solve_trs
from trframe.problems._equalities import low_rank_quadratic
from trframe.problems._learning import lasso
from trframe.problems._norm_qp import random_norm_qp

PAPERS = {path.name.removesuffix(".toml"): path for path in (files("trframe") / "papers").iterdir()}
X0, EXACT = np.array([-1.2, 1.0, -0.5]), {"name": "eigen"}


def trials(config):
    seen = []
    options = {"maxiter": 12, "gtol": 1e-12}
    fun = lambda x: seen.append(x) or rosen(x)  # noqa: E731
    minimize(
        fun, X0, method=Solver.from_config(config), jac=rosen_der, hess=rosen_hess, options=options
    )
    return np.array(seen[1:11])


@pytest.mark.parametrize("name", sorted(set(PAPERS) - {"rontsis2022-active-set"}))
def test_each_solves_a_problem(name):
    where = {"constraints": LinearConstraint(np.ones(3), 3, 3), "tol": 1e-7}
    found = minimize(rosen, X0 + 1, method=Solver.from_config(PAPERS[name]), jac=rosen_der, **where)
    assert found.success and np.allclose(found.x, 1, atol=1e-5)


def test_the_trust_region_of_trlib():
    x, radius, wanted = X0, 3**-0.5, []
    while len(wanted) < 10:
        step = solve_trs(rosen_hess(x), rosen_der(x), radius)
        wanted.append(x + step.x)
        ratio = (rosen(wanted[-1]) - rosen(x)) / step.fun
        x, radius = (
            wanted[-1] if ratio >= 0.01 else x,
            radius * 2.0 ** (ratio >= 0.95) / (1 + (ratio < 0.01)),
        )
    config = Solver.from_config(PAPERS["lenders2018-gltr"]).to_config() | {"subproblem": EXACT}
    assert np.allclose(trials(config), wanted, atol=1e-7)


@pytest.mark.parametrize("radius", [0.01, 5.0])
def test_trace_as_its_proof_states_it(radius):
    x, delta, cap, sigma, has_failed, wanted = X0, radius, 10 * radius, 1.0, False, []
    while len(wanted) < 10:
        H, g = rosen_hess(x), rosen_der(x)
        step = solve_trs(H, g, delta)
        norm, shift = np.linalg.norm(step.x), step.multiplier
        wanted.append(x + step.x)
        sigma = max(sigma, shift / norm) if has_failed else sigma
        if has_failed := rosen(x) - rosen(wanted[-1]) < 1e-4 * norm**3:
            is_low = shift < 1e-10 * norm
            shift = shift + (1e-10 * np.linalg.norm(g)) ** 0.5 if is_low else 2 * shift
            delta = np.linalg.norm(np.linalg.solve(H + shift * np.eye(3), g))
            delta = delta if is_low else max(delta, 0.1 * norm)
        elif shift <= sigma * norm * (1 + 1e-9) or np.isclose(norm, cap):
            x, cap, sigma = wanted[-1], max(cap, 3 * norm), max(sigma, shift / norm)
            delta = min(cap, max(delta, 3 * norm))
        else:
            delta = min(cap, shift / sigma)
    search = {"name": "trace", "strict": True, "radius": radius}
    assert np.allclose(trials({"subproblem": EXACT, "globalization": search}), wanted, atol=1e-6)


def test_the_power_start_saves_moves():
    p = random_norm_qp(100, planted=False)
    published = solve_qp(**p, method=Solver.from_config(PAPERS["rontsis2022-active-set"]))
    ours = solve_qp(**p)
    assert ours.success and published.success and ours.nit < published.nit / 2
    for found in (ours, published):
        forces = found.v[0] @ p["constraints"].A + found.norm_multiplier * found.x
        assert np.abs(p["P"] @ found.x + p["q"] + forces).max() < 1e-6


@pytest.mark.parametrize(
    "part",
    [
        {"name": "trust-region", "sufficient": 1.0},
        {"name": "trust-region", "least_shrink": 0.6},
        {"name": "funnel", "good_growth": 0.5},
        {"name": "funnel", "within": 1.0},
        {"name": "nonmonotone", "most_shrink": 1.0},
        {"name": "trace", "growth": 1.0},
    ],
)
def test_constants_that_cannot_work_are_refused(part):
    with pytest.raises(ValueError, match=f"options of the globalization '{part['name']}' need"):
        Solver(globalization=part)


def test_a_configuration_names_them_only_where_they_were_changed():
    assert Solver(globalization="line-search").to_config()["globalization"] == "line-search"
    changed = {"name": "trust-region", "radius": 0.0, "good": 0.9}
    assert Solver(globalization=changed).to_config()["globalization"] == changed


@pytest.mark.parametrize("method", ["trspg", "lmtr", "al-trspg", "al-lmtr"])
@pytest.mark.slow
def test_the_lasso_by_the_papers_methods(data, method):
    problem = lasso()
    found, measure = solve_to_the_papers_test(problem, method, seconds=60)
    assert measure <= 5e-6 and found.fun == pytest.approx(problem.solve("pqn").fun, rel=1e-5)


def test_the_first_penalty_is_a_multiple_of_the_objective():
    seen, strategy = [], {"name": "augmented-lagrangian", "penalty": 3}
    minimize(
        lambda x: (x[0] ** 2 / 2 + 2, x),
        [2.0],
        jac=True,
        hess=lambda x: [[1.0]],
        constraints=LinearConstraint([0.5], 0.5, 0.5),
        method=Solver(strategy=strategy, subproblem="gltr"),
        callback=seen.append,
        options={"maxiter": 1, "gtol": 1e-8},
    )
    curvature = 3 * 4 * 0.5**2
    assert seen[0] == pytest.approx(curvature / (1 + curvature))


@pytest.mark.parametrize("seed", range(3))
def test_steps_from_nearly_dependent_pairs_stay_feasible(seed):
    problem, points = low_rank_quadratic(20_000, seed=seed), []
    found = problem.solve(Solver.from_config(PAPERS["brust2019-ltrsc"]), points.append)
    rows = problem.constraints
    assert found.fun == pytest.approx(problem.facts["optimum"], rel=1e-9)
    assert max(np.abs(rows.A @ x - rows.lb).max() for x in points) < 1e-6
