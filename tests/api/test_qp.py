import csv

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from benchmarks.judges import kkt_error
from tests.helpers import definite, trs_value
from trframe import Status, read_problem, solve_qp
from trframe.problems._norm_qp import random_norm_qp


def check(result, P, q, constraints, bounds=None, r_min=0, r_max=np.inf):
    x, n, rows = result.x, len(q), constraints
    bounds = bounds or Bounds(np.full(n, -np.inf), np.full(n, np.inf))
    A, norm = sparse.csr_array(rows.A).toarray(), np.linalg.norm(x)
    values, J = np.r_[A @ x, x, norm], np.vstack([A, np.eye(n), x / (norm or 1)])
    errors = kkt_error(
        P @ x + q, values, J, np.r_[rows.lb, bounds.lb, r_min], np.r_[rows.ub, bounds.ub, r_max]
    )
    assert result.success and errors[0] < 1e-8 and errors[1] < 1e-6
    assert (
        np.abs(P @ x + q + A.T @ result.v[0] + sum(result.v[1:]) + result.norm_multiplier * x).max()
        < 1e-6
    )


@pytest.mark.parametrize(("n", "seed"), [(n, seed) for n in (2, 5, 20, 60) for seed in range(4)])
def test_the_papers_random_problems(n, seed):
    problem = random_norm_qp(n, seed)
    check(solve_qp(**problem), **problem)


@pytest.mark.parametrize("radii", [(0, np.inf), (0, 1.2), (0.8, 1.5), (0.7, np.inf)])
@pytest.mark.parametrize("shift", [0, 2, "linear"])
def test_degenerate_problems_with_every_kind_of_constraint(radii, shift):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(2, 25))
        A, corner = rng.integers(-1, 2, (2 * n, n)).astype(float), np.eye(n)[0]
        lb = A @ corner - rng.choice([0, 1, np.inf], 2 * n, p=[0.05, 0.3, 0.65])
        problem = {
            "P": np.zeros((n, n)) if shift == "linear" else definite(rng, n) - shift * np.eye(n),
            "q": rng.integers(-2, 3, n).astype(float),
            "constraints": LinearConstraint(A, lb, A @ corner + rng.choice([0, 1, 2], 2 * n)),
            "bounds": Bounds(-rng.integers(0, 2, n), np.ones(n)),
            "r_min": radii[0],
            "r_max": radii[1],
        }
        check(solve_qp(**problem, method="active-set", options={"maxiter": 5000}), **problem)
        if radii == (0, np.inf):
            check(solve_qp(**problem, method="interior-point"), **problem)


def test_without_rows_it_finds_a_minimiser_of_the_subproblem():
    P, q = np.diag([-1.0, 2.0]), np.array([1.0, 1.0])
    assert solve_qp(P, q, r_max=1).fun == pytest.approx(trs_value(P, q, 1))
    assert solve_qp(-np.eye(3), np.zeros(3), r_max=2).fun == pytest.approx(-2)
    assert solve_qp(np.eye(2), np.zeros(2), r_min=2).fun == pytest.approx(2)
    assert solve_qp(P, q, r_max=0).x.tolist() == [0, 0]


def test_beales_cycling_example():
    rows = LinearConstraint([[0.25, -8, -1, 9], [0.5, -12, -0.5, 3], [0, 0, 1, 0]], ub=[0, 0, 1])
    result = solve_qp(
        np.zeros((4, 4)),
        [-0.75, 20, -0.5, 6],
        constraints=rows,
        bounds=Bounds(0),
        method="active-set",
    )
    assert result.success and result.fun == pytest.approx(-1.25)


def test_a_warm_start_saves_work():
    problem = random_norm_qp(40)
    cold = solve_qp(**problem)
    problem["q"] += 0.01
    warm = solve_qp(**problem, options={"warm_start": cold})
    check(warm, **problem)
    assert warm.nit < cold.nit / 5


def test_infeasible_differs_from_not_found():
    P, q, diamond = np.eye(2), np.ones(2), LinearConstraint([[1, 1], [1, -1]], -1, 1)
    assert solve_qp(P, q, constraints=diamond, r_min=2).status == Status.NOT_FOUND
    assert solve_qp(P, q, bounds=Bounds(1, 2), r_max=1).status == Status.INFEASIBLE
    for method in ("active-set", "interior-point"):
        result = solve_qp(P, q, constraints=diamond, bounds=Bounds(1, 2), method=method)
        assert result.status == Status.INFEASIBLE and "constraints[0] (row 0)" in result.message


@pytest.mark.parametrize("method", ["auto", "active-set", "interior-point"])
@pytest.mark.parametrize("curvature", [0.0, -1.0])
def test_unbounded(method, curvature):
    rows = LinearConstraint([[1, -1], [1, 0]], ub=[1, 5])
    assert (
        solve_qp(np.diag([1.0, curvature]), [0, -1], constraints=rows, method=method).status
        == Status.UNBOUNDED
    )


@pytest.mark.parametrize("r_max", [np.inf, 20.0])
def test_a_large_sparse_problem(r_max):
    n = 3000
    q, steps = (
        -np.sin(np.arange(n) / 50),
        sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n),
    )
    result = solve_qp(
        sparse.eye_array(n),
        q,
        constraints=LinearConstraint(steps, -0.01, 0.01),
        bounds=Bounds(-0.7, 0.7),
        r_max=r_max,
    )
    x, (y, z) = result.x, result.v
    assert (
        result.success
        and np.abs(steps @ x).max() < 0.01 + 1e-8
        and np.linalg.norm(x) < r_max + 1e-8
    )
    assert np.abs(x + q + steps.T @ y + z + result.norm_multiplier * x).max() < 1e-6
    assert np.abs(0.01 * np.abs(y) - y * (steps @ x)).max() < 1e-6


@pytest.mark.parametrize(
    "name", ["AUG3DQP", "CVXQP1_S", "DUAL1", "PRIMALC2", "QSCAGR25", "QISRAEL"]
)
def test_maros_meszaros(data, name):
    with open(data / "maros-meszaros/index.csv") as file:
        optimum = next(float(row["optimum"]) for row in csv.DictReader(file) if row["name"] == name)
    result = read_problem(data / f"maros-meszaros/{name}.mat").solve()
    assert result.success and result.fun == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"r_min": 2, "r_max": 1}, "r_min"),
        ({"P": [[1, 2], [0, 1]]}, "symmetric"),
        ({"q": [1, 2, 3]}, "shape"),
        ({"method": "active"}, "active-set"),
    ],
)
def test_bad_input(change, fault):
    with pytest.raises(ValueError, match=fault):
        solve_qp(**{"P": np.eye(2), "q": np.ones(2)} | change)


@pytest.mark.parametrize("n", [6, 300, 3000])
@pytest.mark.parametrize("curvature", [0, 1, -1])
def test_unbounded_and_infeasible_at_any_size(n, curvature):
    rng = np.random.default_rng(n)
    chain = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    P, q, gaps = curvature * (chain.T @ chain), rng.standard_normal(n), rng.random(n - 1)
    rows = LinearConstraint(chain, gaps - 1, gaps)
    result = solve_qp(P, q - q.mean() - 1e-3, constraints=rows, bounds=Bounds(0))
    assert result.status == Status.UNBOUNDED
    ends = LinearConstraint(np.eye(1, n) - np.eye(1, n, n - 1), gaps.sum() + 1e-2)
    assert solve_qp(P, q, constraints=[rows, ends], bounds=Bounds(0)).status == Status.INFEASIBLE


@pytest.mark.parametrize("seed", range(4))
def test_variables_whose_sizes_differ_by_1e12(seed):
    rng = np.random.default_rng(seed)
    P, q, unit = definite(rng, 4), rng.normal(size=4), np.array([1e6, 1e-6, 1, 1e3])
    result = solve_qp(P / np.outer(unit, unit), q / unit)
    assert result.success and result.x / unit == pytest.approx(np.linalg.solve(P, -q), abs=1e-5)
