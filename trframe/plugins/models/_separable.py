"""Separable curvature, as in the method of moving asymptotes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..._numerics.linalg.matrices import diagonal_matrix
from ...core import TINY, Curvature, LinearMap, QuasiNewtonModel, Run, Vector
from ._first_matrix import InInnerProduct, Unrolled
from ._sizes import Sizes

_JUDGES = 3  # the latest pairs, by which the diagonal is chosen
_LEAST_TERMS = 1e-6  # of their mean, for a variable that has no effect at this point


@dataclass(frozen=True)
class Separable(QuasiNewtonModel):
    """A diagonal Hessian from the sizes of slopes and variables, alone or under L-BFGS.

    A response that is a sum of reciprocals has the curvatures 2|gⱼ|/xⱼ, which is why MMA suits
    structures. Other responses do not, so the diagonal is the one of four that best explains the
    last steps: that one, the identity, and two from the variables' ranges. The option `M`, if it is
    not diagonal, takes their place.

    Options:
        memory: The number of pairs with which L-BFGS corrects the diagonal.
    """

    name: ClassVar[str] = "separable"
    requires: ClassVar[frozenset[str]] = frozenset({"arrays"})
    provides: ClassVar[frozenset[str]] = frozenset(
        {"positive-definite", "first-matrix", "separable"}
    )
    memory: int = 0

    def start(self, run: Run) -> Curvature:
        if run.problem.inner_product:
            return InInnerProduct(run, self.memory)
        return _Diagonal(run, self.memory)


class _Diagonal(Unrolled):
    def __init__(self, run: Run, memory: int) -> None:
        super().__init__(run, memory, _JUDGES)
        self.sizes = Sizes(run)

    def first_matrix(self, changes: list[Vector]) -> tuple[Any, LinearMap, LinearMap]:
        backend, sizes, ranges = self.backend, self.sizes.at(self.point.x), self.sizes.ranges
        squares, ones = sizes * sizes, self.xp.ones_like(sizes)
        diagonal = reciprocal = 2 * self._effects(sizes, ones) / squares
        if changes:
            candidates = ones, 1 / (ranges * ranges), 1 / (sizes * ranges), reciprocal
            diagonal = candidates[self._best(candidates, changes)]
        elif self.run.options.has_inner_product:  # its diagonal has scaled the variables
            diagonal = ones * (backend.dot(reciprocal, squares) / backend.dot(sizes, sizes))
        # A scale that the last step cannot correct has to keep its meaning.
        self._mean = np.divide(*backend.dots((diagonal, squares), (ones, ones))).item()
        diagonal = diagonal / self._mean
        return (
            lambda c: diagonal_matrix(backend, c * diagonal),
            lambda v: diagonal * v,
            lambda r: r / diagonal,
        )

    def first_scale(self, times: LinearMap, solve: LinearMap) -> float:
        return self._mean

    def _effects(self, sizes: Vector, ones: Vector) -> Vector:
        """The change of the Lagrangian's terms if a variable moves by its size."""
        point = self.point
        effects = (abs(point.gradient) if point.terms is None else point.terms) * sizes
        total, n = self.backend.dots((effects, ones), (ones, ones))
        return effects + (_LEAST_TERMS * total / n or 1.0)

    def _best(self, diagonals: Sequence[Vector], changes: list[Vector]) -> int:
        """The D with the largest sum of cosines between y and Ds, in the norm of D⁻¹."""
        xp, total = self.xp, 0.0
        for part in self.backend.pieces(changes[0]):
            D, S, Y = (
                xp.stack([v[part] for v in vectors])
                for vectors in (diagonals, self.steps[-_JUDGES:], changes[-_JUDGES:])
            )
            total += xp.concat([D @ (S * S).T, (1 / D) @ (Y * Y).T, xp.vecdot(S, Y)[None, :]])
        sDs, yDy, sy = np.split(self.backend.reduce(total), [len(diagonals), 2 * len(diagonals)])
        return int(np.argmax((sy / (np.sqrt(sDs) * np.sqrt(yDy) + TINY**3)).sum(axis=1)))
