"""The Krylov subproblem solver, and multigrid."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize._trlib import get_trlib_quadratic_subproblem

import trframe
from trframe._numerics.linalg.vectors import combine, dot
from trframe.backends import NumpyBackend
from trframe.problems._control import DOMAINS, control_problem, limited_control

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
    """The trust-region subproblem, against trlib.

    H is a shifted five-point Laplacian with n = 10⁵, given as an operator, and g is random. trlib
    is asked for a relative residual of 1e-8, but stops well short of that where the radius is
    wide. For equal accuracy, `solve_trs` gets the loosest tolerance that reaches trlib's objective
    value, and `verify=False`. Times are the best of 15 runs, taken in turns. Solver time leaves out
    the products with H. `numpy` is the default backend at this size.

    The last column is a lower bound for code without compiled kernels: a bare Lanczos recurrence,
    which only builds a basis and combines it, for as many products as trlib takes. `solve_trs` also
    gives the operator a copy of each vector, solves the tridiagonal problem after each product, and
    checks its result with one more product.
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
    header = [
        "case",
        "trframe's products",
        "trlib's products",
        "relative excess over trlib's objective",
    ]
    header += ["whole time with numpy, divided by trlib's"]
    ways = "with numpy", "with numba", "of bare Lanczos"
    yield table([*header, *(f"solver time {way}, divided by trlib's" for way in ways)], rows)


def _control(domain, refinements, beta, linear_solver):
    problem, _ = control_problem(domain, refinements, beta)
    solver = trframe.Solver(subproblem="gltr", linear_solver=linear_solver)
    result, seconds = timed(
        lambda: trframe.solve_trs(**problem, method=solver, verify=False, tol=1e-6)
    )
    assert result.success and np.abs(problem["A"] @ result.x).max() < 1e-8
    return len(result.x), result.nhev - 1, seconds, result.fun


def _limited(domain, refinements, beta, linear_solver):
    problem = limited_control(domain, refinements, beta, "control")
    result, seconds = timed(lambda: problem.solve(trframe.Solver(linear_solver=linear_solver)))
    assert result.success and np.abs(problem.constraints[0].A @ result.x).max() < 1e-8
    return len(result.x), result.nit, seconds, result.fun


def _both(solve, domain, level, is_direct_too):
    (n, nit, seconds, value), memory = in_new_process(solve, domain, level, 1e-4, "amg")
    direct = ["-"] * 3
    if is_direct_too:
        (*_, other, wanted), its = in_new_process(solve, domain, level, 1e-4, "supernodal")
        assert abs(value - wanted) < 1e-6 * abs(wanted)
        direct = [other, its, other / seconds]
    progress(*(row := [domain, n, nit, seconds, memory, *direct]))
    return row


def control(small):
    """Optimal control of a PDE.

    The problem is that of Lenders, Kirches and Potschka (2018), with the regularisation β = 1e-4.
    `gltr` solves it to 1e-6 in the norm of the mass matrix, once with multigrid (`amg`) and once
    with a direct solver (`supernodal`). The second table has bounds on the control in place of the
    radius, and `barrier` solves it. Memory is the peak of the whole process, assembly included. The
    direct solver is not run on the finest cubes, since its cost grows with the square of the size.
    The third table shows on coarse meshes that the number of iterations does not depend on β.
    """
    header = ["domain", "unknowns", "iterations", "multigrid time, s", "multigrid memory, MB"]
    header += ["direct time, s", "direct memory, MB", "direct time divided by multigrid time"]
    cubes = [("cube", level, level < 5) for level in (3.35, 4, 4.55, 5.2)]
    meshes = [("square", 2, True)] if small else [("square", 6, True), ("square", 8, True), *cubes]
    yield table(header, [_both(_control, *mesh) for mesh in meshes])
    meshes = [("square", 4, True)] if small else [("cube", 3.35, True), ("cube", 4.55, False)]
    yield table(header, [_both(_limited, *mesh) for mesh in meshes])
    betas = [1e-8, 1e-7, 1e-6, 1e-5, 1e-4, 1e-3][: 1 if small else None]
    counts = [
        [domain, *(_control(domain, 1 if small else 3, beta, "auto")[1] for beta in betas)]
        for domain in DOMAINS
    ]
    yield table(["domain", *(f"iterations at β = {beta:.0e}" for beta in betas)], counts)
