"""Limited-memory BFGS on a first matrix other than a multiple of the identity."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._numerics.linalg.vectors import dot
from ...core import HUGE, TINY, Array, Curvature, LinearMap, Matrix, Point, Run

_LEAST_CURVATURE = 0.2  # Powell's damping leaves this share of the curvature that was expected
_FLAT = 1e-8  # a pair with less than this share of it is damped
_FLATTENING = 2  # without positive curvature along the last step, the first matrix falls by this


class Unrolled(Curvature, ABC):
    """B = scale·B₀ + UᵀU − VᵀV, with a row of U and of V for each pair.

    The rows are built anew at each point, in O(n·memory²), so B₀ may change freely.
    """

    persistent: ClassVar[tuple[str, ...]] = ("steps", "changes", "scale")
    caution = 0.75
    """The weight, in the scale, of the larger of the two curvatures that a pair shows."""

    def __init__(self, run: Run, memory: int, kept: int = 1) -> None:
        """At least `kept` pairs are stored, though only `memory` of them enter B."""
        super().__init__(run)
        self.memory, self._kept = memory, max(memory, kept)
        self.reset()

    def reset(self) -> None:
        self.steps = self.changes = np.empty((0, len(self.run.problem.x0)))
        self._parts: Any = None

    @abstractmethod
    def first_matrix(self, changes: Array) -> tuple[Matrix | None, LinearMap, LinearMap]:
        """Return B₀ if it is at hand as a matrix, and the products with B₀ and with its inverse."""

    @abstractmethod
    def first_scale(self, times: LinearMap, solve: LinearMap) -> float:
        """Return the scale for a model that has no pairs yet."""

    def update(self, old: Point | None, new: Point) -> None:
        self.point, self._parts = new, None
        if old is not None and np.isfinite(change := new.reduced - old.reduced).all():
            self.steps = np.vstack([self.steps, new.x - old.x])[-self._kept :]
            self.changes = np.vstack([self.changes, change])[-self._kept :]
            self.scale /= _FLATTENING if dot(self.steps[-1], change) <= 0 else 1.0

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self._parts = None

    def _built(self) -> tuple[Matrix | None, LinearMap, Array, Array]:
        if self._parts is None:
            changes = self._free_changes()
            first, times, solve = self.first_matrix(changes)
            self._fit_scale(changes, times, solve)
            used = slice(len(changes) - min(self.memory, len(changes)), None)
            self._parts = first, times, *self._rows(self.steps[used], changes[used], times)
        return self._parts

    def _free_changes(self) -> Array:
        """A change of the gradient that a bound absorbs would only inflate the scale."""
        x, box = self.point.x, self.run.problem.feasible_set
        return self.changes * ((self.steps != 0) | ((box.lower < x) & (x < box.upper)))

    def _fit_scale(self, changes: Array, times: LinearMap, solve: LinearMap) -> None:
        """A geometric mean of Barzilai and Borwein's two curvatures, in the norm of B₀."""
        if not len(changes):
            self.scale = self.first_scale(times, solve)
        elif dot(s := self.steps[-1], y := changes[-1]) > 0 and (length := dot(s, times(s))) > 0:
            larger, smaller = dot(y, solve(y)) / dot(s, y), dot(s, y) / length
            self.scale = larger**self.caution * smaller ** (1 - self.caution)
        self.scale = min(max(TINY, self.scale), HUGE)

    def _rows(self, steps: Array, changes: Array, times: LinearMap) -> tuple[Array, Array]:
        """The rows of U and V in turns, and their signs."""
        W, signs, used = np.empty((2 * len(steps), steps.shape[1])), np.tile([1, -1], len(steps)), 0
        for s, y in zip(steps, changes):
            Bs = self.scale * times(s) + (signs[:used] * (W[:used] @ s)) @ W[:used]
            if not TINY**2 < (bend := dot(s, Bs)) < HUGE**2:
                continue
            if not (sy := dot(s, y)) > _FLAT * bend:
                keep = (1 - _LEAST_CURVATURE) * bend / (bend - sy)
                sy = dot(s, y := keep * y + (1 - keep) * Bs)
            W[used], W[used + 1], used = y / sy**0.5, Bs / bend**0.5, used + 2
        return W[:used], signs[:used]

    def product(self, v: Array) -> Array:
        _, times, W, signs = self._built()
        return self.scale * times(v) + (signs * (W @ v)) @ W

    def structure(self) -> Any:
        first, _, W, signs = self._built()
        if first is None:
            return None
        S = sparse.csr_array(self.scale * first)
        return (S, W, np.diag(1.0 * signs)) if len(W) else (S, None, None)


class InInnerProduct(Unrolled):
    """B₀ is the user's M."""

    caution = 0.0  # beside M a Hessian has few large eigenvalues, which the pairs take up

    def first_matrix(self, changes: Array) -> tuple[Matrix | None, LinearMap, LinearMap]:
        M = self.run.problem.inner_product
        assert M
        return M.matrix, M.times, M.solve

    def first_scale(self, times: LinearMap, solve: LinearMap) -> float:
        """The first step has unit length."""
        return dot(self.point.reduced, solve(self.point.reduced)) ** 0.5 or 1.0
