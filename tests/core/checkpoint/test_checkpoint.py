import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_hess

from tests.helpers import ROSENBROCK, equalities
from trframe import Solver, minimize, solve_qp
from trframe.core.checkpoint._file import Checkpoint
from trframe.selection import _defaults
from trframe.sets import Ball, Custom

STORED = Path(__file__).parents[2] / "stored"
DISK = {"type": "ineq", "fun": lambda x: 3 - x @ x}
ROWS = LinearConstraint(np.eye(6)[:2] + 1, -np.inf, 4)
RUNS = [
    {},
    {
        "method": Solver("lsr1", globalization="nonmonotone"),
        "constraints": equalities(np.ones(6), 3),
    },
    {"method": "trace", "hess": rosen_hess},
    {"method": "trspg", "bounds": [(-2, 0.8)] * 6},
    {"method": "spg", "bounds": [(-2, 0.8)] * 6},
    {"jac": None},
    {"constraints": ROWS},
    {"constraints": ROWS, "method": Solver(subproblem="interior-point")},
    {"constraints": {"type": "ineq", "fun": lambda x: 3 - x @ x}},
]


@pytest.mark.parametrize("run", RUNS)
@pytest.mark.parametrize("part", [0.3, 0.8])
def test_a_broken_run_ends_where_a_whole_one_does(tmp_path, run, part):
    whole, calls, options = minimize(**ROSENBROCK | run), [], {"checkpoint": tmp_path / "run.npz"}

    def breaking(x):
        calls.append(x)
        if len(calls) == int(part * whole.nfev):
            raise RuntimeError
        return rosen(x)

    with pytest.raises(RuntimeError):
        minimize(**ROSENBROCK | run | {"fun": breaking}, options=options)
    resumed = minimize(**ROSENBROCK | run | {"fun": breaking}, options=options)
    assert np.array_equal(resumed.x, whole.x) and resumed.nit == whole.nit
    assert part < 0.5 or len(calls) < 1.7 * whole.nfev


def test_a_process_killed_while_writing_resumes(tmp_path):
    script = """
import os, sys, numpy as np, trframe
from tests.helpers import ROSENBROCK
saves, savez = [], np.savez
def dying(file, **arrays):
    saves.append(1)
    if len(saves) == 9:
        file.write(b"PK half"); file.flush(); os.kill(os.getpid(), 9)
    savez(file, **arrays)
np.savez = dying
trframe.minimize(**ROSENBROCK, options={"checkpoint": sys.argv[1]})
"""
    path, seen = tmp_path / "run.npz", []
    assert subprocess.run([sys.executable, "-c", script, path]).returncode != 0
    assert len(list(tmp_path.iterdir())) == 2
    resumed, whole = (
        minimize(**ROSENBROCK, callback=seen.append, options={"checkpoint": path}),
        minimize(**ROSENBROCK),
    )
    assert np.array_equal(resumed.x, whole.x) and len(seen) <= whole.nit - 7
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("damage", "change", "reason"),
    [
        (lambda data: data[: len(data) // 2], {}, "damaged"),
        (lambda data: b"", {}, "damaged"),
        (lambda data: data[:900] + b"xx" + data[902:], {}, "damaged"),
        (bytes, {"x0": np.zeros(6)}, "x0"),
        (bytes, {"x0": np.zeros(4)}, "size"),
        (bytes, {"method": "gltr"}, "solver"),
        (bytes, {"fun": lambda x: 2 * rosen(x)}, "objective"),
        (bytes, {"constraints": equalities(np.ones(6), 1)}, "constraints"),
    ],
)
def test_a_bad_file_is_refused_and_left(tmp_path, damage, change, reason):
    path = tmp_path / "run.npz"
    minimize(**ROSENBROCK, options={"checkpoint": path, "maxiter": 5})
    path.write_bytes(before := damage(path.read_bytes()))
    with pytest.raises(ValueError, match=reason):
        minimize(**ROSENBROCK | change, options={"checkpoint": path})
    assert path.read_bytes() == before


def test_format_version_1_still_opens(tmp_path):
    path, seen = tmp_path / "run.npz", []
    path.write_bytes((STORED / "checkpoint-v1.npz").read_bytes())
    result = minimize(
        **ROSENBROCK, method="ltrsc-lec", callback=seen.append, options={"checkpoint": path}
    )
    assert result.success and result.nit == len(seen) + 10


@pytest.mark.parametrize(
    ("name", "run", "done", "strategy"),
    [
        ("v1-rows", {"constraints": ROWS}, 10, "feasible"),
        ("v1-nonlinear", {"constraints": [DISK, ROWS]}, 18, "augmented-lagrangian"),
        ("v1-relaxed-rows", {"constraints": ROWS, "method": "al-lmtr"}, 23, "augmented-lagrangian"),
    ],
)
def test_stored_runs_with_constraints_go_on(tmp_path, name, run, done, strategy):
    path, seen = tmp_path / "run.npz", []
    path.write_bytes((STORED / f"checkpoint-{name}.npz").read_bytes())
    result = minimize(**ROSENBROCK, **run, callback=seen.append, options={"checkpoint": path})
    assert result.success and result.nit == len(seen) + done
    assert strategy in str(result.solver["strategy"])
    assert minimize(**ROSENBROCK, **run, options={"checkpoint": path}).fun == result.fun


@pytest.mark.parametrize("strategy", ["feasible", "sqp", "barrier", "augmented-lagrangian"])
def test_format_version_2_opens(tmp_path, strategy):
    path, seen = tmp_path / "run.npz", []
    path.write_bytes((STORED / f"checkpoint-v2-{strategy}.npz").read_bytes())
    problem = ROSENBROCK | {"constraints": [ROWS] if strategy == "feasible" else [DISK, ROWS]}
    result = minimize(**problem, callback=seen.append, options={"checkpoint": path})
    assert result.success and strategy in str(result.solver["strategy"])
    assert 0 < len(seen) < result.nit


def test_a_stored_convex_quadratic_program_opens(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes((STORED / "checkpoint-v1-quadratic.npz").read_bytes())
    problem = {"P": np.eye(6), "q": -np.arange(6.0), "constraints": ROWS}
    result = solve_qp(**problem, options={"checkpoint": path})
    assert result.success and result.x == pytest.approx(solve_qp(**problem).x)


def test_it_resumes_with_the_recorded_mix_where_auto_has_changed(tmp_path, monkeypatch):
    whole, options = minimize(**ROSENBROCK), {"checkpoint": tmp_path / "run.npz"}
    minimize(**ROSENBROCK, options=options | {"maxiter": 9})
    monkeypatch.setattr(_defaults, "lbfgs_for", lambda n: Solver("lsr1").model)
    assert minimize(**ROSENBROCK).solver["model"]["name"] == "lsr1"
    resumed = minimize(**ROSENBROCK, options=options)
    assert resumed.solver == whole.solver and np.array_equal(resumed.x, whole.x)


@pytest.mark.parametrize("other", [(np.sum, 0, 2), (np.prod, 0, 1)])
def test_other_nonlinear_constraints_are_refused(tmp_path, other):
    options = {"checkpoint": tmp_path / "run.npz", "maxiter": 5}
    minimize(**ROSENBROCK, constraints=NonlinearConstraint(np.sum, 0, 1), options=options)
    with pytest.raises(ValueError, match="constraints"):
        minimize(**ROSENBROCK, constraints=NonlinearConstraint(*other), options=options)


def test_another_custom_set_is_refused(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "maxiter": 5}
    minimize(**ROSENBROCK, constraints=Custom(Ball(2).project), options=options)
    with pytest.raises(ValueError, match="its set does not match"):
        minimize(**ROSENBROCK, constraints=Custom(Ball(3).project), options=options)
    assert minimize(**ROSENBROCK, constraints=Custom(Ball(2).project), options=options).nit == 5


@pytest.mark.parametrize("stop", [1, 4, 8])
def test_a_convex_quadratic_program_resumes_among_its_interior_steps(tmp_path, stop):
    rng, path = np.random.default_rng(0), tmp_path / "run.npz"
    rows = LinearConstraint(rng.standard_normal((40, 30)), ub=rng.random(40))
    problem = {"P": np.eye(30), "q": 9 * rng.standard_normal(30), "constraints": rows}
    problem["method"] = "interior-point"
    whole = solve_qp(**problem)
    solve_qp(**problem, options={"checkpoint": path, "maxiter": stop})
    resumed = solve_qp(**problem, options={"checkpoint": path, "history": True})
    assert np.array_equal(resumed.x, whole.x) and resumed.nit == whole.nit
    assert resumed.history["nit"][0] == stop + 1


def test_a_stored_run_with_bounds_beside_a_set_goes_on(tmp_path):
    path = tmp_path / "run.npz"
    path.write_bytes((STORED / "checkpoint-v1-bounded-set.npz").read_bytes())
    problem = ROSENBROCK | {"bounds": [(0, 0.6)] * 6, "constraints": Ball(0.7)}
    whole, resumed = (
        minimize(**problem, options={"history": True} | more) for more in ({}, {"checkpoint": path})
    )
    assert resumed.success and resumed.x == pytest.approx(whole.x, abs=1e-5)
    assert resumed.history["fun"][0] < whole.history["fun"][0]


def test_format_version_3_opens(tmp_path):
    path, seen, unit = tmp_path / "run.npz", [], np.array([1e-6, 1e6])
    path.write_bytes((STORED / "checkpoint-v3-rescaled.npz").read_bytes())
    result = minimize(
        lambda x: rosen(x / unit),
        [-1.2, 1] * unit,
        callback=seen.append,
        options={"checkpoint": path},
    )
    assert result.success and result.x == pytest.approx(unit, rel=1e-5)
    assert result.nit == len(seen) + 10


@pytest.mark.parametrize("strategy", ["sqp", "barrier"])
@pytest.mark.parametrize("version", [3, 4])
def test_a_stored_run_has_no_key_that_is_skipped(tmp_path, monkeypatch, version, strategy):
    """A key is an attribute's name, so renaming that would silently lose its value."""
    path, seen = tmp_path / "run.npz", []
    path.write_bytes((STORED / f"checkpoint-v{version}-{strategy}.npz").read_bytes())
    sections = Checkpoint(path).saved.keys() - {"point", "best", "closest"}
    monkeypatch.setattr(Checkpoint, "save", lambda self, mix, saved: seen.append(saved))
    problem = ROSENBROCK | {"constraints": [DISK, ROWS], "method": Solver(strategy=strategy)}
    stored = Checkpoint(path).saved
    result = minimize(**problem, options={"checkpoint": path})
    assert all(stored[name].keys() <= seen[0][name].keys() for name in sections)
    assert result.success and result.nit == len(seen) + 10
    as_stored = Solver(strategy=strategy, model=result.solver["model"])
    assert result.x == pytest.approx(minimize(**problem | {"method": as_stored}).x, abs=1e-5)
