import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint, isotonic_regression

from tests.plugins.strategies.programs import is_kkt, program, quadric, random_program
from trframe import Solver, minimize
from trframe.core import Problem
from trframe.plugins.subproblems._gltr import Gltr
from trframe.problems._cops import electrons
from trframe.problems._inequalities import torsion
from trframe.selection._mesh import is_on_a_mesh
from trframe.sets import Ball, Box, Polyhedron


@pytest.mark.parametrize("derivatives", ["matrices", "products", "none"])
def test_many_circles(derivatives):
    n = 1000
    pairs = sparse.kron(sparse.eye_array(n // 2), np.ones((1, 2)), format="csr")
    target = np.linspace(1, 2, n)
    bend = None if derivatives == "none" else lambda x, y: sparse.diags_array(2 * (y @ pairs))
    given = {
        "matrices": {"hess": lambda x: sparse.eye_array(n)},
        "products": {"hessp": lambda x, v: v},
    }
    result = minimize(
        lambda x: ((x - target) @ (x - target) / 2, x - target),
        np.ones(n),
        method="auto" if derivatives in given else "barrier",
        jac=True,
        **given.get(derivatives, {}),
        bounds=Bounds(0, 5),
        constraints=NonlinearConstraint(
            lambda x: pairs @ x**2, 0.5, 1, lambda x: pairs * (2 * x), bend
        ),
    )
    assert result.success and result.solver["strategy"]["name"] == "barrier"
    assert "continued" not in result.solver and result.nit < 40
    assert result.x == pytest.approx(target / np.sqrt((pairs @ target**2) @ pairs), abs=1e-5)


def test_the_subproblem_solver_steps_where_the_inertia_is_wrong(monkeypatch):
    starts, start = [], Gltr.start
    monkeypatch.setattr(Gltr, "start", lambda *given: starts.append(1) or start(*given))
    problem = random_program(0)
    assert is_kkt(problem, minimize(**problem, method="barrier").x) and starts
    starts.clear()
    convex = problem | {"constraints": problem["constraints"][1:], "hess": lambda x: np.eye(8)}
    convex |= {"fun": lambda x: x @ x / 2, "jac": lambda x: x}
    assert is_kkt(convex, minimize(**convex, method="barrier").x) and not starts


def test_a_dense_hessian_gets_dense_factors():
    result = electrons(12).solve("barrier")
    assert result.solver["linear_solver"] == "lapack"
    assert result.fun == pytest.approx(49.165253058)  # the icosahedron


def test_auto_takes_it_for_many_inequalities():
    n = 2000
    data = np.linspace(0, 1, n) + np.random.default_rng(0).standard_normal(n)
    rises = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n))
    result = minimize(
        lambda x: ((x - data) @ (x - data) / 2, x - data),
        0 * data,
        jac=True,
        hess=lambda x: sparse.eye_array(n),
        constraints=Polyhedron(rises, 0, np.inf),
    )
    assert result.success and result.solver["strategy"]["name"] == "barrier"
    assert result.x == pytest.approx(isotonic_regression(data).x, abs=1e-4)


def test_bounds_alone_suit_it_on_a_fine_plane_mesh():
    def suits(H):
        return is_on_a_mesh(
            Problem(np.zeros(H.shape[0]), sum, True, lambda x: H, feasible=Box(0, 1))
        )

    plane, line = (
        torsion(180).hess(None),
        sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(32, 32)),
    )
    assert suits(plane)
    assert not suits(torsion(50).hess(None))
    assert not suits(plane + sparse.eye_array(180**2))
    assert not suits(sparse.kronsum(torsion(32).hess(None), line))


@pytest.mark.parametrize(
    ("method", "extra", "cure"),
    [
        ("barrier", {"constraints": Ball(1), "bounds": None}, "NonlinearConstraint"),
        (Solver(strategy="barrier", subproblem="compact-l2"), {}, "subproblem 'auto'"),
        (Solver(strategy="barrier", projector="set"), {}, "projector 'auto'"),
    ],
)
def test_refusals_name_the_cure(method, extra, cure):
    with pytest.raises(ValueError, match=cure):
        minimize(**random_program(0) | extra | {"fun": lambda x: pytest.fail()}, method=method)


def test_constraints_that_leave_no_interior_end_soon_and_inside_the_bounds():
    """Half of the flows are closed, by x² + x + y = 0 with x, y ≥ 0."""
    n, calls = 200, []
    totals, target = np.arange(n) % 2 * 3.0, np.r_[np.full(n, 2.0), np.ones(n)]

    def balance(v):
        calls.append(v.min())
        return v[:n] ** 2 + v[:n] + v[n:]

    def jacobian(v):
        return sparse.hstack([sparse.diags_array(2 * v[:n] + 1), sparse.eye_array(n)])

    def bend(v, y):
        return sparse.diags_array(np.r_[2 * y, np.zeros(n)])

    result = minimize(
        lambda v: ((v - target) @ (v - target) / 2, v - target),
        np.ones(2 * n),
        method="barrier",
        jac=True,
        hess=lambda v: sparse.eye_array(2 * n),
        bounds=Bounds(0, np.inf),
        constraints=NonlinearConstraint(balance, totals, totals, jacobian, bend),
    )
    grid = np.linspace(0, 1.3, 100_001)
    least = ((grid - 2) ** 2 + (2 - grid**2 - grid) ** 2).min() / 2
    assert result.success and result.nit < 30 and min(calls) >= 0
    assert result.fun == pytest.approx(n / 2 * (2.5 + least), rel=1e-6)


def test_a_tiny_entry_of_the_jacobian_does_not_scale_the_objective_away():
    """Each variable is in one row only, as the t of "minimise t with t = f(x)" is."""
    sphere = quadric(2 * np.eye(3), [0, 0, 0], 1, 1)
    problem = program(np.diag([1, 2, 3]), [1, 1, 1], [1e-17, 0.6, 0.8], sphere)
    result = minimize(**problem, method=Solver(strategy="barrier"))
    assert is_kkt(problem, result.x) and result.nit < 12


def test_a_step_may_not_trade_a_huge_objective_for_feasibility():
    values = []
    rows = NonlinearConstraint(
        lambda x: np.tanh(x[:1] / 9) + 1e-3 * x[1:], 0.9, 0.9, hess=lambda x, y: np.zeros((2, 2))
    )
    minimize(
        lambda x: np.cosh(3 * (x[0] - x[1])),
        [0.0, 0.0],
        jac=lambda x: 3 * np.sinh(3 * (x[0] - x[1])) * np.array([1, -1]),
        hess=lambda x: np.eye(2) * [1, 1e6],
        constraints=rows,
        method=Solver(strategy="barrier"),
        callback=lambda intermediate_result: values.append(intermediate_result.fun),
        options={"maxiter": 1},
    )
    assert 1 < values[0] < 1e7
