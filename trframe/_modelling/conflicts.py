"""Why a model is infeasible: the few limits that would have to move, and by how much."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from .._numerics.linalg.matrices import is_finite, largest_in_rows, scaled
from ..api._minimize import minimize
from ..api._solver import Solver
from ..core import Array, Matrix
from ..core._types import SEED

_SHOWN = 4
_SMALL = 1e-4  # a weighted move over the largest, below which it is what a barrier method leaves
_INVOLVED = 1e-3  # a multiplier over its weight, from which a limit takes part in the conflict
_TIES = 0.1  # the weights vary by this share, or a chain of like rows would share one move
_FLAT = (
    1e-3  # a smaller gradient is that of a row at its own extreme, and says nothing of its units
)
_ITERATIONS = 200


class Limits(NamedTuple):
    """low ≤ (g(x), x) ≤ high: the constraints, and then the bounds."""

    g: Callable[[Array], Array]
    g_jac: Callable[[Array], Matrix]
    g_hess: Callable[[Array, Array], Matrix] | None
    low: Array
    high: Array

    def values(self, x: Array) -> Array:
        return np.append(self.g(x), x)

    def jacobian(self, x: Array) -> Matrix:
        return sparse.vstack([sparse.csr_array(self.g_jac(x)), sparse.eye_array(len(x))], "csr")


def explain_conflict(
    limits: Limits, x: Array, describe: Callable[[int, bool], str], ctol: float, seconds: float
) -> str:
    """Sentences for a message, or none. `describe` names a limit, given whether it is the upper."""
    if not is_finite(limits.values(x)):
        return ""
    weights = _weights(limits, x)
    moves, y = _least_moves(limits, x, weights, True, seconds / 2)
    if not y.any():  # a function that is undefined beyond a bound may have stalled that search
        moves, y = _least_moves(limits, x, weights, False, seconds / 2)
    is_plain = is_finite(moves) and np.abs(moves).max() > ctol
    return _sentences(moves, y, weights, describe) if is_plain else ""


def _weights(limits: Limits, x: Array) -> Array:
    """A move costs the relative change of x that it saves.

    A bound costs twice as much as an inequality, and an equation in many variables more still,
    since those are more likely to be laws than wishes.
    """
    J, count = limits.jacobian(x), len(limits.low)
    sizes = largest_in_rows(scaled(J, np.ones(count), np.maximum(np.abs(x), 1.0)))
    is_law = (limits.low == limits.high) | (np.arange(count) >= count - len(x))
    weights = np.where(is_law, 2 * np.maximum(np.diff(J.indptr), 1), 1)
    weights = weights / np.where((sizes > _FLAT) & np.isfinite(sizes), sizes, 1.0)
    return weights * np.random.default_rng(SEED).uniform(1, 1 + _TIES, count)


def _least_moves(
    limits: Limits, x: Array, weights: Array, bounds_move: bool, seconds: float
) -> tuple[Array, Array]:
    """The moves of least weighted sum that make the model feasible, and the limits' multipliers.

    They solve: minimise wᵀ(p + q) with low ≤ (g(x), x) + p − q ≤ high, and p, q ≥ 0.
    If that search fails, its moves still suffice, and the multipliers are zero.
    """
    n, m, values = len(x), len(limits.low) - len(x), limits.values(x)
    is_limited = np.isfinite(limits.low) | np.isfinite(limits.high)
    rows = np.flatnonzero(is_limited & (bounds_move | (np.arange(m + n) < m)))
    k, scale = len(rows), sparse.diags_array(weights[rows])
    slacks, zero = sparse.hstack([sparse.eye_array(k), -sparse.eye_array(k)]), np.zeros(2 * k)
    empty = sparse.csr_array((2 * k, 2 * k))

    def hessian(v: Array, y: Array) -> Matrix:
        whole = np.bincount(rows, y * weights[rows], m + n)
        own = sparse.csr_array(limits.g_hess(v[:n], whole[:m]))  # type: ignore[misc]
        return sparse.block_diag([own, empty], "csr")

    elastic = NonlinearConstraint(
        lambda v: scale @ limits.values(v[:n])[rows] + slacks @ v[n:],
        (weights * limits.low)[rows],
        (weights * limits.high)[rows],
        lambda v: sparse.hstack([scale @ limits.jacobian(v[:n])[rows], slacks], "csr"),
        hessian if limits.g_hess else None,
    )
    gaps = (weights * (np.clip(values, limits.low, limits.high) - values))[rows]
    low, high = (-np.inf, np.inf) if bounds_move else (limits.low[m:], limits.high[m:])
    costs = np.append(np.zeros(n), 1 + zero)
    result: Any = minimize(
        lambda v: costs @ v,
        np.concatenate([x, np.maximum(gaps, 0), np.maximum(-gaps, 0)]),
        method=Solver(strategy={"name": "barrier", "shift_from": 1}),
        jac=lambda v: costs,
        hess=(lambda v: sparse.csr_array((len(v), len(v)))) if limits.g_hess else None,
        bounds=Bounds(np.append(low + 0 * x, zero), np.append(high + 0 * x, np.inf + zero)),
        constraints=elastic,
        options={"gtol": 1e-8, "maxiter": _ITERATIONS, "max_time": seconds},
    )
    values, y = limits.values(result.x[:n]), np.zeros(m + n)
    if result.success:
        y[rows] = result.v[0] * weights[rows]
        y[m:] += result.v[1][:n]
    return values - np.clip(values, limits.low, limits.high), y


def _sentences(moves: Array, y: Array, weights: Array, describe: Callable[[int, bool], str]) -> str:
    costs, shares = np.abs(moves) * weights, np.abs(y) / weights
    is_moved = costs > _SMALL * costs.max()
    moved = np.argsort(-costs)[: is_moved.sum()]
    others = np.argsort(-shares * ~is_moved)[: ((shares > _INVOLVED) & ~is_moved).sum()]

    def change(i: int, amount: float) -> str:
        way = "up" if amount > 0 else "down"
        return f"{describe(i, amount > 0)} {way} by {abs(amount):.4g}"

    text = "It would be feasible with " + _listed(moved, lambda i: change(i, moves[i]), "and") + "."
    if len(moved) == 1 and len(others):  # then the multipliers tell what each is worth
        worth = abs(moves[moved[0]] * y[moved[0]])
        text += " By a linear estimate, any one of these would do instead: "
        text += _listed(others, lambda i: change(i, worth / y[i]), "or") + "."
    elif len(others):
        text += f" Those conflict with {_listed(others, lambda i: describe(i, y[i] > 0), 'and')}."
    return text


def _listed(items: Array, words: Callable[[int], str], conjunction: str) -> str:
    shown = [words(int(i)) for i in items[:_SHOWN]]
    shown += [f"{len(items) - _SHOWN} others"] * (len(items) > _SHOWN)
    return f", {conjunction} ".join(shown)
