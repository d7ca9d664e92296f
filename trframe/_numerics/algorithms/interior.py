"""Sparse quadratic programs by a regularised primal-dual interior-point method.

The fixed variables are removed and the rest equilibrated. The active set of one solution is the
warm start of the next problem, and the iterations run only if that guess fails.
"""

import numpy as np
from scipy import sparse

from ...core import Array, Linear, LinearSolver, Matrix
from ..linalg.matrices import reciprocal, row_norms, scaled
from ..linalg.quasidefinite import Hessian, Quasidefinite
from ..linalg.vectors import norm_inf
from .predictor_corrector import Iterates, PredictorCorrector, Program, QpSolution

_POLISHED = 1e-11  # the relative KKT error that a polish has to reach
_WARM_GUESSES, _GUESSES = 4, 5  # a guess that needs more corrections is far off
_SLACK_COST = 100
_SWEEPS = 8  # of Ruiz's iteration, each of which halves the exponents' spread
_BALANCED = 0.3  # a largest entry this near one is as good as a power of two gets
_ROW_RANGE = 1e8  # a limit on the factor of a nearly empty row
_COLUMN_RANGE = 1e4  # the same for a column


def interior_point(
    solver: LinearSolver,
    H: Hessian,
    g: Array,
    limits: Linear,
    sides: Array | None = None,
    convex: bool = True,
) -> QpSolution:
    """Minimise ½xᵀHx + gᵀx within the limits. Without `convex`, the minimiser is local."""
    steps = interior_iterates(solver, H, g, limits, PredictorCorrector(), sides, convex)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return end.value


def elastic_interior_point(
    solver: LinearSolver, H: Hessian, g: Array, limits: Linear, penalties: Array
) -> tuple[Array, Array]:
    """Return the x that minimises ½xᵀHx + gᵀx + Σ penaltiesᵢ·violationᵢ, and the multipliers.

    Only the rows that x = 0 violates get a slack, which is enough for a solution to exist.
    """
    # In these units H has a unit diagonal, and the step is about 1 long.
    (A, lb, ub, lower, upper), n, unit = limits, len(g), H.S.diagonal() ** -0.5
    norms, gaps = row_norms(scaled(A, np.ones(len(lb)), unit)), np.maximum(lb, -ub).clip(0.0)
    size = norm_inf((-g * unit).clip(lower / unit, upper / unit))
    size = max(size, min(norm_inf(gaps * reciprocal(norms)), norm_inf((upper - lower) / unit)))
    if not size:
        return 0 * g, np.where(gaps > 0, -np.sign(lb) * penalties, 0.0)
    unit, rows, violated = unit * size, reciprocal(norms) / size, np.flatnonzero(gaps)
    k, costs = len(violated), (penalties / (rows * size**2))[violated]
    # Each slack costs the same as a variable may gain, so that no cost hides the others.
    cost = _SLACK_COST * max(norm_inf(g * unit) / size**2, 1.0)
    entries = np.where(lb > 0, 1.0, -1.0)[violated] * cost / costs
    slacks = sparse.csr_array((entries, (violated, np.arange(k))), (len(lb), k))
    H = H.scaled(size**-2, unit)
    S = sparse.block_diag([H.S, sparse.csr_array((k, k))], "csr")
    found = interior_point(
        solver,
        Hessian(S, None if H.W is None else np.pad(H.W, ((0, 0), (0, k))), H.C),
        np.append(g * unit / size**2, np.full(k, cost)),
        Linear(
            sparse.hstack([sparse.csr_array(scaled(A, rows, unit)), slacks], "csr"),
            *(lb * rows, ub * rows),
            np.append(lower / unit, np.zeros(k)),
            np.append(upper / unit, np.full(k, np.inf)),
        ),
    )
    sides = found.sides[:n]
    x = np.select([sides < 0, sides > 0], [lower, upper], found.x[:n] * unit).clip(lower, upper)
    return x, found.y * rows * size**2


def interior_iterates(
    solver: LinearSolver,
    H: Hessian,
    g: Array,
    limits: Linear,
    state: PredictorCorrector,
    sides: Array | None = None,
    convex: bool = True,
) -> Iterates:
    """`interior_point`, which yields each iterate and its error, and returns the solution."""
    A, lb, ub, lower, upper = limits
    free, m = lower < upper, len(lb)
    x, found = np.where(free, 0.0, lower), np.concatenate([np.full(len(g), -1), np.zeros(m, int)])
    if not free.any():
        return QpSolution(x, np.zeros(m), found, 0.0)
    if not free.all():
        g, shift = (g + H @ x)[free], A @ x
        H, A, lb, ub = H.restricted(free), A[:, free], lb - shift, ub - shift
    columns, rows = _equilibrate(H.S, A)
    unit, kept = np.concatenate([1 / columns, rows]), np.concatenate([free, np.ones(m, bool)])
    H, g = H.scaled(1.0, columns), g * columns
    cost = 1 / (max(np.abs(g).max(), np.abs(H.S.diagonal()).mean()) or 1.0)
    low, high = (unit * np.concatenate(v) for v in ((lower[free], lb), (upper[free], ub)))
    H, A = H.scaled(cost, np.ones(len(g))), scaled(A, rows, columns)
    qp = Program(Quasidefinite(solver, H, A), cost * g, A, low, high, convex, state)

    def unscaled(point: Array) -> Array:
        x[free] = point * columns
        return np.minimum(np.maximum(x, lower), upper)

    if sides is None and not len(qp.index):  # equalities alone leave nothing to guess
        sides = np.zeros(len(kept), int)
    start = np.zeros(len(g)), np.zeros(m)
    best = None if sides is None else qp.polish(*start, sides[kept], _WARM_GUESSES)
    if best is None or best.error > _POLISHED:
        best = yield from qp.solve(unscaled)
        polished = qp.polished or qp.polish(best.x, best.y, best.sides, _GUESSES)
        best = polished if polished and polished.error <= max(best.error, _POLISHED) else best
    found[kept] = best.sides
    return QpSolution(unscaled(best.x), best.y * rows / cost, found, best.error)


def _equilibrate(S: Matrix, A: Matrix) -> tuple[Array, Array]:
    """Ruiz's scaling of [[S, Aᵀ], [A, 0]], in powers of two so that it is exact."""
    (m, n), S, A = A.shape, sparse.csr_array(S), sparse.csr_array(A)
    # The objective's units are arbitrary, so they must not outweigh the constraints.
    weight, At = 1 / max(np.abs(S.diagonal()).mean(), 1.0), A.T.tocsr()
    blocks, scale = [], np.ones(n + m)
    for B, factor, row, column in ((S, weight, 0, 0), (At, 1.0, 0, n), (A, 1.0, n, 0)):
        if len(used := np.flatnonzero(np.diff(B.indptr))):
            sizes, columns = factor * np.abs(B.data), B.indices.astype(np.intp) + column
            blocks.append((sizes, columns, B.indptr[used], used + row))
    for _ in range(_SWEEPS):
        largest = np.zeros(n + m)
        for sizes, columns, starts, rows in blocks:
            own = np.maximum.reduceat(sizes * scale.take(columns), starts)
            largest[rows] = np.maximum(largest.take(rows), own)
        largest = np.where(largest > 0, largest * scale, 1.0)
        if norm_inf(largest - 1) < _BALANCED:
            break
        scale = np.clip(scale / np.sqrt(largest), 1 / _ROW_RANGE, _ROW_RANGE)
        scale[:n] = np.clip(scale[:n], 1 / _COLUMN_RANGE, _COLUMN_RANGE)
    scale = np.exp2(np.round(np.log2(scale)))
    return scale[:n], scale[n:]
