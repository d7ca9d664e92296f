"""A design with very many variables, on one core and on several MPI ranks.

Under mpiexec, `python -m benchmarks.simulations.spread N` prints one line of JSON.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint
from threadpoolctl import threadpool_limits

from trframe import Solver, minimize

from ..tools import in_new_process, table, timed
from .tuned import sizing, sizing_data


def spread_sizing(n, m, world):
    """The arguments of `minimize` for this rank's block of `sizing`."""
    mine = slice(n * world.rank // world.size, n * (world.rank + 1) // world.size)
    w, W = (np.array(data[..., mine]) for data in sizing_data(n, m))
    deflections = NonlinearConstraint(
        lambda x: world.allreduce(W @ x**-3.0), -np.inf, 1, lambda x: W * (-3 * x**-4.0)
    )
    given = {
        "fun": lambda x: world.allreduce(w @ x),
        "x0": np.full(len(w), 1.4),
        "jac": lambda x: w,
    }
    return given | {"bounds": Bounds(0.1, 1.5), "constraints": deflections}


def _on_one_core(n):
    threadpool_limits(1)
    design, method = sizing(n, 10), Solver(backend="numpy")
    _, simulation = timed(lambda: design.simulate(design.x0), repeats=5)
    result, seconds = timed(lambda: minimize(**design.arguments(), method=method))
    return [n, result.success, len(design.runs), simulation, seconds, seconds / simulation]


def _on_ranks(ranks, n):
    mpiexec = shutil.which("mpiexec", path=str(Path(sys.executable).parent)) or "mpiexec"
    command = [mpiexec, "-n", str(ranks), sys.executable, "-m", "mpi4py", "-m", __name__, str(n)]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    return json.loads(subprocess.check_output(command, env=one_thread))


def large_design(small):
    """A design with a million variables.

    This is the sizing of a beam under ten dense limits on deflections. One simulation is the best
    of five bare calls, which compute all values and gradients. The solve is the whole first call
    of a process that does nothing else, on the backend `numpy` with one thread. Under MPI, each
    rank has its own columns of the Jacobian, and the time is the best of three solves.
    """
    sizes = (2000,) if small else (100_000, 300_000, 1_000_000)
    rows = [[*row, peak] for row, peak in (in_new_process(_on_one_core, n) for n in sizes)]
    header = ["variables", "success", "simulations", "one simulation, s", "solve, s"]
    yield table([*header, "solve ÷ one simulation", "peak memory, MB"], rows)
    rows = []
    for n in sizes:
        one, two = (_on_ranks(ranks, n) for ranks in (1, 2))
        difference = (
            abs(two["fun"] / one["fun"] - 1) if one["success"] and two["success"] else "fails"
        )
        times = one["seconds"], two["seconds"], one["seconds"] / two["seconds"]
        rows.append([n, *times, difference, two["collectives"]])
    header = ["variables", "one rank, s", "two ranks, s", "speed-up", "relative difference in f"]
    yield table([*header, "trframe's collectives per iteration"], rows)


def _main(n):
    from mpi4py import MPI

    from trframe.backends._mpi import MpiBackend

    class Counting(MpiBackend):
        calls = 0

    def counted(method):
        def call(*args):
            Counting.calls += 1
            return method(*args)

        return call

    for name in ("reduce", "agreed", "together"):
        setattr(Counting, name, counted(getattr(MpiBackend, name)))
    arguments, times = spread_sizing(n, 10, MPI.COMM_WORLD), []
    for _ in range(3):
        Counting.calls, started = 0, time.perf_counter()
        result = minimize(**arguments, method=Solver(backend=Counting()))
        times.append(time.perf_counter() - started)
    found = {"success": result.success, "fun": result.fun, "seconds": min(times)}
    if not MPI.COMM_WORLD.rank:
        print(json.dumps(found | {"collectives": round(Counting.calls / result.nit)}))


if __name__ == "__main__":
    _main(int(sys.argv[1]))
