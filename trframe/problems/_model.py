"""Builds a problem with exact sparse derivatives from functions of a few variables each."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..core import Array, Matrix
from ._base import Example
from ._jets import Jet

Term = tuple[Array, Callable[..., Any], list[Array]]
"""The rows that an element function is added to, the function, and its arguments' indices."""


class Model:
    """Variables and rows are known by their indices, in arrays that may be sliced."""

    def __init__(self) -> None:
        self.x0 = self.lower = self.upper = self.lb = self.ub = np.empty(0)
        self.objective: list[Term] = []
        self.terms: list[Term] = []

    def variables(self, start: Any, lower: Any = -np.inf, upper: Any = np.inf) -> Array:
        start, lower, upper = np.broadcast_arrays(np.atleast_1d(start), lower, upper)
        self.x0, self.lower = np.append(self.x0, start), np.append(self.lower, lower)
        self.upper = np.append(self.upper, upper)
        return np.arange(len(self.x0) - start.size, len(self.x0)).reshape(start.shape)

    def fix(self, index: Any, value: Any) -> None:
        self.x0[index] = self.lower[index] = self.upper[index] = value

    def minimise(self, function: Callable[..., Any], *indices: Any) -> None:
        """Add the sum of the function over the entries of its arguments to the objective."""
        self.objective.append(_term(0, function, indices))

    def rows(self, count: int, lb: Any = 0.0, ub: Any = 0.0) -> Array:
        self.lb = np.append(self.lb, lb + np.zeros(count))
        self.ub = np.append(self.ub, ub + np.zeros(count))
        return np.arange(len(self.lb) - count, len(self.lb))

    def add(self, rows: Any, function: Callable[..., Any], *indices: Any) -> None:
        self.terms.append(_term(rows, function, indices))

    def require(
        self, function: Callable[..., Any], *indices: Any, lb: Any = 0, ub: Any = 0
    ) -> None:
        """One new row for each entry of the arguments."""
        self.add(self.rows(np.broadcast(*indices).size, lb, ub), function, *indices)

    def example(self, **facts: Any) -> Example:
        """The rows without curvature become a `LinearConstraint`."""
        n, x = len(self.x0), self.x0
        f, c = _Sums(self.objective, 1, x), _Sums(self.terms, len(self.lb), x)
        constraints: list[Any] = []
        if len(flat := np.flatnonzero(~c.curved)):
            A = c.jacobian(x)[flat]
            shift = _Sums(c.within(~c.curved), len(flat), x).values(0 * x)
            constraints.append(LinearConstraint(A, self.lb[flat] - shift, self.ub[flat] - shift))
        if c.curved.any():
            own = _Sums(c.within(c.curved), int(c.curved.sum()), x)
            limits = self.lb[c.curved], self.ub[c.curved]
            constraints.append(NonlinearConstraint(own.values, *limits, own.jacobian, own.hessian))
        return Example(
            lambda x: f.values(x).item(),
            x,
            lambda x: f.jacobian(x).toarray().reshape(n),
            lambda x: f.hessian(x, np.ones(1)),
            bounds=Bounds(self.lower, self.upper),
            constraints=constraints,
            facts=facts,
        )


def _term(rows: Any, function: Callable[..., Any], indices: tuple[Any, ...]) -> Term:
    arguments = [index.ravel() for index in np.broadcast_arrays(*map(np.atleast_1d, indices))]
    return np.broadcast_to(rows, len(arguments[0])), function, arguments


class _Sums:
    """A vector function whose entries are sums of terms. A term may skip a row by the index m."""

    def __init__(self, terms: list[Term], m: int, x: Array) -> None:
        self.terms, self.m, n = terms, m, len(x)
        self.curved = np.zeros(m + 1, bool)
        firsts, seconds = [], []
        with np.errstate(all="ignore"):
            for rows, indices, jet in self._jets(x, {}):
                self.curved[rows] |= bool(jet.second)
                firsts += [(rows, indices[i]) for i in jet.first]
                seconds += [(indices[i], indices[j]) for i, j, _ in _mirrored(jet)]
        self.curved = self.curved[:m]
        self._jacobian, self._hessian = _Scatter(firsts, (m, n)), _Scatter(seconds, (n, n))

    def within(self, kept: Array) -> list[Term]:
        """The terms of the kept rows, numbered anew."""
        number = np.where(kept, np.cumsum(kept) - 1, kept.sum())
        return [(number[rows], *rest) for rows, *rest in self.terms if kept[rows].any()]  # type: ignore[misc]

    def _jets(self, x: Array, second: dict[Any, Any] | None) -> Iterator[tuple[Array, Any, Jet]]:
        for rows, function, indices in self.terms:
            ones = np.ones(len(rows))
            arguments = (Jet(x[index], {i: ones}, second) for i, index in enumerate(indices))
            yield rows, indices, function(*arguments)

    def values(self, x: Array) -> Array:
        total = np.zeros(self.m + 1)
        for rows, function, indices in self.terms:
            total += np.bincount(rows, function(*(x[index] for index in indices)), self.m + 1)
        return total[: self.m]

    def jacobian(self, x: Array) -> Matrix:
        return self._jacobian([v for *_, jet in self._jets(x, None) for v in jet.first.values()])

    def hessian(self, x: Array, y: Array) -> Matrix:
        y, jets = np.append(y, 0.0), self._jets(x, {})
        return self._hessian([y[rows] * v for rows, _, jet in jets for *_, v in _mirrored(jet)])


def _mirrored(jet: Jet) -> Iterator[tuple[int, int, Array]]:
    for (i, j), v in (jet.second or {}).items():
        yield from [(i, j, v)] if i == j else [(i, j, v), (j, i, v)]


class _Scatter:
    """Adds up entries at fixed places into a CSR matrix, and drops those past its last row."""

    def __init__(self, places: list[tuple[Array, Array]], shape: tuple[int, int]) -> None:
        keys = np.concatenate([np.empty(0, int), *(i * shape[1] + j for i, j in places)])
        keys, self.slots = np.unique(keys, return_inverse=True)
        rows, columns = np.divmod(keys[keys < shape[0] * shape[1]], shape[1])
        starts = np.searchsorted(rows, np.arange(shape[0] + 1))
        self.shape, self.structure = shape, (columns.astype(np.int32), starts.astype(np.int32))

    def __call__(self, values: list[Array]) -> Matrix:
        data = np.bincount(self.slots, np.concatenate([[], *values]))[: len(self.structure[0])]
        return sparse.csr_array((data.astype(float, copy=False), *self.structure), self.shape)
