"""Limited-memory BFGS on a first matrix other than a multiple of the identity."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import rows_matrix
from ..._numerics.linalg.vectors import dot
from ...core import HUGE, TINY, Array, Curvature, LinearMap, Point, Run, Vector
from ._sizes import bounds_of

_LEAST_CURVATURE = 0.2  # Powell's damping leaves this share of the curvature that was expected
_FLAT = 1e-8  # a pair with less than this share of it is damped
_FLATTENING = 2  # without positive curvature along the last step, the first matrix falls by this


class Unrolled(Curvature, ABC):
    """B = scale·B₀ + UᵀU − VᵀV, with a row of U and of V for each pair.

    The rows are built anew at each point, in O(n·memory²), so B₀ may change freely.
    """

    backend: Any
    persistent: ClassVar[tuple[str, ...]] = ("scale",)
    caution = 0.75
    """The weight, in the scale, of the larger of the two curvatures that a pair shows."""

    def __init__(self, run: Run, memory: int, kept: int = 1) -> None:
        """At least `kept` pairs are stored, though only `memory` of them enter B."""
        super().__init__(run)
        self.memory, self._kept = memory, max(memory, kept)
        self.xp, self._box = self.backend.namespace(run.problem.x0), bounds_of(run)
        self.reset()

    def reset(self) -> None:
        self.steps: list[Vector] = []
        self.changes: list[Vector] = []
        self._parts: Any = None

    @abstractmethod
    def first_matrix(self, changes: list[Vector]) -> tuple[Any, LinearMap, LinearMap]:
        """Return c ↦ c·B₀ if that is at hand as a matrix, and the products with B₀ and B₀⁻¹."""

    @abstractmethod
    def first_scale(self, times: LinearMap, solve: LinearMap) -> float:
        """Return the scale for a model that has no pairs yet."""

    def update(self, old: Point | None, new: Point) -> None:
        self.point, self._parts = new, None
        if old is None:
            return
        s, y = new.x - old.x, new.reduced - old.reduced
        if math.isfinite(sy := self.backend.dot(s, y)):
            self.steps, self.changes = (
                [*self.steps, s][-self._kept :],
                [*self.changes, y][-self._kept :],
            )
            self.scale /= _FLATTENING if sy <= 0 else 1.0

    def snapshot(self) -> dict[str, Any]:
        pairs = {"steps": self.steps, "changes": self.changes}
        stored = {name: np.array(list(map(self.backend.to_host, v))) for name, v in pairs.items()}
        return super().snapshot() | stored

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self.reset()
        for name in ("steps", "changes"):
            setattr(self, name, [self.backend.vector(v, self.point.x) for v in snapshot[name]])

    def _built(self) -> tuple[Any, LinearMap, Any, Array]:
        if self._parts is None:
            changes = self._free_changes()
            first, times, solve = self.first_matrix(changes)
            self._fit_scale(changes, times, solve)
            used = slice(len(changes) - min(self.memory, len(changes)), None)
            self._parts = first, times, *self._rows(self.steps[used], changes[used], times)
        return self._parts

    def _free_changes(self) -> list[Vector]:
        """A change of the gradient that a bound absorbs would only inflate the scale."""
        xp, x, (lower, upper) = self.xp, self.point.x, self._box
        is_free, zero = (lower < x) & (x < upper), 0.0 * x
        return [xp.where(is_free | (s != 0), y, zero) for s, y in zip(self.steps, self.changes)]

    def _fit_scale(self, changes: list[Vector], times: LinearMap, solve: LinearMap) -> None:
        """A geometric mean of Barzilai and Borwein's two curvatures, in the norm of B₀."""
        if not changes:
            self.scale = self.first_scale(times, solve)
        else:
            s, y = self.steps[-1], changes[-1]
            sy, ss, yy = self.backend.dots((s, y), (s, times(s)), (y, solve(y)))
            if sy > 0 and ss > 0:
                self.scale = (yy / sy) ** self.caution * (sy / ss) ** (1 - self.caution)
        self.scale = min(max(TINY, self.scale), HUGE)

    def _rows(self, steps: list[Vector], changes: list[Vector], times: LinearMap) -> Any:
        """The rows of U and V in turns, and their signs.

        Each is a combination of the vectors B₀s and y, so the recursion needs only inner products.
        """
        backend, k, rows = self.backend, len(steps), list[Array]()
        if not k:
            return None, np.empty(0)
        basis, xp = self.xp.stack([*map(times, steps), *changes]), self.xp
        products = backend.reduce(xp.stack(steps) @ basis.T)
        for with_s, first, y in zip(products, *np.split(np.eye(2 * k), 2)):
            Bs = self.scale * first + sum(
                (-1) ** i * dot(w, with_s) * w for i, w in enumerate(rows)
            )
            if not TINY**2 < (bend := dot(with_s, Bs)) < HUGE**2:
                continue
            if not (sy := dot(with_s, y)) > _FLAT * bend:
                keep = (1 - _LEAST_CURVATURE) * bend / (bend - sy)
                sy = dot(with_s, y := keep * y + (1 - keep) * Bs)
            rows += [y / sy**0.5, Bs / bend**0.5]
        W = backend.upload(np.reshape(rows, (-1, 2 * k)), basis) @ basis
        return rows_matrix(backend, W), (-1.0) ** np.arange(len(rows))

    def product(self, v: Vector) -> Vector:
        _, times, W, signs = self._built()
        return (
            self.scale * times(v) + (signs * (W @ v)) @ W if len(signs) else self.scale * times(v)
        )

    def structure(self) -> Any:
        first, _, W, signs = self._built()
        if first is None:
            return None
        return (
            (first(self.scale), W, np.diag(signs))
            if len(signs)
            else (first(self.scale), None, None)
        )


class InInnerProduct(Unrolled):
    """B₀ is the user's M."""

    caution = 0.0  # beside M a Hessian has few large eigenvalues, which the pairs take up

    def first_matrix(self, changes: list[Vector]) -> tuple[Any, LinearMap, LinearMap]:
        M = self.run.problem.inner_product
        assert M
        multiple = None if M.matrix is None else lambda c: sparse.csr_array(c * M.matrix)
        return multiple, M.times, M.solve

    def first_scale(self, times: LinearMap, solve: LinearMap) -> float:
        """The first step has unit length."""
        return dot(self.point.reduced, solve(self.point.reduced)) ** 0.5 or 1.0
