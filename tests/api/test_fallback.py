from dataclasses import dataclass

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from tests.plugins.strategies.programs import first_order, is_kkt, random_program
from trframe import Solver, Status, Strategy, minimize
from trframe.core import Course
from trframe.plugins.strategies.barrier import _course as barrier_course
from trframe.plugins.strategies.sqp import _course
from trframe.plugins.subproblems._convex_qp import ConvexQp


@pytest.fixture(params=[dict, first_order])
def problem(request, monkeypatch):
    """One on which `sqp` gives up after two iterations."""
    monkeypatch.setattr(_course, "_BUDGET", 2 - 3 * 8)
    return request.param(random_program(1))


def test_another_strategy_goes_on_and_the_result_says_so(problem):
    seen = []
    result = minimize(**problem, callback=seen.append)
    assert result.success and is_kkt(problem, result.x) and result.nit == len(seen)
    assert "'sqp' stalled, and 'barrier' took over" in result.message
    assert [mix["strategy"]["name"] for mix in result.solver["continued"]] == ["barrier"]
    again = minimize(**problem, method=Solver.from_config(result.solver))
    assert np.array_equal(again.x, result.x) and again.solver == result.solver


def test_the_fallback_has_the_model_that_it_would_choose_alone(problem):
    (later,) = minimize(**problem).solver["continued"]
    assert later["model"] == minimize(**problem, method="barrier").solver["model"]


def test_the_fallback_keeps_a_model_that_the_user_chose(problem):
    (later,) = minimize(**problem, method=Solver(model="bfgs")).solver["continued"]
    assert later["model"] == "bfgs"


def test_sqp_hands_over_once_its_direct_solves_keep_failing(monkeypatch):
    problem = first_order(random_program(1))
    assert "continued" not in minimize(**problem).solver
    monkeypatch.setattr(ConvexQp, "solve_dense", staticmethod(lambda *_: None))
    monkeypatch.setattr(_course, "_MOST_MOVES", 10)
    result = minimize(**problem)
    assert result.success and is_kkt(problem, result.x) and "continued" in result.solver
    alone = minimize(**problem, method=Solver(strategy="sqp"))
    assert alone.success and is_kkt(problem, alone.x)


def test_a_chosen_strategy_stays(problem):
    result = minimize(**problem, method=Solver(strategy="sqp"))
    assert result.success and "continued" not in result.solver


def test_limits_count_both(problem):
    result = minimize(**problem, options={"maxiter": 5})
    assert (result.status, result.nit) == (
        Status.MAX_ITERATIONS,
        5,
    ) and "continued" in result.solver


def test_a_checkpoint_resumes_in_the_successor(problem, tmp_path):
    whole, options, seen = minimize(**problem), {"checkpoint": tmp_path / "run.npz"}, []
    minimize(**problem, options=options | {"maxiter": 5})
    resumed = minimize(**problem, callback=seen.append, options=options)
    assert np.array_equal(resumed.x, whole.x) and len(seen) == whole.nit - 5
    assert resumed.solver["strategy"] == whole.solver["strategy"] and "continued" in resumed.solver


@pytest.mark.parametrize("parts", [{"subproblem": "active-set"}, {"globalization": "funnel"}])
def test_the_users_components_go_on(problem, parts):
    solver = Solver(strategy={"name": "sqp", "fallback": True}, model="lbfgs", **parts)
    result = minimize(**problem, method=solver)
    (later,) = result.solver["continued"]
    assert result.success and is_kkt(problem, result.x) and later["model"]["name"] == "lbfgs"
    for kind, name in parts.items():
        assert name in str(later[kind]) or (kind, later[kind]) == ("subproblem", "none")


def test_a_strategy_that_cannot_run_the_users_components_is_passed_over(problem):
    solver = Solver(strategy={"name": "sqp", "fallback": True}, projector="set")
    result = minimize(**problem, method=solver)
    (later,) = result.solver["continued"]
    assert (later["strategy"]["name"], later["projector"]) == ("augmented-lagrangian", "set")
    assert result.success and is_kkt(problem, result.x)


@dataclass(frozen=True)
class Visiting(Strategy):
    """It takes one iterate, and gives up."""

    name, uses = "visiting", frozenset()
    fallback: bool = True

    def refusal(self, problem):
        return None

    def start(self, run):
        return Visit(run)


class Visit(Course):
    def iterates(self):
        yield self.point_at(np.array([1 - 1e-4]))


@pytest.mark.parametrize(("ctol", "best"), [(1e-3, 1 - 1e-4), (1e-8, 5.0)])
def test_the_best_point_of_all_is_feasible_to_the_users_tolerance(ctol, best):
    """The first strategy ends 1e-4 outside, and the fallback cannot leave its start."""
    result = minimize(
        lambda x: x[0] if x[0] in (5, 1 - 1e-4) else np.inf,
        [5.0],
        jac=np.ones_like,
        constraints=NonlinearConstraint(lambda x: x, 1, np.inf),
        method=Solver(strategy=Visiting()),
        options={"ctol": ctol},
    )
    assert "continued" in result.solver and result.x == best and not result.success


def test_a_fallback_that_stalls_leaves_infeasibility_standing():
    rows = NonlinearConstraint(
        lambda x: [x.prod(), x @ x, x.sum()],
        [20, 30, -np.inf],
        [np.inf, 30, 5],
        lambda x: [x.prod() / x, 2 * x, np.ones(3)],
        lambda x, v: v[0] * x.prod() * (1 - np.eye(3)) / np.outer(x, x) + 2 * v[1] * np.eye(3),
    )
    result = minimize(
        lambda x: x[0] * x[1] + x[2],
        [2, 2, 2],
        jac=lambda x: [x[1], x[0], 1],
        hess=lambda x: np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0.0]]),
        bounds=[(1, 5)] * 3,
        constraints=rows,
    )
    assert result.status is Status.INFEASIBLE


def beam(n):
    """The least compliance of a cantilever of n sections at a fixed volume, and that minimum."""
    edges = np.linspace(1, 0, n + 1)
    a = 40 * (edges[:-1] ** 3 - edges[1:] ** 3)
    volume = NonlinearConstraint(lambda x: 0.1 * x.mean(), 0.01, 0.01, lambda x: 0.1 / n + 0 * x)
    given = {"fun": lambda x: a @ x**-3.0, "jac": lambda x: -3 * a * x**-4.0, "x0": np.ones(n)}
    heights = 0.1 * a**0.25 / (a**0.25).mean()
    return given | {"bounds": [(1e-3, 10)] * n, "constraints": volume}, a @ heights**-3.0


@pytest.mark.parametrize(
    ("n", "method", "model"),
    [
        (50, "SLSQP", "bfgs"),
        (50, "sqp", "bfgs"),
        (300, "barrier", "lbfgs"),
        (300, "auto", "separable"),
    ],
)
def test_gradients_alone_get_a_quasi_newton_model(n, method, model):
    given, least = beam(n)
    result = minimize(**given, method=method, options={"maxiter": 200})
    assert result.success and result.fun == pytest.approx(least) and result.njev < 200
    assert Solver.from_config(result.solver).model.name == model


def test_products_take_over_where_lbfgs_stalls(monkeypatch):
    monkeypatch.setattr(barrier_course, "_BUDGET", -297)  # three iterations
    method = Solver(rules=["nonlinear"])
    first, second = (
        (solver := minimize(**beam(300)[0], method=method).solver),
        solver["continued"][0],
    )
    assert first["model"]["name"] == "lbfgs" and second["model"] == "finite-difference"
