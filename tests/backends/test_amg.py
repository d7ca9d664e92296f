import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse.linalg import spsolve

from tests.helpers import quadratic
from trframe import Solver, Status, least_squares, minimize
from trframe._numerics.linalg.ldl import OrderedLDL
from trframe._numerics.linalg.systems import factorized
from trframe.plugins.linear_solvers._auto import AutoLinearSolver
from trframe.problems._bundle import Bundle
from trframe.problems._control import limited_control
from trframe.problems._network import network_flow


@pytest.mark.parametrize("projector", ["cholesky", "kkt"])
def test_projects_with_no_factorization(projector, monkeypatch):
    problem = network_flow(19)
    direct = problem.solve()
    monkeypatch.delattr(OrderedLDL, "__init__")
    result = problem.solve(Solver(projector=projector, backend="amg"))
    assert result.success and result.x == pytest.approx(direct.x, abs=1e-4)


def test_multigrid_as_the_norm_saves_products(monkeypatch):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    H, q, products = sparse.csr_array(sparse.kronsum(line, line)), np.ones(3600), []
    monkeypatch.setattr(
        "trframe.plugins.models._exact.multiplier",
        lambda H: lambda v: (products.append(1), H @ v)[1],
    )
    counts = []
    for precondition in (False, True):
        products.clear()
        solver = Solver(subproblem={"name": "gltr", "precondition": precondition}, backend="amg")
        marks = []
        result = minimize(
            **quadratic(H, q),
            x0=0 * q,
            method=solver,
            hess=lambda x: H,
            callback=lambda x, m=marks: m.append(len(products)),
        )
        assert result.x == pytest.approx(spsolve(H, -q), abs=1e-3)
        counts.append(marks[-1])
    assert counts[1] < counts[0] / 3


@pytest.mark.parametrize("limits", ["control", "state", "rows"])
def test_barrier_with_no_factorization(limits, monkeypatch):
    problem = limited_control("square", 4, 1e-4, limits)
    direct = problem.solve("barrier")
    monkeypatch.delattr(OrderedLDL, "__init__")
    result = problem.solve(Solver(linear_solver="amg"))
    assert result.success and result.solver["strategy"]["name"] == "barrier"
    assert np.abs(result.v[-1]).max() > 1e-3 and result.fun == pytest.approx(direct.fun, rel=1e-8)
    assert np.abs(problem.constraints[0].A @ result.x).max() < 1e-8


def test_barrier_finds_a_minimum_of_a_nonconvex_function_without_the_inertia():
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(20, 20))
    K = sparse.csr_array(sparse.kronsum(line, line))

    def hess(x):
        return K + sparse.diags_array(3 * x**2 - 1)

    result = minimize(
        lambda x: (x @ (K @ x) / 2 + np.sum(x**4 / 4 - x**2 / 2), K @ x + x**3 - x),
        np.full(400, 0.01),
        method=Solver(strategy="barrier", linear_solver="amg"),
        jac=True,
        hess=hess,
        bounds=Bounds(-2, 2),
    )
    assert result.success and np.linalg.eigvalsh(hess(result.x).toarray())[0] > 0


def test_a_conflict_is_found_without_the_inertia():
    H, solver = sparse.eye_array(9, format="csr"), Solver(strategy="barrier", linear_solver="amg")
    rows = LinearConstraint(H + sparse.eye_array(9, k=1), 3, np.inf)
    where = {"constraints": rows, "bounds": Bounds(0, 1), "hess": lambda x: H}
    result = minimize(**quadratic(H, np.ones(9)), x0=np.zeros(9), method=solver, **where)
    assert result.status == Status.INFEASIBLE


def test_auto_takes_it_for_a_large_factor_unless_the_inertia_is_needed():
    problem = limited_control("square", 4, 1e-4, "control")
    wanted = problem.solve("barrier")
    small = {"name": "auto", "largest": 1000}
    found = problem.solve(Solver(linear_solver=small))
    assert wanted.solver["linear_solver"] == "qdldl" and found.solver["linear_solver"] == "amg"
    assert found.success and found.fun == pytest.approx(wanted.fun, rel=1e-8)
    found = problem.solve(Solver(subproblem="interior-point", linear_solver=small), maxiter=1)
    assert found.solver["linear_solver"] == "qdldl"


@pytest.mark.parametrize(("shift", "patience"), [(0.0, 2), (3.5, 300)])
@pytest.mark.slow
def test_auto_goes_back_to_a_factorization_where_multigrid_fails(monkeypatch, shift, patience):
    monkeypatch.setattr("trframe.plugins.linear_solvers._auto._PATIENCE", patience)
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(40, 40))
    K = sparse.csr_array(sparse.kronsum(line, line) - shift * sparse.eye_array(1600))
    solver, x = AutoLinearSolver(largest=1000, _may_iterate=True, _used=set()), np.ones(1600)
    factors = factorized(solver, K)
    assert np.allclose(K @ factors.solve(K @ x), K @ x, atol=1e-7)
    assert solver._used == {"amg", "supernodal"} and sum(factors.inertia()) == 1600


def test_a_dense_column():
    rng, n = np.random.default_rng(0), 1200
    A = sparse.hstack(
        [sparse.eye_array(n - 300, n) - sparse.eye_array(n - 300, n, k=40), np.ones((n - 300, 1))],
        "csr",
    )
    q, H = rng.standard_normal(n + 1), sparse.eye_array(n + 1)
    found, direct = (
        minimize(**quadratic(H, q), x0=0 * q, constraints=LinearConstraint(A, 1, 1), method=solver)
        for solver in (Solver(linear_solver="amg"), "auto")
    )
    assert found.solver["projector"] == "kkt" and found.x == pytest.approx(direct.x, abs=1e-6)


def test_dense_rows_do_not_pass_for_fill():
    p = Bundle(12, 3000)
    solver = Solver(linear_solver={"name": "auto", "largest": 500_000})
    found = least_squares(p.residuals, p.x0, p.jacobian, method=solver, max_nfev=2)
    assert found.solver["linear_solver"] in ("qdldl", "supernodal")


def test_without_pyamg_auto_factorizes_and_multigrid_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyamg", None)
    problem = limited_control("square", 4, 1e-4, "control")
    found = problem.solve(Solver(linear_solver={"name": "auto", "largest": 1000}))
    assert found.success and found.solver["linear_solver"] == "qdldl"
    for solver in (Solver(linear_solver="amg"), Solver(backend="amg")):
        with pytest.raises(ImportError, match=r'pip install "trframe\[amg\]"'):
            problem.solve(solver)
    solver = Solver(subproblem={"name": "gltr", "precondition": True}, backend="amg")
    H = sparse.eye_array(3)
    with pytest.raises(ImportError, match="pyamg"):
        minimize(**quadratic(H, np.ones(3)), x0=np.zeros(3), hess=lambda x: H, method=solver)
