"""Convex quadratic programs with many bounded variables and few rows, solved through the dual.

The Hessian is a diagonal plus a matrix of low rank. Given the multipliers of the rows and of the
low-rank terms, each variable has a closed form, so Newton's method works on a few dozen unknowns.
An iteration costs O(n·k²) for k of them.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from ...core import EPS, TINY, Array, Linear, check_time
from ..linalg.matrices import dense, row_norms
from ..linalg.quasidefinite import Hessian
from ..linalg.vectors import dot
from .dual import minimiser

MOST_ROWS = 100
"""With more, a sparse factorization of the whole system is usually faster."""
_MAX_ITERATIONS = 100  # a guard: once the active bounds are known, one more iteration ends it
_ROUND_OFF = 16 * EPS  # in a row, relative to the sum of its terms' sizes
_REGULAR = 1e-11  # keeps the dual Hessian definite where rows are dependent, relative to its size
_FIRST_DAMPING = 1e-4  # Levenberg and Marquardt's, once a line search has cut a move short
_FACTOR = 4
_SEARCHED = 1e-4  # the relative accuracy of a line search
_SUFFICIENT = 1e-4  # Armijo's constant
_HALVINGS = 12
_GAIN = 1e-6  # the share of the model's decrease that is not worth another iteration


class _Solution(NamedTuple):
    u: Array
    y: Array
    value: float
    is_free: Array


class _Separable:
    """min gᵀu + ½‖u‖² + Σ pᵢ(Aᵢu) within bounds, for any g.

    pᵢ is zero within the row's limits. Beyond them it grows with the slope `penalties[i]`, or as
    half the square divided by `soft[i]` if that is not zero. The rows have about unit length.
    """

    def __init__(self, limits: Linear, penalties: Array, soft: Array) -> None:
        self.A, self.lb, self.ub, self.lower, self.upper = limits
        self.penalties, self.soft, self.magnitudes = penalties, soft, np.abs(limits.A)
        self.least = np.where(self.lb > -np.inf, -penalties, 0.0)
        self.most = np.where(self.ub < np.inf, penalties, 0.0)

    def solve(self, g: Array, y: Array) -> _Solution:
        """Raises `LinAlgError` if the iterations do not end."""
        y, damping = y.clip(self.least, self.most), 0.0
        for _ in range(_MAX_ITERATIONS):
            check_time()
            wanted = -g - y @ self.A
            u = wanted.clip(self.lower, self.upper)
            is_free, rows = (wanted >= self.lower) & (wanted <= self.upper), self.A @ u
            limit, low, high = self._piece(y, rows)
            slopes = rows - limit - self.soft * y
            is_blocked = (slopes > 0) & (y >= high) | (slopes < 0) & (y <= low)
            terms = np.abs(u) + is_free * (np.abs(g) + np.abs(y) @ self.magnitudes)
            if (is_blocked | (np.abs(slopes) <= _ROUND_OFF * (self.magnitudes @ terms))).all():
                break
            H = self.hessian(is_free) + damping * np.eye(len(y))
            found = minimiser(H, -slopes, np.empty((0, len(y))), low - y, high - y)
            length = found and self._search(wanted, move := found[0], limit + self.soft * y)
            if not length and damping >= _FIRST_DAMPING:
                break  # round-off hides any rise
            y = (y + length * move).clip(low, high) if length else y
            # A row with few free variables looks flat, and its long move cuts all others short.
            is_cut = not length or length < 1 / 2
            damping = (
                min(max(_FIRST_DAMPING, _FACTOR * damping), 1.0) if is_cut else damping / _FACTOR**2
            )
        else:
            raise np.linalg.LinAlgError("Newton's method on the dual has not converged")
        value = dot(g + u / 2, u) + dot(y, rows - limit - self.soft * y / 2)
        return _Solution(u, y, value, is_free)

    def _piece(self, y: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The limit that each multiplier belongs to, and the range in which it stays with it."""
        is_upper = np.where(y != 0, y > 0, self.ub - rows <= rows - self.lb)
        is_equal, limit = self.lb == self.ub, np.where(is_upper, self.ub, self.lb)
        low = np.where(is_upper & ~is_equal, 0.0, self.least)
        high = np.where(is_upper | is_equal, self.most, 0.0)
        return np.where(np.isfinite(limit), limit, 0.0), low, high

    def hessian(self, is_free: Array) -> Array:
        """The dual function's, negated."""
        free = self.A[:, is_free]
        H = free @ free.T
        H[np.diag_indices_from(H)] += self.soft + _REGULAR * (H.diagonal() + _REGULAR)
        return H

    def _search(self, wanted: Array, move: Array, costs: Array) -> float:
        """The part of the move at which the dual function stops rising."""
        line = self, wanted, move @ self.A, dot(move, costs), dot(self.soft * move, move)
        if not (first := _slope(0.0, *line)) > 0:
            return 0.0
        if _slope(1.0, *line) >= -_SEARCHED * first:
            return 1.0
        # brentq puts its function into a reference cycle, where a closure would keep the vectors.
        return brentq(_slope, 0.0, 1.0, line, xtol=TINY, rtol=_SEARCHED, disp=False)


def _slope(
    t: float, box: _Separable, wanted: Array, push: Array, cost: float, bend: float
) -> float:
    return dot(push, (wanted - t * push).clip(box.lower, box.upper)) - cost - t * bend


def penalised_projection(v: Array, W: Array, b: Array, lower: Array, upper: Array) -> Array:
    """Return the u that minimises ‖u − v‖² + ‖Wu − b‖² within the bounds."""
    norms, far = row_norms(W) + TINY, np.full(len(b), np.inf)
    program = _Separable(
        Linear(W / norms[:, None], b / norms, b / norms, lower, upper), far, norms**-2
    )
    return program.solve(-v, 0 * b).u


def suits_the_dual(H: Hessian, rows: int) -> bool:
    """Whether there are few rows, and S is diagonal."""
    is_diagonal = sparse.issparse(H.S) and H.S.nnz == np.count_nonzero(H.S.diagonal())
    return rows <= MOST_ROWS and is_diagonal


def by_the_dual(
    H: Hessian, g: Array, limits: Linear, penalties: Array, y: Array
) -> tuple[Array, Array]:
    """Return the s that minimises gᵀs + ½sᵀHs + Σ penaltiesᵢ·violationᵢ, and the multipliers.

    H is positive definite with a diagonal S, the bounds hold exactly, and `y` is a guess. Raises
    `LinAlgError` if Newton's method does not converge.
    """
    unit, m = H.S.diagonal() ** -0.5, len(y)
    A = dense(limits.A) * unit
    norms = row_norms(A) + TINY
    U, V = _square_roots(H, unit)
    zeros, lower, upper = np.zeros(len(U)), limits.lower / unit, limits.upper / unit
    lb, ub = (np.append(limit / norms, zeros) for limit in (limits.lb, limits.ub))
    program = _Separable(
        Linear(np.vstack([A / norms[:, None], U]), lb, ub, lower, upper),
        np.append(penalties * norms, zeros + np.inf),
        np.append(np.zeros(m), zeros + 1),
    )
    found = _less_squares(program, g * unit, V, np.append(y * norms, zeros))
    s = np.select([found.u <= lower, found.u >= upper], limits[3:], found.u * unit)
    y = found.y[:m]
    return s, np.where(np.abs(y) < program.penalties[:m], y / norms, np.sign(y) * penalties)


def _square_roots(H: Hessian, unit: Array) -> tuple[Array, Array]:
    """U and V with WᵀCW = UᵀU − VᵀV, in the variables s / unit."""
    if H.W is None:
        return np.empty((0, len(unit))), np.empty((0, len(unit)))
    values, vectors = np.linalg.eigh(H.C)
    roots = (vectors * np.abs(values) ** 0.5).T @ H.W * unit
    return roots[values > 0], roots[values < 0]


def _less_squares(program: _Separable, g: Array, V: Array, y: Array) -> _Solution:
    """Minimise the program less ½‖Vu‖², which is the least of ½‖v‖² − vᵀVu over all v.

    The program's minimum is then a convex function of v. Each v gives a feasible u, whose model is
    no higher than that function, so the iterations may stop at any time.
    """
    v, at = np.zeros(len(V)), program.solve(g, y)
    for _ in range(_MAX_ITERATIONS if len(V) else 0):
        is_held = (at.y != 0) & (np.abs(at.y) < program.penalties) | (program.soft > 0)
        free, K = V[:, at.is_free], program.hessian(at.is_free)[np.ix_(is_held, is_held)]
        coupling = program.A[is_held][:, at.is_free] @ free.T
        response = np.linalg.solve(K, coupling)  # of the multipliers to v
        values, vectors = np.linalg.eigh(np.eye(len(V)) - free @ free.T + coupling.T @ response)
        slopes = v - V @ at.u
        move = -vectors @ (slopes @ vectors / np.maximum(values, _REGULAR))
        value, promise = at.value + dot(v, v) / 2, -dot(slopes, move)
        if not promise > _GAIN * dot(at.u, at.u):
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            y, moved = at.y.copy(), v + length * move
            y[is_held] += length * response @ move
            trial = program.solve(g - moved @ V, y)
            if trial.value + dot(moved, moved) / 2 <= value - _SUFFICIENT * length * promise:
                v, at = moved, trial
                break
        else:
            break
    return at
