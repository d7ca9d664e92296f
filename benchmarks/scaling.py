"""The cost of an iteration: against L-BFGS-B, the memory bandwidth, threads and ranks."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.optimize
from scipy.optimize import Bounds
from threadpoolctl import threadpool_limits

import trframe
from trframe.problems._equalities import low_rank_quadratic

from .tools import Clock, in_new_process, table, timed


def chain(n, xp=np):
    """A convex function that needs some tens of iterations, and uses no BLAS."""
    weights, target = xp.linspace(1, 100, n), xp.sin(xp.arange(n) * 0.7)

    def fun(x):
        d = x - target
        pull, cube = weights * d, d * d * d
        return float((d * (pull / 2 + cube / 4)).sum()), pull + cube

    return fun


def _against_lbfgsb(n, repeats, bounds=None, backend="auto"):
    fun, rows = chain(n), []
    solver = trframe.Solver("lbfgs", backend=backend)
    peer = {"method": "L-BFGS-B", "options": {"maxcor": 5, "gtol": 1e-4, "ftol": 0}}
    for minimize, method in (
        (trframe.minimize, {"method": solver, "tol": 1e-4}),
        (scipy.optimize.minimize, peer),
    ):
        clock = Clock()
        result = clock.run(
            lambda m=minimize, k=method, c=clock: m(
                c.wrap(fun), np.zeros(n), jac=True, bounds=bounds, **k
            ),
            repeats if minimize is trframe.minimize or n < 1e4 else 1,
        )
        moved = result.x - fun(result.x)[1]
        error = np.abs(
            (moved if bounds is None else np.clip(moved, bounds.lb, bounds.ub)) - result.x
        ).max()
        rows.append((clock.own, result.nit, error))
    return rows


def iteration(small):
    """One L-BFGS iteration.

    Memory 5, on a separable quartic, to a projected gradient of 1e-4. Own time leaves out the
    objective. With bounds, a third of them are active at the solution. The two plain passes are
    NumPy's Wv and Wᵀc on a 10 × n array, with all BLAS threads.
    """
    n, rows = 2000 if small else 10**6, []
    for label, size, repeats, bounds in [
        (f"n = {n:,}, ms for one iteration", n, 3, None),
        ("n = 100, ms for one iteration", 100, 200, None),
        (f"n = {n:,} with bounds, ms to the solution", n, 2, Bounds(-(0.75**0.5), 0.75**0.5)),
    ]:
        (own, nit, error), (peer, peer_nit, peer_error) = _against_lbfgsb(size, repeats, bounds)
        assert max(error, peer_error) < 1e-3
        own, peer = (1e3 * own, 1e3 * peer) if bounds else (1e3 * own / nit, 1e3 * peer / peer_nit)
        rows.append([label, "L-BFGS-B", own, peer, own / peer])
    W, v = np.ones((10, n)), np.ones(n)
    passes = 1e3 * timed(lambda: (W @ v) @ W, 20)[1]
    rows.append([rows[0][0], "two plain passes", rows[0][2], passes, rows[0][2] / passes])
    yield table(["own time", "peer", "trframe", "peer's", "ratio"], rows)
    try:
        import cupy
    except ImportError:
        return
    seconds = {}
    for xp in (cupy, np):
        clock, fun = Clock(), chain(10 * n, xp)
        result = clock.run(
            lambda c=clock, f=fun, xp=xp: trframe.minimize(
                c.wrap(f), xp.zeros(10 * n), jac=True, tol=1e-3
            ),
            2,
        )
        seconds[xp] = clock.own / result.nit
    yield table(["n", "numba's time over the GPU's"], [[10 * n, seconds[np] / seconds[cupy]]])


def _low_rank(n, threads):
    problem, clock = low_rank_quadratic(n), Clock()
    problem.fun = clock.wrap(problem.fun)
    solver = trframe.Solver.preset("ltrsc-lec", backend={"name": "numba", "threads": threads})
    low_rank_quadratic(100).solve(solver)  # loads the kernels
    with threadpool_limits(threads):
        result = clock.run(lambda: problem.solve(solver, gtol=1e-5))
    return result.nit, clock.own / result.nit, abs(result.fun / problem.facts["optimum"] - 1)


def large(small):
    """Ten dense equalities on ten million variables.

    The low-rank quadratic of Brust, Marcia and Petra (2019), against its analytic optimum. Own time
    includes the factorization. Memory is the peak of the whole process, with 1.3 GB of problem
    data at the largest size.
    """
    n, rows = 10**4 if small else 10**7, []
    for size, threads in [(n // 10, 2), (n, 2), (n, 1)]:
        run, memory = in_new_process(_low_rank, size, threads)
        rows.append([size, threads, *run, memory])
    yield table(
        ["n", "threads", "iterations", "own seconds for each", "relative error", "MB"], rows
    )


def first_call(small):
    """The first call in a new process.

    Wall time for the import, and then for five iterations. The cold run has an empty numba cache.
    """
    script = (
        "import time, numpy, scipy.optimize; a = time.perf_counter(); import trframe\n"
        "b = time.perf_counter(); w = numpy.linspace(1, 9, {})\n"
        "trframe.minimize(lambda x: (x @ (w * x) / 2, w * x), w, jac=True,\n"
        "    options=dict(maxiter=5))\n"
        "print(b - a, time.perf_counter() - b)"
    )
    rows = []
    with tempfile.TemporaryDirectory() as cache:
        for label, n in [("no compiler", 100), ("cold cache", 10**6), ("warm cache", 10**6)][
            : 1 if small else 3
        ]:
            output = subprocess.check_output(
                [sys.executable, "-c", script.format(n)],
                env=os.environ | {"NUMBA_CACHE_DIR": cache},
            )
            rows.append([n, label, *map(float, output.split())])
    yield table(["n", "state", "import after scipy.optimize, seconds", "first call, seconds"], rows)


def _on_ranks(n):
    from mpi4py import MPI

    world = MPI.COMM_WORLD
    local, clock = chain(n // world.size), Clock()

    def fun(x):
        value, gradient = local(x)
        return world.allreduce(value), gradient

    solver = trframe.Solver("lbfgs", backend="mpi")
    result = clock.run(
        lambda: trframe.minimize(
            clock.wrap(fun),
            np.zeros(n // world.size),
            method=solver,
            jac=True,
            options={"maxiter": 15},
        )
    )
    started = time.perf_counter()
    for _ in range(1000):
        solver.backend.reduce(np.ones(33))
    if world.rank == 0:
        print(
            clock.whole / result.nit, clock.own / result.nit, 1e3 * (time.perf_counter() - started)
        )


def ranks(small):
    """Two MPI ranks against one.

    Fifteen L-BFGS iterations on the separable quartic at n = 10⁷, with one thread for each rank.
    """
    rows, environment = [], os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    for count in (1, 2):
        launch = [Path(sys.executable).with_name("mpiexec"), "-n", str(count), sys.executable]
        code = f"from benchmarks.scaling import _on_ranks; _on_ranks({10**4 if small else 10**7})"
        whole, own, latency = map(
            float, subprocess.check_output([*launch, "-c", code], env=environment).split()
        )
        rows.append([count, whole, own, (rows[0][1] if rows else whole) / whole, latency])
    yield table(
        ["ranks", "seconds for one iteration", "own seconds", "speed-up", "µs for one reduction"],
        rows,
    )
