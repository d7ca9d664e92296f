import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from trframe import Solver, check_derivatives, minimize, solve_trs
from trframe.problems._bundle import Bundle
from trframe.problems._control import DOMAINS, control_problem
from trframe.problems._diffuser import diffuser
from trframe.problems._equalities import dense_quadratic, low_rank_quadratic
from trframe.problems._learning import lasso, phishing, svm
from trframe.problems._network import network_flow
from trframe.problems._topology import cantilever


@pytest.mark.parametrize(
    "make",
    [
        lambda: cantilever(6, 4, filter_radius=0.2),
        lambda: diffuser(2, 3, viscosity=0.1),
        lambda: network_flow(3),
    ],
)
def test_adjoints_agree_with_differences(make):
    p = make()
    x = np.random.default_rng(0).uniform(0.3, 0.9, len(p.x0))
    report = check_derivatives(p.fun, x, jac=p.jac, hessp=p.hessp)
    assert report, str(report)


@pytest.mark.parametrize("make", [dense_quadratic, low_rank_quadratic])
@pytest.mark.parametrize("method", ["ltrl2-lec", "ltrsc-lec"])
def test_quadratics_reach_their_optimum(make, method):
    problem = make(200)
    assert problem.solve(method).fun == pytest.approx(problem.facts["optimum"], rel=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_few_very_stiff_directions_cause_no_crawl(seed):
    rng = np.random.default_rng(seed)
    G, c = np.linalg.qr(rng.standard_normal((500, 5)))[0].T, 100 * rng.standard_normal(500)
    stiffness = 1e7 * (1 + 1e-3 * rng.standard_normal(5))

    def fun(x):
        pull = x + (stiffness * (G @ x)) @ G
        return x @ (c + pull / 2), c + pull

    result = minimize(fun, 0 * c, method="ltrsc-lec", jac=True, tol=1e-4, options={"maxiter": 80})
    assert np.abs(fun(result.x)[1]).max() <= 1e-4


def test_noise_in_the_values_does_not_end_a_run():
    problem = dense_quadratic(300)
    exact, rng = problem.fun, np.random.default_rng(0)
    problem.fun = lambda x: (exact(x)[0] + 1e-10 * rng.standard_normal(), exact(x)[1])
    result = problem.solve("ltrsc-lec")
    assert np.abs(exact(result.x)[1] + problem.constraints.A.T @ result.v[0]).max() < 1.01e-6


@pytest.mark.parametrize("domain", DOMAINS)
@pytest.mark.parametrize("backend", ["numpy", "amg"])
def test_control_meets_its_optimality_system(domain, backend):
    p, _ = control_problem(domain, 2, 1e-4)
    result = solve_trs(**p, method=Solver(subproblem="gltr", backend=backend), verify=False)
    x, m = result.x, p["A"].shape[0]
    r = p["H"] @ x + p["g"] + result.multiplier * (p["M"] @ x)
    r -= p["A"].T @ spsolve(p["A"][:, :m].T.tocsc(), r[:m])
    assert (
        result.success
        and np.abs(p["A"] @ x).max() < 1e-9
        and np.abs(r).max() < 1e-6 * np.abs(p["g"]).max()
    )


def test_learning_problems(data):
    X, y = phishing()
    assert X.shape == (11_055, 68)
    for problem in (lasso(), svm(X[:600], y[:600])):
        result = problem.solve("trspg", maxiter=60)
        step = problem.constraints.project(result.x - problem.fun(result.x)[1]) - result.x
        assert result.success and np.abs(step).max() < 1.01e-6


def test_the_bundles_jacobian_agrees_with_the_complex_step():
    p = Bundle(12, 50)
    d = np.random.default_rng(0).standard_normal(len(p.x0))
    assert np.allclose(p.jacobian(p.x0) @ d, p.residuals(p.x0 + 1e-30j * d).imag * 1e30, rtol=1e-10)
