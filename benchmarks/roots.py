"""`root` beside SciPy's, and beside plain Newton."""

import multiprocessing
import warnings
from contextlib import redirect_stdout

import numpy as np
import scipy.optimize
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import trframe

from .fitting import names_of_equations, system_of_equations
from .tools import Headline, OutOfTime, progress, table, time_limit, timed

_SOLVERS = {
    "trframe": (trframe, "auto"),
    "hybr": (scipy.optimize, "hybr"),
    "lm": (scipy.optimize, "lm"),
}
_SECONDS = 20


def square_system(name, seed):
    """The residuals, a start that a seed moves, and the judge of a root. None if it is left out."""
    if not (system := system_of_equations(name)) or len(system[0](system[1])) != len(system[1]):
        return None
    fun, x0, _ = system
    if seed:
        x0 = x0 + np.random.default_rng(seed).uniform(-0.5, 0.5, len(x0)) * np.maximum(abs(x0), 1)
    if not np.isfinite(first := np.abs(fun(x0)).max()):
        return None
    return fun, x0, lambda x: np.abs(fun(x)).max() <= 1e-6 * np.clip(first, 1e-4, 1)


def _outcomes(name, seed):
    """For each solver: whether it has a root, whether it claims one, and whether time ran out."""
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1), redirect_stdout(None):
        if not (system := square_system(name, seed)):
            return None
        (fun, x0, is_root), found = system, []
        for library, method in _SOLVERS.values():
            try:
                with time_limit(_SECONDS):
                    result = library.root(fun, x0, method=method)
                found.append((is_root(result.x), result.success, False))
            except (OutOfTime, ValueError) as error:
                found.append((False, False, isinstance(error, OutOfTime)))
        if found[0][0] != found[0][1] or found[0][0] < max(one[0] for one in found):
            progress(name, seed, found)
        return found


def roots(small):
    """Roots of CUTEst's square systems.

    `root` and SciPy's `hybr` and `lm` solve all square systems with no bounds and n ≤ 200, with
    default options and no Jacobian. Each system runs from its given start, and from two starts that
    are moved at random by up to max(|x|, 1)/2. Let r₀ be the largest residual at the start, clipped
    to the range from 1e-4 to 1. A point counts as a root if its largest residual is at most
    1e-6·r₀.
    """
    names = ["BOOTH"] if small else names_of_equations()
    with multiprocessing.Pool() as pool:
        found = pool.starmap(_outcomes, [(name, seed) for name in names for seed in range(3)], 1)
    found, rows = np.array([one for one in found if one]), []
    for label, (is_root, claims, is_late) in zip(_SOLVERS, found.transpose(1, 2, 0)):
        counts = is_root, is_root & claims, claims & ~is_root, is_late
        rows.append([label, *(int(marks.sum()) for marks in counts)])
    header = ["solver", f"roots found, of {len(found)} runs", "roots reported as success"]
    yield table([*header, "successes without a root", "out of time"], rows)


def bratu(small):
    """A large sparse system.

    Bratu's equation −Δu = 6·exp(u) on a square is discretised by differences on 200 × 200 points,
    and solved from zero. The peer is plain Newton's method: full steps with SciPy's `splu`, until
    its residual is as small as trframe's. Times are of the whole call, and the best of three runs.
    """
    side = 10 if small else 200
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    A, x0 = sparse.csr_array((side + 1) ** 2 * sparse.kronsum(line, line)), np.zeros(side**2)

    def fun(u):
        return A @ u - 6 * np.exp(u)

    def jac(u):
        return A - sparse.diags_array(6 * np.exp(u))

    def newton(enough):
        u = x0
        while np.abs(r := fun(u)).max() > enough:
            u = u - splu(jac(u).tocsc()).solve(r)
        return u

    rows = []
    for name, given in (("jac", jac), ("jac_sparsity", A)):
        result, ours = timed(lambda given={name: given}: trframe.root(fun, x0, **given), 3)
        left = np.abs(fun(result.x)).max()
        peer = timed(lambda left=left: newton(max(2 * left, 1e-9)), 3)[1]
        rows.append([f"`{name}`", result.nit, f"{left:.0e}", ours, ours / peer])
    header = ["argument given", "iterations", "largest residual", "trframe's time, s"]
    yield table([*header, "trframe's time divided by plain Newton's"], rows)
    yield Headline("A sparse system of 40,000 equations", "plain Newton", rows[0][-1], True)
