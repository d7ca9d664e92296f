"""Run by test_mpi.py under mpiexec."""

import os
import signal
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.simulations.spread import spread_sizing
from tests.backends import designs
from trframe import EvaluationError, Solver, Status, minimize
from trframe.backends import _mpi_checkpoint
from trframe.backends._mpi import MpiBackend
from trframe.sets import Ball, BoxHyperplane, L1Ball, Polyhedron, Simplex

world, N = MPI.COMM_WORLD, 41
cuts = [*[0, 4, 30][: world.size], N]
MINE, ALL = slice(*cuts[world.rank : world.rank + 2]), slice(None)
TARGET, A = np.linspace(-1, 2, N), np.random.default_rng(0).standard_normal((3, N))
LOWER = np.where(np.arange(N) < 4, -np.inf, 0.0)  # the first rank has no bounds at all


def solve(method, where, part, spoil=lambda value: value, **options):
    t, total = TARGET[part], world.allreduce if part is MINE else float
    return minimize(
        lambda x: spoil(total((x - t) @ (x - t) + (x**4).sum())),
        np.zeros(len(t)),
        method=Solver.preset(method, backend="mpi" if part is MINE else "numpy"),
        jac=lambda x: 2 * (x - t) + 4 * x**3,
        hessp=lambda x, v: (2 + 12 * x**2) * v,
        options=options,
        **where(part),
    )


def agreement():
    for method, where in [
        ("ltrsc-lec", lambda s: {}),
        ("gltr", lambda s: {}),
        ("ltrl2-lec", lambda s: {"constraints": LinearConstraint(A[[0, 1, 2, 0], s], 1, 1)}),
        ("gltr", lambda s: {"constraints": LinearConstraint(sparse.csr_array(A[:, s]), 1, 1)}),
        ("auto", lambda s: {"bounds": Bounds(LOWER[s], np.inf)}),
        ("auto", lambda s: {"constraints": Polyhedron(A[:, s], 1, 1, LOWER[s], 0.6)}),
        ("pqn", lambda s: {"constraints": Simplex(3)}),
        ("trspg", lambda s: {"constraints": BoxHyperplane(A[0, s], 3, 0, 1)}),
        ("lmtr", lambda s: {"constraints": L1Ball(3)}),
        ("spg", lambda s: {"constraints": Ball(1)}),
    ]:
        spread, serial = solve(method, where, MINE), solve(method, where, ALL)
        assert spread.success and np.abs(spread.x - serial.x[MINE]).max() < 1e-5, method
        assert len(set(world.allgather((spread.nit, spread.fun)))) == 1


def place(part=MINE, backend="mpi"):
    return designs.Place(backend=backend, part=part, total=world.allreduce)


def constrained():
    part = slice(*[*[0, 4, 30][: world.size], designs.N][world.rank : world.rank + 2])
    for name in designs.PROBLEMS:
        found = designs.solve(name, at := place(part))
        assert designs.agrees(found, name, at) and "continued" not in found.solver
        assert (
            len(
                set(
                    world.allgather(
                        (found.nit, found.fun, *found.v[0][: 3 * ("bounds" not in name)])
                    )
                )
            )
            == 1
        )
    path = world.bcast(tempfile.mkdtemp()) + "/run.npz"
    designs.solve("M and rows", at, checkpoint=path, maxiter=2)
    resumed, whole = (designs.solve("M and rows", at, checkpoint=one) for one in (path, None))
    assert resumed.success and np.array_equal(resumed.x, whole.x)
    for name in ("fun", "constraint", "jac"):
        found = designs.solve("sizing", at, partial(failing_on_one_rank, name))
        assert designs.agrees(found, "sizing", at) and found.nfail == 1, name


def failing_on_one_rank(name, given):
    calls, (limit,) = [], given["constraints"]
    functions = {"fun": given["fun"], "constraint": limit.fun, "jac": limit.jac}

    def failing(x, own=functions[name]):
        answer = calls.append(x) or own(x)
        if len(calls) == 3 and world.rank == 1:
            raise EvaluationError
        return answer

    fun, constraint, jac = (functions | {name: failing}).values()
    return given | {"fun": fun, "constraints": NonlinearConstraint(constraint, -np.inf, 1, jac)}


def counting(calls):
    @dataclass(frozen=True)
    class Counting(MpiBackend):
        def reduce(self, partial):
            return calls.append(1) or super().reduce(partial)

        def agreed(self, values):
            return calls.append(1) or super().agreed(values)

        def together(self, function, *args):
            return calls.append(1) or super().together(function, *args)

    return Counting()


def reductions_of_a_design():
    for n in (2000, 20_000, 200_000):
        calls, arguments = [], spread_sizing(n, 5, world)
        found = minimize(
            **arguments, method=Solver(backend=counting(calls)), options={"maxiter": 6}
        )
        assert found.nit == 6 and len(calls) < 6 * 90, (n, len(calls))


def faults():
    def fail(value):
        return 1 / (world.rank - 1) * 0 + value

    with pytest.raises((ZeroDivisionError, RuntimeError), match="division"):
        solve("auto", lambda s: {}, MINE, fail)
    assert (
        solve("auto", lambda s: {}, MINE, lambda v: np.nan if world.rank else v).status
        == Status.NOT_FINITE
    )
    with pytest.raises(ValueError, match="bounds"):
        solve("auto", lambda s: {"bounds": Bounds(world.rank, 0.5)}, MINE)
    assert solve("auto", lambda s: {}, MINE, max_time=0.0).status == Status.TIME_LIMIT


def reductions():
    counts = set()
    for n, memory in [(50, 3), (50, 12), (5000, 3)]:
        calls, marks, weights = [], [], np.linspace(1, 99, n)
        minimize(
            lambda x, w=weights: (world.allreduce(x @ (w * x) / 2), w * x),
            np.ones(n),
            method=Solver({"name": "lbfgs", "memory": memory}, backend=counting(calls)),
            jac=True,
            callback=lambda x, marks=marks, calls=calls: marks.append(len(calls) - len(marks)),
            options={"maxiter": 15},
        )
        counts.add(np.median(np.diff(marks)))  # without the callback's own check
    assert counts == {5}, counts


def interrupts():
    """Each rank gets Ctrl-C at a moment of its own, or only one does."""
    for trial in range(12):
        calls, moment = [], 40 + trial + trial // 4 * world.rank

        @dataclass(frozen=True)
        class Interrupted(MpiBackend):
            def combine(self, *terms, calls=calls, moment=moment, trial=trial):
                calls.append(1)
                if len(calls) == moment and (trial % 2 or world.rank):
                    signal.raise_signal(signal.SIGINT)
                return super().combine(*terms)

            subtract = lambda self, u, v: self.combine((1, u), (-1, v))  # noqa: E731
            copy = lambda self, v: self.combine((1, v))  # noqa: E731

        weights = np.logspace(0, 9, 500)
        result = minimize(
            lambda x, w=weights: (world.allreduce(x @ (w * x) / 2), w * x),
            np.ones(500),
            method=Solver(backend=Interrupted()),
            jac=True,
        )
        assert result.status == Status.INTERRUPTED


def long_run(checkpoint=None, spy=lambda: None, shift=0.0):
    """More than a hundred iterations under equalities."""
    weights, target = np.logspace(0, 3, N)[MINE], TARGET[MINE]

    def fun(x):
        spy()
        d = x - target
        return world.allreduce(d @ (weights * d) / 2 + (x**4).sum()), weights * d + 4 * x**3

    return minimize(
        fun,
        np.full(len(target), shift),
        method=Solver({"name": "lbfgs", "memory": 3}, backend="mpi"),
        jac=True,
        constraints=LinearConstraint(A[:, MINE], 1, 1),
        options={"checkpoint": checkpoint},
    )


def killed():
    """One rank dies at a random moment after the first evaluations, often within a write."""
    rng = np.random.default_rng(int(os.environ["SEED"]))
    victim, calls = rng.integers(world.size), iter(range(10**6))
    signal.signal(signal.SIGALRM, lambda *_: os.kill(os.getpid(), signal.SIGKILL))

    def arm():
        if next(calls) == 5 and world.rank == victim:
            signal.setitimer(signal.ITIMER_REAL, rng.uniform(1e-4, 0.02))
        time.sleep(0.002)

    long_run("run.npz", arm)


def resumed():
    calls = []
    found, whole = long_run("run.npz", lambda: calls.append(1)), long_run()
    assert found.success and np.array_equal(found.x, whole.x) and found.nit == whole.nit
    assert len(calls) < whole.nfev


def interrupted_writes():
    """Ctrl-C on one rank, around each of the two writes of a save."""
    write, whole = _mpi_checkpoint.write_archive, long_run()
    for moment in range(3, 7):
        calls = []

        def interrupted(*args, calls=calls, moment=moment):
            calls.append(1)
            if len(calls) == moment and world.rank == moment // 3 % 2:
                signal.raise_signal(signal.SIGINT)
            write(*args)

        _mpi_checkpoint.write_archive = interrupted
        assert long_run("stopped.npz").status == Status.INTERRUPTED
    _mpi_checkpoint.write_archive = write
    assert np.array_equal(long_run("stopped.npz").x, whole.x)


def refusals():
    with pytest.raises(ValueError, match="another run: its x0"):
        long_run("run.npz", shift=world.rank)
    for spoil, cause in [
        (lambda a, b: (a.rename("swap"), b.rename(a), Path("swap").rename(b)), "another run or it"),
        (lambda a, b: (a.write_text("x"), b.write_text("x")), "damaged"),
        (lambda a, b: (a.unlink(), b.unlink()), "lacks its part run.npz.rank1"),
    ]:
        if world.rank:
            spoil(Path("run.npz.rank1a"), Path("run.npz.rank1b"))
        with pytest.raises(ValueError, match=cause):
            long_run("run.npz")


def on_other_ranks():
    with pytest.raises(ValueError, match="written by 2 MPI ranks, and cannot go on with 3"):
        long_run("run.npz")


def from_the_stored_sample():
    calls = []
    found = long_run("checkpoint-ranks-v1.npz", lambda: calls.append(1))
    assert found.success and np.allclose(found.x, long_run().x, atol=1e-5)
    assert len(calls) < found.nfev


def stuck():
    """One rank fails while the others wait for it in the user's own reduction."""
    solver = Solver(backend={"name": "mpi", "patience": 0.5})
    minimize(lambda x: (world.allreduce(1 / (world.rank - 1)), x), [1.0], method=solver, jac=True)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        globals()[name]()
    print("done")
