"""One sparse principal component, after Rontsis, Goulart and Nakatsukasa (2022)."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from ...core._types import SEED, Array, Linear
from .active_set import ActiveSet
from .covariance import Covariance

_POLISHED_STARTS = 10  # the problem is not convex, and a start with n_nonzero is cheap
_SOLVED_STARTS = 3  # a start with l1_bound takes a whole solve
_DENSE = 100  # up to this many variables, all eigenvectors cost less than ARPACK's one
_MAX_ROUNDS = 100  # a guard: each round raises the variance
_ENTERING = 20  # the fewest variables that a round takes in, so that rounds stay few
_TIE = 1e-9  # the relative accuracy of the active-set method's multipliers and norms
_BISECTIONS = 8  # polishing corrects the few nonzeros by which so many may miss
_SWAPS_IN, _SWAPS_OUT = 3, 2  # each pair of candidates costs an eigendecomposition
_GAIN = 1e-12  # a relative gain below this is round-off, on which exchanges would cycle


def sparse_component(
    C: Covariance, n_nonzero: int | None, l1_bound: float | None, nonnegative: bool
) -> Array:
    """The best of several starts, with its largest loading positive."""
    if n_nonzero is not None:
        starts = enumerate(_starts(C, _POLISHED_STARTS, nonnegative))
        found = [_with_nonzeros(C, x, n_nonzero, nonnegative, i == 0) for i, x in starts]
    elif l1_bound is None and not nonnegative:
        found = [_leading(C)]
    else:
        bound = l1_bound or math.sqrt(len(C.diagonal))
        found = [
            _within_bound(C, x, bound, nonnegative) for x in _starts(C, _SOLVED_STARTS, nonnegative)
        ]
    x = max(found, key=lambda x: x @ C.product(x))
    return x * np.sign(x[np.abs(x).argmax()]) + 0.0


def _leading(C: Covariance) -> Array:
    n = len(C.diagonal)
    if n <= _DENSE or not C.diagonal.any():
        return np.linalg.eigh(C.block(np.arange(n)))[1][:, -1] if n <= _DENSE else np.eye(1, n)[0]
    start = np.random.default_rng(SEED).standard_normal(n)
    return eigsh(LinearOperator((n, n), C.product, dtype=float), 1, which="LA", v0=start)[1][:, 0]


def _starts(C: Covariance, count: int, nonnegative: bool) -> Iterator[Array]:
    """The ordinary component, then the variables of the largest variance."""
    x = _leading(C)
    yield from (
        (part for part in (np.maximum(x, 0), np.maximum(-x, 0)) if part.any())
        if nonnegative
        else [x]
    )
    for i in np.argsort(-C.diagonal, kind="stable")[:count]:
        yield np.eye(1, len(x), i)[0]


def _largest(scores: Array, count: Any) -> Array:
    return np.sort(np.argsort(-scores, kind="stable")[:count])


def _within_bound(C: Covariance, x: Array, bound: float, nonnegative: bool) -> Array:
    """Solves on the support and the most promising other variables, until none is left.

    Each variable keeps one sign in a round, which makes the ℓ₁ bound a single linear row.
    """
    support = _largest(np.abs(x), min(math.ceil(bound**2), np.count_nonzero(x)))
    x = np.where(np.isin(np.arange(len(x)), support), x, 0.0)
    x, price = x / max(np.linalg.norm(x), np.abs(x).sum() / bound), -math.inf
    for _ in range(_MAX_ROUNDS):
        pull = C.product(x)
        scores = np.where(x == 0, pull if nonnegative else np.abs(pull), -math.inf)
        if scores.max() <= price + _TIE * np.abs(pull).max() and price > -math.inf:
            break
        entering = _largest(scores, _ENTERING + np.count_nonzero(x) // 2)
        S = np.union1d(np.flatnonzero(x), entering)
        signs = np.ones(len(S)) if nonnegative else np.copysign(1.0, np.where(x == 0, pull, x)[S])
        zero = np.zeros(len(S))
        limits = Linear(
            np.ones((1, len(S))), np.array([-np.inf]), np.array([bound]), zero, zero + np.inf
        )
        method = ActiveSet(
            -C.block(S) * signs * signs[:, None], zero, limits, 0.0, 1.0, signs * x[S]
        )
        method.solve(_MAX_ROUNDS * len(S))
        x[S], price = signs * method.x, float(method.multipliers()[1][0])
    if np.linalg.norm(x) < 1 - _TIE:  # the bound alone binds, at a vertex or on a tie
        return np.eye(1, len(x), int(np.abs(x).argmax()))[0] * (
            1 if nonnegative else np.sign(x[np.abs(x).argmax()]) or 1
        )
    return x / np.linalg.norm(x)


def _with_nonzeros(C: Covariance, x: Array, count: int, nonnegative: bool, bisect: bool) -> Array:
    """Finds the bound that gives `count` nonzeros, if asked to, and then polishes."""
    low, high = 1.0, math.sqrt(count)
    for _ in range(_BISECTIONS if bisect and 1 < count < len(x) else 0):
        trial = _within_bound(C, x, (low + high) / 2, nonnegative)
        nonzeros = np.count_nonzero(trial)
        low, high = (low, (low + high) / 2) if nonzeros > count else ((low + high) / 2, high)
        x = trial if nonzeros >= count else x
        if nonzeros == count:
            break
    x, variance = _polished(C, _largest(np.abs(x), min(count, np.count_nonzero(x))), x, nonnegative)
    while True:  # exchange variables while that helps
        pull = C.product(x)
        scores = pull if nonnegative else np.abs(pull)
        inside = np.flatnonzero(x)
        outside = _largest(np.where(x == 0, scores, -np.inf), min(_SWAPS_IN, len(x) - len(inside)))
        weakest = inside[_largest(-np.abs(x[inside]), _SWAPS_OUT)]
        swaps = [np.union1d(np.setdiff1d(inside, [i]), [j]) for i in weakest for j in outside]
        for support in (_largest(scores, count), *swaps):
            trial, more = _polished(C, support, pull, nonnegative)
            if more > variance + _GAIN * abs(variance):
                x, variance = trial, more
                break
        else:
            return x


def _polished(
    C: Covariance, support: Array, guide: Array, nonnegative: bool
) -> tuple[Array, float]:
    """The best unit vector on a support, and its variance."""
    block, x = C.block(support), np.zeros(len(guide))
    kept = np.arange(len(support))
    while True:
        values, vectors = np.linalg.eigh(block[np.ix_(kept, kept)])
        v = vectors[:, -1] * (np.sign(vectors[:, -1] @ guide[support[kept]]) or 1.0)
        v = -v if v.max() <= 0 else v
        if not nonnegative or v.min() >= 0:
            x[support[kept]] = v
            return x, float(values[-1])
        kept = kept[v > 0]
