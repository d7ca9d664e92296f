"""`result.solver` names what ran, and repeats the run."""

import json
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import BFGS, Bounds, LinearConstraint, rosen_hess

from tests.helpers import ROSENBROCK, equalities
from trframe import Solver, minimize, solve_qp
from trframe.cli import main
from trframe.problems._norm_qp import random_norm_qp

STORED = Path(__file__).parents[1] / "stored"
DISK = {"type": "ineq", "fun": lambda x: 3 - x @ x, "jac": lambda x: -2 * x}
ROWS = LinearConstraint(np.eye(6)[:2] + 1, -np.inf, 4)
STEPS = sparse.eye_array(299, 300, k=1) - sparse.eye_array(299, 300)
CHAIN = sparse.eye_array(300), np.sin(np.arange(300) / 9)
rosenbrock, AL = partial(minimize, **ROSENBROCK), "augmented-lagrangian"
RUNS = [
    (rosenbrock, "auto", {"strategy": "feasible", "linear_solver": "none"}),
    (partial(rosenbrock, hess=rosen_hess), "auto", {"linear_solver": "lapack"}),
    (partial(rosenbrock, constraints=DISK), "al-lmtr", {"strategy": AL, "model": "sr1"}),
    (partial(rosenbrock, constraints=DISK, hess=BFGS()), "al-lmtr", {"model": "lbfgs"}),
    (partial(rosenbrock, constraints=DISK, hess=BFGS()), "auto", {"model": "lbfgs"}),
    (partial(rosenbrock, constraints=[DISK, ROWS]), "auto", {}),
    (partial(rosenbrock, constraints=ROWS), Solver(*["auto"] * 5, AL), {"strategy": AL}),
    (
        partial(solve_qp, **random_norm_qp(12)),
        "auto",
        {"strategy": "active-set", "model": "none", "globalization": "none"},
    ),
    (
        partial(solve_qp, *CHAIN, constraints=LinearConstraint(STEPS, -0.05, 0.05)),
        "auto",
        {"strategy": "interior-point", "linear_solver": "qdldl"},
    ),
    (partial(solve_qp, *CHAIN, bounds=Bounds(0), r_max=1), "interior-point", {"strategy": AL}),
    (
        partial(solve_qp, *CHAIN, constraints=equalities(STEPS, 0)),
        "gltr",
        {"projector": "cholesky"},
    ),
]


@pytest.mark.parametrize(("call", "method", "names"), RUNS)
def test_the_record_is_true_and_repeats_the_run(call, method, names):
    first = call(method=method)
    ran = {kind: p["name"] if isinstance(p, dict) else p for kind, p in first.solver.items()}
    assert first.success and names.items() <= ran.items()
    again = call(method=Solver.from_config(json.loads(json.dumps(first.solver))))
    assert np.array_equal(first.x, again.x) and (first.nit, first.nfev) == (again.nit, again.nfev)
    assert first.solver == again.solver


def test_outer_is_another_spelling_of_a_strategy():
    runs = [
        rosenbrock(constraints=ROWS, method=Solver(**{key: AL})) for key in ("outer", "strategy")
    ]
    assert np.array_equal(runs[0].x, runs[1].x)
    with pytest.raises(ValueError, match=r"constraints\[0\].*augmented-lagrangian"):
        rosenbrock(constraints=DISK, method=Solver(outer="none"))
    with pytest.raises(ValueError, match="contradicts"):
        Solver(outer=AL, strategy="feasible")
    assert Solver.preset("al-lmtr", strategy="feasible").strategy.name == "feasible"


def test_a_configuration_of_format_version_1_runs():
    solver = Solver.from_config(STORED / "configuration-v1.json")
    result = rosenbrock(constraints=[DISK, ROWS], method=solver)
    assert result.success and result.solver["strategy"]["name"] == AL


@pytest.mark.parametrize("ending", ["json", "csv"])
def test_solution_files_keep_format_version_1(tmp_path, ending):
    problem, output = tmp_path / "p.py", tmp_path / f"solution.{ending}"
    problem.write_text("x0 = [3.0, 4.0]; bounds = [(1, 5)] * 2; fun = lambda x: x @ x")
    main(["solve", str(problem), "--quiet", "--output", str(output)])
    old = (STORED / f"solution-v1.{ending}").read_text()
    assert output.read_text().startswith(
        old.removesuffix("\n}\n")
    )  # JSON has more keys after those


@pytest.mark.parametrize("where", [{}, {"bounds": Bounds(-2, 0.8)}, {"constraints": ROWS}])
def test_the_preset_sqp_runs_its_strategy(where):
    result = rosenbrock(method="sqp", **where)
    assert result.success and result.solver["strategy"]["name"] == "sqp"


def test_the_preset_sqp_says_so_where_it_cannot():
    with pytest.warns(UserWarning, match="runs the strategy 'feasible'"):
        result = minimize(lambda x: (x @ x, 2 * x), np.zeros(1001), jac=True, method="sqp")
    assert result.success and "runs the strategy 'feasible'" in result.message
