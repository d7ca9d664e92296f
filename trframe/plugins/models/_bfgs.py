"""BFGS with a dense matrix."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.linalg.blas import dger

from ..._numerics.linalg.vectors import dot, norm_inf
from ...core import TINY, Array, Curvature, Point, QuasiNewtonModel, Run
from ._lbfgs import CURVED, DAMPING
from ._sr1 import DENSE

_MOST_SHRINKING = 0.1  # the least factor for a matrix that has overestimated the curvature


@dataclass(frozen=True)
class Bfgs(QuasiNewtonModel):
    """The BFGS approximation of the Hessian, as a dense matrix of up to 500 variables.

    It stays positive definite, and an update costs O(n²). BFGS is slow to correct a curvature that
    is too large, so the whole matrix is scaled down when a step shows less curvature than the
    matrix has. See Nocedal and Wright (2006), chapter 6.
    """

    name: ClassVar[str] = "bfgs"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    provides: ClassVar[frozenset[str]] = frozenset({"positive-definite", "dense", "first-matrix"})

    def start(self, run: Run) -> Curvature:
        if len(run.problem.x0) > DENSE:
            raise ValueError(f"The model 'bfgs' takes at most {DENSE} variables. Use 'lbfgs'.")
        return _Dense(run)


class _Dense(Curvature):
    persistent = ("B", "has_learnt")
    B: Any = None
    has_learnt = False

    def reset(self) -> None:
        self.B = None

    def update(self, old: Point | None, new: Point) -> None:
        self.point = new
        if self.B is None or (old and not self._learn(new.x - old.x, new.reduced - old.reduced)):
            scale = norm_inf(new.reduced) / max(norm_inf(new.x), 1.0)
            self.B, self.has_learnt = self._first() * max(scale, TINY), False

    def _first(self) -> Array:
        """The identity, or the user's M with eigenvalues about 1."""
        identity, M = np.eye(len(self.point.x)), self.run.problem.inner_product
        return np.array([M.times(e) for e in identity]) / M.size if M else identity

    def _learn(self, s: Array, y: Array) -> bool:
        """False if the numbers have left the range of doubles."""
        B, sy, yy = self.B, dot(s, y), dot(y, y)
        is_curved = sy > CURVED * dot(s, s) ** 0.5 * yy**0.5
        if is_curved and not self.has_learnt:  # the first step shows the scale
            M, free = self.run.problem.inner_product, y * (s != 0)
            B = self._first() * (dot(free, M.solve(free) * M.size if M else free) / sy)
        if not (TINY**2 < (bend := dot(s, Bs := B.dot(s))) < math.inf and yy < math.inf):
            return False
        if not is_curved:  # Powell's damping blends y with Bs
            keep = DAMPING * bend / (bend - min(sy, 0.0))
            sy = dot(s, y := keep * y + (1 - keep) * Bs)
        if not sy > 0:  # it has underflowed, or the blend has cancelled
            return False
        share = max(sy / bend, _MOST_SHRINKING) if is_curved and sy < bend else 1.0
        B = dger(1 / sy, y, y, a=B.T * share, overwrite_a=True)
        self.B, self.has_learnt = dger(-share / bend, Bs, Bs, a=B, overwrite_a=True).T, True
        return True

    def product(self, v: Array) -> Array:
        return self.B.dot(v)

    def explicit(self) -> Array:
        return self.B
