import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from trframe import minimize

MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="mpiexec is missing")


def launch(ranks, *names, cwd=None, seed=0):
    command = [
        MPIEXEC,
        "-n",
        str(ranks),
        sys.executable,
        "-m",
        "mpi4py",
        Path(__file__).with_name("on_ranks.py"),
        *names,
    ]
    env = os.environ | {"SEED": str(seed), "PYTHONPATH": str(Path(__file__).parents[2])}
    return subprocess.run(command, capture_output=True, text=True, timeout=240, cwd=cwd, env=env)


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.slow
def test_uneven_blocks(ranks):
    run = launch(ranks, "agreement", "faults", "reductions", "interrupts")
    assert run.stdout.count("done") == ranks, run.stderr


@pytest.mark.parametrize("ranks", [2, 3])
@pytest.mark.slow
def test_nonlinear_constraints_and_inequalities(ranks):
    run = launch(ranks, "constrained", "reductions_of_a_design")
    assert run.stdout.count("done") == ranks, run.stderr


@pytest.mark.slow
def test_a_rank_that_fails_alone_does_not_hang_the_rest():
    run = launch(2, "stuck")
    assert run.returncode != 0 and "ZeroDivisionError" in run.stderr


@pytest.mark.slow
def test_killed_ranks_resume_and_end_where_an_unbroken_run_ends(tmp_path):
    for seed in range(2):
        assert launch(2, "killed", cwd=tmp_path, seed=seed).returncode != 0
    assert launch(3, "on_other_ranks", cwd=tmp_path).stdout.count("done") == 3
    with pytest.raises(ValueError, match="written by 2 MPI ranks"):
        minimize(sum, [0.0], options={"checkpoint": tmp_path / "run.npz"})
    for path in (Path(__file__).parents[1] / "stored").glob("checkpoint-ranks-v1.*"):
        shutil.copy(path, tmp_path)
    names = "resumed", "refusals", "interrupted_writes", "from_the_stored_sample"
    run = launch(2, *names, cwd=tmp_path)
    assert run.stdout.count("done") == 2, run.stderr
    assert not list(tmp_path.glob("*.tmp"))
