import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

MPIEXEC = shutil.which(
    "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
)
pytestmark = pytest.mark.skipif(not MPIEXEC, reason="mpiexec is missing")


def launch(ranks, *names):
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
    return subprocess.run(command, capture_output=True, text=True, timeout=240)


@pytest.mark.parametrize("ranks", [2, 3])
def test_uneven_blocks(ranks):
    run = launch(ranks, "agreement", "faults", "reductions", "interrupts")
    assert run.stdout.count("done") == ranks, run.stderr


def test_a_rank_that_fails_alone_does_not_hang_the_rest():
    run = launch(2, "stuck")
    assert run.returncode != 0 and "ZeroDivisionError" in run.stderr
