"""The nearest point of a polyhedron, and the proof that there is none."""

import numpy as np
from scipy import sparse

from ...core import EPS, NOISE, Array, Infeasible, Linear, LinearSolver, Status, Stop
from ...core._kkt import slacks
from ...core._products import absolute, product, transposed_product
from ..linalg.matrices import dense, reciprocal, row_norms, scaled
from ..linalg.quasidefinite import Hessian
from ..linalg.vectors import norm_inf
from .dual import nearest, suits_daqp
from .interior import interior_point
from .pivoting import Pivoting
from .predictor_corrector import QpSolution
from .simplex import TOLERANCE, simplex

_ROW_ERROR = 32 * EPS  # the round-off in a row's value, relative to the sum of its terms' sizes
_ROUNDS = 4  # each gains as many digits as the interior-point method has
_EXACT = 1e-12  # an excess so far below the default ctol is not worth another round


def excess(limits: Linear, x: Array) -> Array:
    """By how much each row is violated, beyond the round-off in evaluating it."""
    rows, noise = product(limits.A, x), _ROW_ERROR * product(absolute(limits.A), np.abs(x))
    return np.maximum(limits.lb - rows, rows - limits.ub) - noise


def violation(limits: Linear, x: Array) -> float:
    rows = limits.A @ x
    parts = limits.lb - rows, rows - limits.ub, limits.lower - x, x - limits.upper
    return float(np.concatenate(parts).max(initial=0.0))


def nearest_step(
    solver: LinearSolver, steps: Linear, target: Array, size: float, sides: Array | None
) -> QpSolution:
    """The step nearest to `target`, solved in units of its expected `size`."""
    A, *ends = steps
    if suits_daqp(len(target), A.shape[0]) and (found := _by_active_sets(steps, target, size)):
        return found
    identity = Hessian(sparse.eye_array(len(target), format="csr"))
    scaled_steps = Linear(A, *(v / size for v in ends))
    found = interior_point(solver, identity, -target / size, scaled_steps, sides)
    return found._replace(x=found.x * size, y=found.y * size)


def _by_active_sets(steps: Linear, target: Array, size: float) -> QpSolution | None:
    """For a small polyhedron, an interior point would take thirty times as long."""
    A, lb, ub, lower, upper = steps
    A, n = dense(A), len(target)
    low, high = np.concatenate([lower, lb]), np.concatenate([upper, ub])
    if not (found := nearest(target, A, low, high)):
        return None
    s, pushes = found
    for bound in (lower, upper):  # DAQP meets them only up to round-off
        s = np.where(np.abs(s - bound) <= NOISE * np.abs(s).max(), bound, s)
    values, lengths = np.concatenate([s, A @ s]), np.concatenate([np.ones(n), row_norms(A)])
    if not (np.maximum(low - values, values - high) <= _EXACT * size * lengths).all():
        return None
    return QpSolution(s, pushes[n:], np.sign(pushes).astype(int), _EXACT)


def nearest_point(
    solver: LinearSolver, limits: Linear, x: Array, sides: Array | None = None
) -> QpSolution:
    """The projection of x. Later rounds remove what the first left of the violation."""
    A, lb, ub, lower, upper = limits
    norms, first = reciprocal(row_norms(A)), None
    for _ in range(_ROUNDS):
        inside = np.clip(x, lower, upper)
        worst = excess(limits, inside)
        if worst.max(initial=0.0) <= _EXACT:
            x = inside
            break
        size = max(float((worst * norms).max()), float(np.abs(inside - x).max()))
        # Widened by its round-off, a degenerate set stays nonempty under any magnification.
        noise = 0.0 if first is None else _ROW_ERROR / 4 * (abs(A) @ np.abs(x)) + _EXACT / 10
        centre = x
        if first is None and size > 1:  # seen from so far, the set's details would be round-off
            centre, size = np.clip(0.0, lower, upper), 1.0
        rows = A @ centre
        steps = Linear(A, lb - rows - noise, ub - rows + noise, lower - centre, upper - centre)
        found = nearest_step(solver, steps, x - centre, size, sides)
        moved = centre + found.x
        moved[np.abs(moved) <= NOISE * np.abs(found.x).max()] = 0.0  # or it would seem a tiny unit
        moved = snapped(moved, found.sides, limits)
        if first is not None and not violation(limits, moved) < violation(limits, x):
            break
        x, sides, first = moved, found.sides, first or found
    none = np.zeros(len(x) + len(lb), int)
    return first._replace(x=x) if first else QpSolution(x, np.zeros(len(lb)), none, 0.0)


def snapped(x: Array, sides: Array, limits: Linear) -> Array:
    """x within its bounds, and exactly on those from which only round-off keeps it."""
    bound = np.where(sides[: len(x)] > 0, limits.upper, limits.lower)
    close = (sides[: len(x)] != 0) & (np.abs(x - bound) <= 4 * EPS * np.abs(x))
    return np.clip(np.where(close, bound, x), limits.lower, limits.upper)


def feasible_point(solver: LinearSolver, limits: Linear, x: Array, tolerance: float) -> Array:
    """The projection of x, or another feasible point. Raises `Infeasible` if there is none."""
    if (pivoting := Pivoting.of(limits, solver)) and (quick := pivoting.project(x)) is not None:
        quick = np.clip(quick, limits.lower, limits.upper)
        if excess(limits, quick).max(initial=0.0) <= min(tolerance, _EXACT):
            return quick
    x = nearest_point(solver, limits, x).x
    # In a long sum of equal terms, the rounding errors add up instead of cancelling.
    magnitudes = absolute(limits.A)
    rounding = EPS / 2 * (magnitudes > 0).sum(axis=1) * product(magnitudes, np.abs(x))
    if np.isfinite(x).all() and (excess(limits, x) - rounding).max(initial=0.0) <= tolerance:
        return x
    # The least total violation is a linear program, whose dual names the rows in conflict.
    A, lb, ub, lower, upper = limits
    (m, n), unit = A.shape, reciprocal(row_norms(A))
    slack = sparse.eye_array(m, format="csr")
    elastic = Linear(
        sparse.hstack([scaled(sparse.csr_array(A), unit), slack, -slack], "csr"),
        unit * lb,
        unit * ub,
        np.pad(lower, (0, 2 * m)),
        np.pad(upper, (0, 2 * m), constant_values=np.inf),
    )
    if (found := simplex(np.repeat([0.0, 1.0], [n, 2 * m]), elastic)) is None:
        raise Stop(Status.NOT_FOUND, "The linear constraints are too badly scaled.")
    x, total = found.x[:n], found.x[n:].sum()
    if total > TOLERANCE * max(1.0, np.abs(x).max()) and excess(limits, x).max() > tolerance:
        involved = (np.abs(v) > 10 * TOLERANCE for v in (found.y, found.normal[:n]))
        raise Infeasible(*map(np.flatnonzero, involved), x=x)  # type: ignore[misc]
    return min(x, nearest_point(solver, limits, x).x, key=lambda point: violation(limits, point))


def kkt_residual(limits: Linear, x: Array, gradient: Array, y: Array) -> float:
    """A measure of optimality that is ‖P(x − gradient) − x‖∞ for the projection's own y."""
    A, lb, ub, lower, upper = limits
    variables = (gradient + transposed_product(A, y)).clip(x - upper, x - lower)
    rows, norms = product(A, x), row_norms(A)
    norms[norms == 0] = 1.0
    complementarity = np.minimum(np.abs(y) * norms, slacks(rows, lb, ub, y) / norms)
    return max(norm_inf(variables), norm_inf(np.maximum(complementarity, 0.0)))
