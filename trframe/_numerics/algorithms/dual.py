"""Small convex quadratic programs, by DAQP's dual active-set method."""

import numpy as np

from ...core import TINY, Array, Linear
from ..linalg.matrices import row_norms
from ..linalg.vectors import norm_inf

_TOLERANCE = 1e-12  # for unit rows, relative to the distance or to the point
_LOOSER = 1e3  # a degenerate polyhedron may be empty by its round-off
_ITERATIONS = 20  # for each constraint: a guard against cycling
_PROXIMAL = 1e-13  # the move at which DAQP's proximal iterations on a singular matrix end
_ACCURATE = 1e-10  # a KKT residual, relative to the largest of its terms
_MOST_VARIABLES = 150  # with more, a sparse interior-point method is as fast
_MOST_WORK = 4e6  # n²·rows, above which a sparse interior-point method is as fast too


def suits_daqp(n: int, rows: int) -> bool:
    """Whether a quadratic program is so small that the dense method is the fastest."""
    return n <= _MOST_VARIABLES and n * n * rows <= _MOST_WORK


def _solve(
    H: Array,
    g: Array,
    A: Array,
    low: Array,
    high: Array,
    tolerance: float = _TOLERANCE,
    **more: float,
) -> tuple[Array, Array] | None:
    """Return DAQP's minimiser of gᵀx + ½xᵀHx and its multipliers, or None if it has found none.

    DAQP's thresholds are absolute, so the caller scales the matrices and the solution to about 1.
    """
    import daqp

    most = _ITERATIONS * (len(low) + len(g))
    x, _, flag, found = daqp.solve(
        H, g, A, high, low, primal_tol=tolerance, iter_limit=most, **more
    )
    return (x, found["lam"]) if flag == 1 else None


def nearest(target: Array, A: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
    """The x nearest to `target` with low ≤ Ax ≤ high, and multipliers. None if none was found.

    With more limits than rows, the first are bounds on the first entries of x.
    """
    n = len(target)
    norms = np.ones(len(low))
    norms[len(low) - len(A) :] = row_norms(A)
    norms[norms == 0] = 1.0
    low, high = low / norms, high / norms
    size = max(norm_inf(target), np.maximum(low, -high).max(initial=0.0))
    if not 0 < size < np.inf:
        return None if size else (target, np.zeros(len(low)))
    A = np.ascontiguousarray(A / norms[len(low) - len(A) :, None])
    for tolerance in (_TOLERANCE, _LOOSER * _TOLERANCE):
        if found := _solve(np.eye(n), target / -size, A, low / size, high / size, tolerance):
            return found[0] * size, found[1] * size / norms
    return None


def minimiser(B: Array, g: Array, A: Array, low: Array, high: Array) -> tuple[Array, Array] | None:
    """The s that minimises gᵀs + ½sᵀBs with low ≤ (s, As) ≤ high, and the multipliers of both.

    B is positive definite, and s = 0 is within the limits on s. None if DAQP finds no solution.
    """
    # In these units B has a unit diagonal, the rows have unit length, and the step is about 1 long.
    n, lengths = len(g), (units := (B.diagonal() + TINY) ** -0.5)
    if len(A):
        A = A * units
        norms = row_norms(A) + TINY
        A, lengths = A / norms[:, None], np.concatenate([units, norms])
    below, above, slopes = low / lengths, high / lengths, g * units
    size = norm_inf((-slopes).clip(below[:n], above[:n]))
    if len(A):
        size = max(size, below.item(below.argmax()), -above.item(above.argmin()))
    if not 0 < size < np.inf:
        return None
    H = B * units * units[:, None]
    if not (found := _solve(H, slopes / size, A, below / size, above / size)):
        return None
    u, pushes = found
    return on_active_bounds(u * units * size, pushes, low, high), pushes * size / lengths


def on_active_bounds(x: Array, multipliers: Array, low: Array, high: Array) -> Array:
    """x within its bounds, which come first among the limits, and exactly on the active ones."""
    n = len(x)
    x = np.minimum(np.maximum(x, low := low[:n]), high := high[:n])
    if np.count_nonzero(pushes := multipliers[:n]):
        np.putmask(x, pushes, np.where(pushes > 0, high, low))
    return x


def semidefinite_minimiser(P: Array, q: Array, limits: Linear) -> tuple[Array, Array] | None:
    """The x that minimises ½xᵀPx + qᵀx within dense limits, and the rows' multipliers.

    None unless DAQP finds a solution whose residuals are small compared with their terms.
    """
    (A, lb, ub, lower, upper), n = limits, len(q)
    size, norms = norm_inf(P.ravel()) or norm_inf(q) or 1.0, row_norms(A)
    norms[norms == 0] = 1.0
    A = np.ascontiguousarray(A / norms[:, None])
    low, high = np.concatenate([lower, lb / norms]), np.concatenate([upper, ub / norms])
    H = np.ascontiguousarray(P / size)
    if not (found := _solve(H, q / size, A, low, high, eta_prox=_PROXIMAL)):
        return None
    x, pushes = found[0], found[1] * size
    x, of_bounds, y = on_active_bounds(x, pushes, lower, upper), pushes[:n], pushes[n:]
    Px, rows = P.dot(x), A.dot(x)
    residual, terms = norm_inf(Px + q + y.dot(A) + of_bounds), max(norm_inf(Px), norm_inf(q))
    violation = norm_inf(rows - rows.clip(low[n:], high[n:]))
    is_accurate = residual <= _ACCURATE * terms and violation <= _ACCURATE * norm_inf(x)
    return (x, y / norms) if is_accurate else None
