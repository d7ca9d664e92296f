"""Sparse linear equalities."""

import warnings
from contextlib import suppress

import numpy as np
import scipy.optimize
from scipy import sparse

import trframe
from trframe.problems._equalities import netlib_index, netlib_matrix, rosenbrock_on

from . import peers
from .judges import EqualityJudge
from .tools import Clock, OutOfTime, geometric_mean, in_new_process, progress, table, time_limit

GTOL = 0.99e-5
_PEER_SECONDS = 20


def _timed(problem, method, repeats=1):
    clock = Clock()
    arguments = problem.arguments() | {
        "fun": clock.wrap(problem.fun),
        "jac": clock.wrap(problem.jac),
    }
    result = clock.run(lambda: trframe.minimize(**arguments, method=method, tol=GTOL), repeats)
    return result, clock.own


def _trust_constr(problem):
    """The last point and the own time, or no point and the time until it was stopped."""
    clock, x = Clock(), [None]

    def solve():
        with (
            suppress(OutOfTime),
            time_limit(_PEER_SECONDS),
            warnings.catch_warnings(action="ignore"),
        ):
            x[0] = scipy.optimize.minimize(
                clock.wrap(problem.fun),
                problem.x0,
                method="trust-constr",
                jac=clock.wrap(problem.jac),
                constraints=problem.constraints,
                options={"gtol": GTOL, "sparse_jacobian": True},
            ).x

    clock.run(solve)
    return x[0], clock.own


def netlib(small):
    """Rosenbrock on the Netlib matrices.

    The first experiment of Brust, Marcia, Petra and Saunders (2022), on the 39 MPS matrices.
    Solved means ‖Pg‖∞ < 1e-5 and ‖Ax − b‖₂ < 1e-7, by SuperLU. Times include the factorization
    and leave out function evaluations; ours is the best of three. IPOPT has the limited-memory
    Hessian, a constant Jacobian and tol=1e-5, and is stopped after 150 s. `trust-constr` has its
    BFGS update and is stopped after 20 s; it skips the matrices with dependent rows, which it would
    make dense. So both ratios are lower bounds. Means are geometric.

    In a profile, about half of our time is in compiled sparse code (ordering, factorization,
    solves and products with A), and the rest is in the interpreter.
    """
    counts = {
        k: v for k, v in netlib_index().items() if ".mps" in k and (not small or "scsd1" in k)
    }
    rows, runs = [], {name: [] for name in ("ltrsc-slec", "ltrl2-slec", "IPOPT", "trust-constr")}
    for name, paper in counts.items():
        problem = rosenbrock_on(A := netlib_matrix(name))
        judge = EqualityJudge(A, b := A @ problem.x0)
        found = {method: _timed(problem, method, 3) for method in ("ltrsc-slec", "ltrl2-slec")}
        points = {method: (result.x, seconds) for method, (result, seconds) in found.items()}
        points["IPOPT"] = peers.rosenbrock(A, b, problem.x0)
        if judge.has_full_rank():
            points["trust-constr"] = _trust_constr(problem)
        ours = points["ltrsc-slec"][1]
        for solver, (x, seconds) in points.items():
            nit = found[solver][0].nit / paper if solver in found else np.nan
            runs[solver].append((x is not None and judge(x, problem.jac(x)), nit, seconds / ours))
        ratios = [points[s][1] / ours if s in points else "-" for s in ("IPOPT", "trust-constr")]
        rows.append(
            [
                name.split(".")[0],
                *A.shape,
                paper,
                *(r.nit for r, _ in found.values()),
                1e3 * ours,
                *ratios,
            ]
        )
        progress(*rows[-1])
    summary = []
    for solver, results in runs.items():
        solved, nit, ratio = np.array(results).T
        iterations = "-" if np.isnan(nit).any() else geometric_mean(nit)
        summary.append(
            [
                solver,
                f"{solved.sum():.0f} of {len(solved)}",
                iterations,
                geometric_mean(ratio),
                ratio.min(),
            ]
        )
    yield table(
        [
            "solver",
            "solved",
            "iterations over the paper's",
            "time over ltrsc-slec's",
            "its least value",
        ],
        summary,
    )
    yield table(
        [
            "matrix",
            "m",
            "n",
            "paper's iterations",
            "ltrsc",
            "ltrl2",
            "ms",
            "IPOPT ratio",
            "trust-constr ratio",
        ],
        rows,
    )


def _solve_netlib(name):
    return rosenbrock_on(netlib_matrix(name)).solve(gtol=GTOL).success


def projectors(small):
    """The projectors on all Netlib matrices.

    The same problem and test, on all 48 matrices, with SuiteSparseQR switched off. Time is the
    geometric mean of the own time.
    """
    names = [name for name in netlib_index() if not small or "scsd1" in name]
    choices = {
        "auto": "auto",
        "sparse-qr": {"name": "sparse-qr", "suitesparse": False},
        "lsqr": "lsqr",
    }
    runs = {label: [] for label in choices}
    for name in names:
        problem = rosenbrock_on(A := netlib_matrix(name))
        judge = EqualityJudge(A, A @ problem.x0)
        for label, projector in choices.items():
            result, seconds = _timed(problem, trframe.Solver("lbfgs", projector))
            solved = judge(result.x, problem.jac(result.x))
            runs[label].append((solved, result.success and not solved, seconds))
            progress(name, label, *runs[label][-1])
    rows = [
        [
            label,
            *(sum(run[i] for run in found) for i in (0, 1)),
            geometric_mean(run[2] for run in found),
        ]
        for label, found in runs.items()
    ]
    yield table(["projector", f"solved, of {len(names)}", "false successes", "seconds"], rows)
    if not small:
        solved, memory = in_new_process(_solve_netlib, "lp_osa_60.mat")
        yield table(["matrix", "solved", "peak MB of the process"], [["lp_osa_60", solved, memory]])


def _with_column(m, dense):
    rng = np.random.default_rng(0)
    columns = (2 * np.arange(m)[:, None] + rng.integers(0, 30, (m, 5))).ravel()
    A = sparse.csr_array((rng.standard_normal(5 * m), (np.repeat(np.arange(m), 5), columns)))
    A = sparse.hstack([A, rng.standard_normal((m, 1)) * dense], format="csr")
    problem = rosenbrock_on(A)
    result, seconds = _timed(problem, "auto", 3)
    assert result.success and np.abs(problem.jac(result.x) + A.T @ result.v[0]).max() < 1e-5
    return result.solver["projector"], result.nit, seconds


def dense_column(small):
    """One dense column.

    Rosenbrock on a banded random matrix of 20,000 rows, with and without one dense column. Time is
    the own time, and memory is the peak of the whole process.
    """
    runs = {
        label: in_new_process(_with_column, 500 if small else 20_000, label == "with")
        for label in ("without", "with")
    }
    yield table(
        ["dense column", "projector", "iterations", "seconds", "MB"],
        [[label, *run, memory] for label, (run, memory) in runs.items()],
    )
