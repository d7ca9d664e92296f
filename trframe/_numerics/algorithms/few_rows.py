"""Convex quadratic programs with many bounded variables and few rows, solved through the dual.

The Hessian is a diagonal plus a matrix of low rank. Given the multipliers of the rows and of the
low-rank terms, each variable has a closed form, so Newton's method works on a few dozen unknowns.
An iteration is one pass of O(n·k²) for k of them, with one reduction, on any array backend.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import brentq

from ...core import EPS, TINY, Array, Linear, Vector, check_time
from ...core._remote import DenseRows
from ..linalg.matrices import Diagonal, dense
from ..linalg.quasidefinite import Hessian
from ..linalg.vectors import dot
from .box_sums import BoxSums, Sums
from .dual import minimiser

MOST_ROWS = 100
"""With more, a sparse factorization of the whole system is usually faster."""
_MAX_ITERATIONS = 100  # a guard: once the active bounds are known, one more iteration ends it
_ROUND_OFF = 16 * EPS  # in a row, relative to the length of its terms
_REGULAR = 1e-11  # keeps the dual Hessian definite where rows are dependent, relative to its size
_FIRST_DAMPING = 1e-4  # Levenberg and Marquardt's, once a line search has cut a move short
_FACTOR = 4
_OVERSHOT = 0.2  # a whole move is kept unless its last slope is below minus this times its first
_SEARCHED = 1e-2  # the relative accuracy of a line search
_SUFFICIENT = 1e-4  # Armijo's constant
_HALVINGS = 12
_GAIN = 1e-6  # the share of the model's decrease that is not worth another iteration


class _Solution(NamedTuple):
    y: Array
    value: float
    sums: Sums


class _Separable:
    """min (g − Vᵀv)ᵀu + ½‖u‖² + Σ pᵢ(Aᵢu) within bounds, for any v. The box has A and then V.

    pᵢ is zero within the row's limits. Beyond them it grows with the slope `penalties[i]`, or as
    half the square divided by `soft[i]` if that is not zero. The rows have about unit length.
    """

    def __init__(self, box: BoxSums, lb: Array, ub: Array, penalties: Array, soft: Array) -> None:
        self.box, self.lb, self.ub, self.penalties, self.soft = box, lb, ub, penalties, soft
        self.least = np.where(lb > -np.inf, -penalties, 0.0)
        self.most = np.where(ub < np.inf, penalties, 0.0)

    def solve(self, v: Array, y: Array) -> _Solution:
        """Raises `LinAlgError` if the iterations do not end."""
        y, damping, m = y.clip(self.least, self.most), 0.0, len(y)
        at = self.box.at(np.append(y, -v))
        for _ in range(_MAX_ITERATIONS):
            check_time()
            limit, low, high = self._piece(y, rows := at.rows[:m])
            slopes = rows - limit - self.soft * y
            is_blocked = (slopes > 0) & (y >= high) | (slopes < 0) & (y <= low)
            if (is_blocked | (np.abs(slopes) <= _ROUND_OFF * at.terms)).all():
                break
            H = self.hessian(at) + damping * np.eye(m)
            found = minimiser(H, -slopes, np.empty((0, m)), low - y, high - y)
            length, first = 0.0, dot(slopes, move := found[0]) if found else 0.0
            if first > 0:
                ahead, length = self.box.at(np.append(moved := (y + move).clip(low, high), -v)), 1.0
                if dot(move, ahead.rows[:m] - limit - self.soft * moved) < -_OVERSHOT * first:
                    length = self._search(np.append(y, -v), move, limit + self.soft * y)
                    moved = (y + length * move).clip(low, high)
                    ahead = self.box.at(np.append(moved, -v)) if length else at
                length *= not np.array_equal(moved, y)
                y, at = moved, ahead
            if not length and damping >= _FIRST_DAMPING:
                break  # round-off hides any rise
            # A row with few free variables looks flat, and its long move cuts all others short.
            raised = min(max(_FIRST_DAMPING, _FACTOR * damping), 1.0)
            damping = raised if length < 1 / 2 else damping / _FACTOR**2
        else:
            raise np.linalg.LinAlgError("Newton's method on the dual has not converged")
        value = at.value - dot(v, at.rows[m:]) + dot(y, rows - limit - self.soft * y / 2)
        return _Solution(y, value, at)

    def _piece(self, y: Array, rows: Array) -> tuple[Array, Array, Array]:
        """The limit that each multiplier belongs to, and the range in which it stays with it."""
        is_upper = np.where(y != 0, y > 0, self.ub - rows <= rows - self.lb)
        is_equal, limit = self.lb == self.ub, np.where(is_upper, self.ub, self.lb)
        low = np.where(is_upper & ~is_equal, 0.0, self.least)
        high = np.where(is_upper | is_equal, self.most, 0.0)
        return np.where(np.isfinite(limit), limit, 0.0), low, high

    def hessian(self, at: Sums) -> Array:
        """The dual function's, negated."""
        H = at.gram[: len(self.lb), : len(self.lb)]
        return H + np.diag(self.soft + _REGULAR * (H.diagonal() + _REGULAR))

    def _search(self, z: Array, move: Array, costs: Array) -> float:
        """The part of the move at which the dual function stops rising."""
        pushed = self.box.along(z, np.pad(move, (0, len(z) - len(move))))
        # brentq puts its function into a reference cycle, where a closure would keep the vectors.
        line = pushed, dot(move, costs), dot(self.soft * move, move)
        if not _slope(0.0, *line) > 0 > _slope(1.0, *line):
            return 0.0
        return brentq(_slope, 0.0, 1.0, line, xtol=TINY, rtol=_SEARCHED, disp=False)


def _slope(t: float, pushed: Any, cost: float, bend: float) -> float:
    return pushed(t) - cost - t * bend


def penalised_projection(
    backend: Any, v: Vector, W: Any, b: Array, lower: Vector, upper: Vector
) -> Vector:
    """Return the u that minimises ‖u − v‖² + ‖Wu − b‖² within the bounds."""
    box = BoxSums(backend, [_entries(W)], -v, (lower, upper))
    norms, far = box.norms + TINY, np.full(len(b), np.inf)
    box.mixing = np.diag(1 / norms)
    program = _Separable(box, b / norms, b / norms, far, norms**-2)
    return box.step(program.solve(b[:0], 0 * b).y)


def suits_the_dual(H: Hessian, rows: int) -> bool:
    """Whether there are few rows, and S is diagonal."""
    S = H.S
    is_diagonal = sparse.issparse(S) and S.nnz == np.count_nonzero(S.diagonal())
    return rows <= MOST_ROWS and (isinstance(S, Diagonal) or is_diagonal)


def by_the_dual(
    backend: Any, H: Hessian, g: Vector, limits: Linear, penalties: Array, y: Array
) -> tuple[Vector, Array]:
    """Return the s that minimises gᵀs + ½sᵀHs + Σ penaltiesᵢ·violationᵢ, and the multipliers.

    H is positive definite with a diagonal S, the bounds hold exactly, and `y` is a guess. Raises
    `LinAlgError` if Newton's method does not converge.
    """
    m, blocks = len(y), [_entries(A) for A in (limits.A, H.W) if A is not None and A.shape[0]]
    box = BoxSums(backend, blocks, g, limits[3:], H.S.diagonal())
    # WᵀCW = UᵀU − VᵀV, where U and V mix the rows of W.
    values, vectors = np.linalg.eigh(np.empty((0, 0)) if H.W is None else H.C)
    roots, norms = (vectors * np.abs(values) ** 0.5).T[::-1], box.norms[:m] + TINY
    box.mixing = np.zeros((m + len(roots),) * 2)
    box.mixing[:m, :m], box.mixing[m:, m:] = np.diag(1 / norms), roots
    zeros = np.zeros(np.count_nonzero(values > 0))
    lb, ub = (np.append(limit / norms, zeros) for limit in (limits.lb, limits.ub))
    prices, soft = np.append(penalties * norms, zeros + np.inf), np.append(0 * y, zeros + 1)
    program, v = _Separable(box, lb, ub, prices, soft), np.zeros(len(roots) - len(zeros))
    found, v = _less_squares(program, v, np.append(y * norms, zeros))
    s, y = box.step(np.append(found.y, -v)), found.y[:m]
    return s, np.where(np.abs(y) < prices[:m], y / norms, np.sign(y) * penalties)


def _entries(A: Any) -> Any:
    return A.entries if isinstance(A, DenseRows) else dense(A)


def _less_squares(program: _Separable, v: Array, y: Array) -> tuple[_Solution, Array]:
    """Minimise the program less ½‖Vu‖², which is the least of ½‖v‖² − vᵀVu over all v.

    The program's minimum is then a convex function of v. Each v gives a feasible u, whose model is
    no higher than that function, so the iterations may stop at any time.
    """
    at, m = program.solve(v, y), len(y)
    for _ in range(_MAX_ITERATIONS if len(v) else 0):
        is_held = (at.y != 0) & (np.abs(at.y) < program.penalties) | (program.soft > 0)
        gram, K = at.sums.gram, program.hessian(at.sums)[np.ix_(is_held, is_held)]
        coupling = gram[:m, m:][is_held]
        response = np.linalg.solve(K, coupling)  # of the multipliers to v
        values, vectors = np.linalg.eigh(np.eye(len(v)) - gram[m:, m:] + coupling.T @ response)
        slopes = v - at.sums.rows[m:]
        move = -vectors @ (slopes @ vectors / np.maximum(values, _REGULAR))
        value, promise = at.value + dot(v, v) / 2, -dot(slopes, move)
        if not promise > _GAIN * at.sums.squared:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            y, moved = at.y.copy(), v + length * move
            y[is_held] += length * response @ move
            trial = program.solve(moved, y)
            if trial.value + dot(moved, moved) / 2 <= value - _SUFFICIENT * length * promise:
                v, at = moved, trial
                break
        else:
            break
    return at, v
