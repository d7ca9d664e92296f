"""`sparse_pca`."""

import math
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult
from scipy.sparse.linalg import LinearOperator, eigsh

from .._linalg.active_set import ActiveSet
from .._linalg.threads import serial_blas
from ..core._types import Array, Linear
from ..sets._base import scalar
from ._covariance import Covariance


def sparse_pca(
    data: Any = None,
    *,
    covariance: Any = None,
    n_components: int = 1,
    n_nonzero: int | None = None,
    l1_bound: float | None = None,
    nonnegative: bool = False,
) -> OptimizeResult:
    """Directions of large variance that involve few variables.

    Each maximises the variance over ‖x‖₂ ≤ 1 and ‖x‖₁ ≤ l1_bound, locally, by the active-set
    method of Rontsis, Goulart and Nakatsukasa (2022). For a number of nonzeros, the bound is
    found by bisection and the loadings are then polished. Later components come from the data
    with the earlier ones projected out.

    Args:
        data: One observation in each row. Sparse data stays sparse.
        covariance: A covariance or correlation matrix, in place of `data`.
        n_components: How many components to find.
        n_nonzero: The most nonzeros in a component.
        l1_bound: The largest ℓ₁ norm of a component, at least 1, in place of `n_nonzero`.
        nonnegative: Whether to allow no negative loadings.

    Returns:
        `components`, one in each row and of unit length, and `explained_variance`, the variance
        that each adds to those before it.
    """
    C = Covariance(data, covariance)
    n = len(C.diagonal)
    if n_nonzero is not None and l1_bound is not None:
        raise ValueError("Pass either n_nonzero or l1_bound, not both.")
    for name, count in (
        ("n_components", n_components),
        ("n_nonzero", 1 if n_nonzero is None else n_nonzero),
    ):
        if not isinstance(count, Integral) or isinstance(count, bool):
            raise TypeError(f"{name} must be an integer, not {count!r}.")
        if not 1 <= count <= n:
            raise ValueError(f"{name} must lie between 1 and the {n} variables, but is {count}.")
    if l1_bound is not None and scalar(l1_bound, "l1_bound") < 1:
        raise ValueError(f"l1_bound must be at least 1, as a unit vector's is, not {l1_bound}.")
    components, variances = [], []
    with np.errstate(all="ignore"), serial_blas():
        for _ in range(n_components):
            if n_nonzero is not None:
                found = (
                    _with_nonzeros(C, x, n_nonzero, nonnegative, i == 0)
                    for i, x in enumerate(_starts(C, 10, nonnegative))
                )
            elif l1_bound is None and not nonnegative:
                found = (x for x in [_leading(C)])
            else:
                found = (
                    _within_bound(C, x, l1_bound or math.sqrt(n), nonnegative)
                    for x in _starts(C, 3, nonnegative)
                )
            x = max(found, key=lambda x: x @ C.product(x))
            components.append(x * np.sign(x[np.abs(x).argmax()]) + 0.0)
            variances.append(float(x @ C.product(x)))
            C.deflate(x)
    return OptimizeResult(components=np.array(components), explained_variance=np.array(variances))


def _leading(C: Covariance) -> Array:
    n = len(C.diagonal)
    if n <= 100 or not C.diagonal.any():
        return np.linalg.eigh(C.block(np.arange(n)))[1][:, -1] if n <= 100 else np.eye(1, n)[0]
    start = np.random.default_rng(0x7472).standard_normal(n)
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
    for _ in range(100):
        pull = C.product(x)
        scores = np.where(x == 0, pull if nonnegative else np.abs(pull), -math.inf)
        if scores.max() <= price + 1e-9 * np.abs(pull).max() and price > -math.inf:
            break
        entering = _largest(scores, 20 + np.count_nonzero(x) // 2)
        S = np.union1d(np.flatnonzero(x), entering)
        signs = np.ones(len(S)) if nonnegative else np.copysign(1.0, np.where(x == 0, pull, x)[S])
        zero = np.zeros(len(S))
        limits = Linear(
            np.ones((1, len(S))), np.array([-np.inf]), np.array([bound]), zero, zero + np.inf
        )
        method = ActiveSet(
            -C.block(S) * signs * signs[:, None], zero, limits, 0.0, 1.0, signs * x[S]
        )
        method.solve(100 * len(S))
        x[S], price = signs * method.x, float(method.multipliers()[1][0])
    if np.linalg.norm(x) < 1 - 1e-9:  # the bound alone binds, at a vertex or on a tie
        return np.eye(1, len(x), int(np.abs(x).argmax()))[0] * (
            1 if nonnegative else np.sign(x[np.abs(x).argmax()]) or 1
        )
    return x / np.linalg.norm(x)


def _with_nonzeros(C: Covariance, x: Array, count: int, nonnegative: bool, bisect: bool) -> Array:
    """Finds the bound that gives `count` nonzeros, if asked to, and then polishes."""
    low, high = 1.0, math.sqrt(count)
    for _ in range(8 if bisect and 1 < count < len(x) else 0):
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
        outside = _largest(np.where(x == 0, scores, -np.inf), min(3, len(x) - len(inside)))
        weakest = inside[_largest(-np.abs(x[inside]), 2)]
        swaps = [np.union1d(np.setdiff1d(inside, [i]), [j]) for i in weakest for j in outside]
        for support in (_largest(scores, count), *swaps):
            trial, more = _polished(C, support, pull, nonnegative)
            if more > variance + 1e-12 * abs(variance):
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
