"""What the design problems share: equal cells, and a matrix that is linear in their weights."""

from collections.abc import Callable
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse

from .._numerics.linalg.patterns import upper_triangle
from .._numerics.linalg.supernodal import Supernodal
from ..core import Array, Matrix

State = TypeVar("State")


class CellSystem:
    """`constant` + Σ weightᵢ·`element` on the unknowns `dofs[i]`, for the `free` ones alone.

    `places` holds each unknown's two coordinates, counted in cells.
    """

    def __init__(
        self, constant: Matrix, element: Array, dofs: Array, free: Array, places: Array
    ) -> None:
        self.free, size = free, len(free)
        number = np.full(constant.shape[0], -1)
        number[free] = np.arange(size)
        i, j = np.nonzero(element)
        rows, columns = number[dofs[:, i]], number[dofs[:, j]]
        cell, entry = np.nonzero((rows >= 0) & (rows <= columns))
        rows, columns = rows[cell, entry], columns[cell, entry]
        fixed = sparse.triu(constant[free][:, free], format="coo")
        both = np.append(rows, fixed.row), np.append(columns, fixed.col)
        self._pattern = upper_triangle(
            sparse.csr_array((np.ones(len(both[0])), both), (size, size))
        )
        keys = (
            np.repeat(np.arange(size), np.diff(self._pattern.indptr)) * size + self._pattern.indices
        )
        at = np.searchsorted(keys, both[1] * size + both[0])
        self._constant = np.bincount(at[len(rows) :], fixed.data, len(keys))
        self._by_weight = sparse.csr_array(
            (element[i, j][entry], (at[: len(rows)], cell)), (len(keys), len(dofs))
        )
        self._factors = Supernodal(self._pattern, _dissection(np.arange(size), places[:, free]))
        self._weights = np.empty(0)

    def solve(self, weights: Array, load: Array) -> Array:
        """The unknowns that are not free are zero."""
        if not np.array_equal(weights, self._weights):
            self._factors.factorize(self._constant + self._by_weight @ weights)
            self._weights = weights
        solution = np.zeros(len(load))
        solution[self.free] = self._factors.solve(load[self.free])
        return solution


def _dissection(unknowns: Array, places: Array) -> Array:
    """The nested dissection of George (1973), along the mesh's lines.

    Each part keeps its order, so a pressure follows its velocities, and no pivot is zero.
    """
    low, high = places.min(axis=1), places.max(axis=1)
    axis = np.argmax(high - low)
    if high[axis] - low[axis] < 2:
        return unknowns
    side = np.sign(places[axis] - np.round((low[axis] + high[axis]) / 2))
    halves = (_dissection(unknowns[side == s], places[:, side == s]) for s in (-1, 1))
    return np.concatenate([*halves, unknowns[side == 0]])


class Recent(Generic[State]):
    """Keeps the states of two designs: the iterate's, and a trial's."""

    def __init__(self, compute: Callable[[Array], State]) -> None:
        self._compute = compute
        self._known: list[tuple[Array, State]] = []

    def __call__(self, design: Array) -> State:
        found = next((pair for pair in self._known if np.array_equal(pair[0], design)), None)
        found = found or (design.copy(), self._compute(design))
        self._known = [found, *(pair for pair in self._known if pair is not found)][:2]
        return found[1]
