"""The Krylov subproblem solver, and multigrid."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize._trlib import get_trlib_quadratic_subproblem

import trframe
from trframe._linalg.vectors import combine, dot
from trframe.backends import NumpyBackend
from trframe.problems._control import DOMAINS, control_problem

from .tools import Clock, in_new_process, in_turns, progress, table, timed


def _trlib(product, g, radius, tolerance=1e-8):
    make = get_trlib_quadratic_subproblem(tol_rel_i=tolerance, tol_rel_b=tolerance)
    return make(0 * g, lambda x: 0.0, lambda x: g, None, lambda x, v: product(v)).solve(radius)[0]


def _bare_lanczos(product, g, steps):
    """The least that any GLTR does with long vectors: build a basis, and combine it once."""
    V = NumpyBackend().block(g, steps + 1)
    V[0], squares = g, [dot(g, g)]
    for k in range(steps):
        Hv = product(V[k])
        terms = [(1.0, Hv), (-dot(V[k], Hv) / squares[k], V[k])]
        terms += [(-squares[k] / squares[k - 1], V[k - 1])] if k else []
        combine(terms, V[k + 1])
        squares.append(dot(V[k + 1], V[k + 1]))
    return np.ones(steps) @ V[:steps]


def subproblem(small):
    """The subproblem against trlib.

    H is a shifted five-point Laplacian with n = 10⁵, given as an operator, and g is random. trlib
    is asked for a relative residual of 1e-8, but stops well short of that where the radius is
    wide. For equal accuracy, ours gets the loosest tolerance that reaches trlib's value, and
    `verify=False`. The gap is our value less trlib's, relative to it. Times are the best of 15,
    taken in turns, and are divided by trlib's. `numpy` is the default backend at this size.

    The bare recurrence is a floor for code without compiled kernels: it only builds and combines
    a basis, for as many products as trlib takes. Beyond that, ours gives the operator a copy of
    each vector, solves the tridiagonal problem after each product, and checks its result with one
    more product. Where the radius is wide, it also needs more products to reach trlib's value.
    """
    side = 30 if small else 317
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    g, rows = np.random.default_rng(0).standard_normal(side * side), []
    for label, shift, radius in [
        ("interior", 0.1, 1e5),
        ("convex, narrow", 0.0, 1e2),
        ("convex, wide", 0.0, 1e3),
        ("indefinite, narrow", -0.5, 1e2),
        ("indefinite", -0.5, 3e2),
        ("indefinite, wide", -0.5, 2e3),
    ]:
        H = sparse.csr_array(sparse.kronsum(line, line) + shift * sparse.eye_array(side * side))
        plain, compiled, bare, peer = clocks = [Clock() for _ in range(4)]
        trlib = partial(_trlib, peer.wrap(H.dot), g, radius)
        y = trlib()
        for tol in np.logspace(0.5, -8, 171):
            solve = partial(trframe.solve_trs, g=g, radius=radius, verify=False, tol=tol)
            mine, theirs = (g @ v + v @ (H @ v) / 2 for v in (solve(H.dot).x, y))
            if mine <= theirs + 1e-14 * abs(theirs):
                break
        solves = [
            partial(solve, plain.wrap(H.dot)),
            partial(solve, compiled.wrap(H.dot), method=trframe.Solver(backend="numba")),
            partial(_bare_lanczos, bare.wrap(H.dot), g, peer.calls),
            trlib,
        ]
        in_turns(*zip(clocks, solves), rounds=5, repeats=3)
        ratios = [plain.whole / peer.whole, *(clock.own / peer.own for clock in clocks[:3])]
        rows.append([label, plain.calls, peer.calls, (mine - theirs) / abs(theirs), *ratios])
    outside = [f"outside the products, {name}" for name in ("numpy", "numba", "bare recurrence")]
    yield table(["case", "products", "trlib's", "gap", "whole time, numpy", *outside], rows)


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
