"""The Krylov subproblem solver, and multigrid."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize._trlib import get_trlib_quadratic_subproblem
from scipy.sparse.linalg import LinearOperator

import trframe
from trframe.problems._control import DOMAINS, control_problem

from .tools import Clock, in_new_process, progress, table, timed


def _trlib(product, g, radius, tolerance=1e-8):
    make = get_trlib_quadratic_subproblem(tol_rel_i=tolerance, tol_rel_b=tolerance)
    return make(0 * g, lambda x: 0.0, lambda x: g, None, lambda x, v: product(v)).solve(radius)[0]


def subproblem(small):
    """The subproblem against trlib.

    H is a shifted five-point Laplacian with n = 10⁵, and g is random. trlib is asked for a
    relative residual of 1e-8, but on the boundary it stops well short of that. For equal accuracy,
    ours gets the loosest tolerance that reaches trlib's value, and `verify=False`. The gap is our
    value less trlib's, relative to it. Times are the best of five.
    """
    side = 30 if small else 317
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    g, rows = np.random.default_rng(0).standard_normal(side * side), []
    for label, shift, radius in [
        ("interior", 0.1, 1e5),
        ("convex, boundary", 0.0, 1e3),
        ("indefinite", -0.5, 3e2),
        ("indefinite, wide", -0.5, 2e3),
    ]:
        H = sparse.csr_array(sparse.kronsum(line, line) + shift * sparse.eye_array(side * side))
        ours, peer = Clock(), Clock()
        y = peer.run(partial(_trlib, peer.wrap(H.dot), g, radius), 5)
        operator = LinearOperator(H.shape, ours.wrap(H.dot), dtype=float)
        for tol in np.logspace(0.5, -8, 171):
            solve = partial(trframe.solve_trs, operator, g, radius, verify=False, tol=tol)
            mine, theirs = (g @ v + v @ (H @ v) / 2 for v in (solve().x, y))
            if mine <= theirs + 1e-14 * abs(theirs):
                break
        ours.run(solve, 5)
        ratios = ours.whole / peer.whole, ours.own / peer.own
        rows.append([label, ours.calls, peer.calls, *ratios, (mine - theirs) / abs(theirs)])
    yield table(["case", "products", "trlib's", "time ratio", "outside the products", "gap"], rows)


def _control(domain, refinements, beta, backend):
    problem, _ = control_problem(domain, refinements, beta)
    solver = trframe.Solver(subproblem="gltr", backend=backend)
    result, seconds = timed(
        lambda: trframe.solve_trs(**problem, method=solver, verify=False, tol=1e-6)
    )
    assert result.success and np.abs(problem["A"] @ result.x).max() < 1e-8
    return len(result.x), result.nhev - 1, seconds


def control(small):
    """PDE control.

    The problem of Lenders, Kirches and Potschka (2018) with β = 1e-4, solved by `gltr` in the mass
    matrix norm to 1e-6. `numpy` factorizes the KKT system, and `amg` runs MINRES with the block
    preconditioner. Memory is the peak of the whole process, assembly included. The direct solver
    is not run on the finest cube: its cost grows with the square of the size.
    """
    rows = []
    for domain, levels in (
        [("square", [2])] if small else [("square", [5, 6, 7, 8]), ("cube", [2, 3, 4, 5])]
    ):
        for level in levels:
            (n, nit, seconds), memory = in_new_process(_control, domain, level, 1e-4, "amg")
            direct = ["-", "-"]
            if (domain, level) != ("cube", 5):
                (*_, direct[0]), direct[1] = in_new_process(_control, domain, level, 1e-4, "numpy")
            rows.append([domain, n, nit, seconds, memory, *direct])
            progress(*rows[-1])
    yield table(
        [
            "domain",
            "unknowns",
            "iterations",
            "amg seconds",
            "amg MB",
            "direct seconds",
            "direct MB",
        ],
        rows,
    )
    betas = [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3][: 1 if small else None]
    counts = [
        [domain, *(_control(domain, 1 if small else 3, beta, "numpy")[1] for beta in betas)]
        for domain in DOMAINS
    ]
    yield table(["iterations on a coarse mesh", *(f"β = {beta:.0e}" for beta in betas)], counts)
