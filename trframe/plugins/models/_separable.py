"""Separable curvature, as in the method of moving asymptotes."""

from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
from scipy import sparse

from ..._numerics.linalg.vectors import dot
from ...core import TINY, Array, Curvature, LinearMap, Matrix, QuasiNewtonModel, Run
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
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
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
        self.sizes = Sizes(run.problem)

    def first_matrix(self, changes: Array) -> tuple[Matrix, LinearMap, LinearMap]:
        sizes, ranges = self.sizes.at(self.point.x), self.sizes.ranges
        diagonal = reciprocal = 2 * self._effects(sizes) / sizes**2
        if len(changes):
            candidates = np.ones(len(sizes)), ranges**-2, 1 / (sizes * ranges), reciprocal
            diagonal = max(candidates, key=partial(_fit, self.steps, changes))
        elif self.run.options.has_inner_product:  # its diagonal has scaled the variables
            diagonal = np.full(len(sizes), dot(reciprocal, sizes**2) / dot(sizes, sizes))
        # A scale that the last step cannot correct has to keep its meaning.
        self._mean = dot(diagonal, sizes**2) / len(sizes)
        diagonal = diagonal / self._mean
        return sparse.diags_array(diagonal), diagonal.__mul__, diagonal.__rtruediv__

    def first_scale(self, times: LinearMap, solve: LinearMap) -> float:
        return self._mean

    def _effects(self, sizes: Array) -> Array:
        """The change of the Lagrangian's terms if a variable moves by its size."""
        point = self.point
        effects = (np.abs(point.gradient) if point.terms is None else point.terms) * sizes
        return effects + (_LEAST_TERMS * effects.mean() or 1.0)


def _fit(steps: Array, changes: Array, diagonal: Array) -> float:
    """The sum of the cosines between y and Ds, in the norm of D⁻¹. Each is 1 if D is exact."""
    S, Y = steps[-_JUDGES:], changes[-_JUDGES:]
    lengths = np.sqrt((S * S) @ diagonal) * np.sqrt((Y * Y) @ (1 / diagonal))
    return float(np.sum(np.einsum("ij,ij->i", S, Y) / (lengths + TINY**3)))
