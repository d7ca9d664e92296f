"""Limited-memory BFGS."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.linalg.blas import dger
from scipy.linalg.lapack import dgesv

from ...core import Curvature, QuasiNewtonModel, Run
from ...core._types import Array
from ._pairs import Pairs


@dataclass(frozen=True)
class Lbfgs(QuasiNewtonModel):
    """Positive definite curvature from the last few steps, with no second derivatives.

    An update reads the stored pairs once. Under linear equalities the pairs are projected, which
    gives the reduced compact representation of Brust, Marcia, Petra and Saunders (2022).

    Options:
        memory: The number of pairs to keep, two vectors each.
    """

    name: ClassVar[str] = "lbfgs"
    provides: ClassVar[frozenset[str]] = frozenset({"compact", "positive-definite"})
    memory: int = 5

    def start(self, run: Run) -> Curvature:
        return _Lbfgs(run, self.memory)


class _Lbfgs(Pairs):
    """With SᵀY = L + T (strictly lower, and upper with diagonal D), in the order of age."""

    persistent = (*Pairs.persistent, "T_inverse")

    def reset(self) -> None:
        super().reset()
        self.T_inverse = np.zeros((self.memory, self.memory))

    def learn(self, slot: int) -> None:
        s, y, gram, k = 2 * slot, 2 * slot + 1, self.gram, self.rows // 2
        ss, sy, yy = gram.item(s, s), gram.item(s, y), gram.item(y, y)
        if not (1e-290 < ss < math.inf and yy < math.inf):
            self.reset()
            return self.update(None, self.point)
        if sy > 1e-10 * math.sqrt(ss) * math.sqrt(yy) and yy > 0:
            self.scale = yy / sy
        else:
            sy = self._damp(s, y)
        # The inverse of a triangle loses its oldest row and gains a column at no cost.
        inverse = self.T_inverse[:k, :k]
        inverse[slot] = 0.0
        inverse[:, slot] = inverse.dot(gram[y, ::2]) / -sy
        inverse[slot, slot] = 1 / sy

    def _damp(self, s: int, y: int) -> float:
        """Powell's damping: blend y with scale·s until the curvature along s is positive."""
        backend, gram = self.backend, self.gram
        expected = self.scale * gram[s, s]
        keep = 0.8 * expected / (expected - min(gram[s, y], 0.0))
        add = (1 - keep) * self.scale
        terms = (keep, backend.row(self.block, y)), (add, backend.row(self.block, s))
        backend.store(self.block, y, backend.combine(*terms))
        for products in (gram, gram.T, self.Wg):
            products[y] = keep * products[y] + add * products[s]
        self.scale = max(min(self.scale, float(gram[y, y] / gram[s, y])), 1e-100)
        return float(gram[s, y])

    def newton(self) -> Array:
        """The two-loop recursion, on inner products."""
        k, Wg, delta = self.rows // 2, self.Wg, 1 / self.scale
        inverse, w = self.T_inverse[:k, :k], np.zeros(2 * k)
        u = inverse.dot(Wg[::2])
        w[1::2] = u
        rest = (Wg - self.gram.dot(w))[1::2] - u * self.scale / inverse.diagonal()
        w[::2] = rest.dot(inverse)
        return w * delta

    def matrix(self) -> Array:
        """By the recursion, which stays accurate when the pairs are nearly dependent."""
        B = self.scale * np.eye(len(self.point.x))
        for slot in self.oldest_first():
            s, y = self.block[2 * slot : 2 * slot + 2]
            Bs = B.dot(s)
            if (bend := s.dot(Bs)) > 0:
                B = dger(1 / self.gram[2 * slot, 2 * slot + 1], y, y, a=B, overwrite_a=True)
                B = dger(-1 / bend, Bs, Bs, a=B, overwrite_a=True)
        return B

    def build_middle(self) -> Array:
        """K⁻¹, for K = −[[SᵀS, L], [Lᵀ, −scale·D]] / scale with its rows interleaved."""
        K = self.gram * _pattern(self.rows // 2, self.count % (self.rows // 2)) / -self.scale
        K.ravel()[self.rows + 1 :: 2 * self.rows + 2] = self.gram.diagonal(1)[::2]
        # The pairs' lengths span many orders of magnitude near a solution.
        unit = np.abs(K.diagonal()) ** -0.5
        unit = unit[:, None] * unit
        *_, inverse, singular = dgesv(K * unit, np.eye(self.rows))
        return np.zeros_like(K) if singular else inverse * unit


@lru_cache(256)
def _pattern(pairs: int, oldest: int) -> Array:
    """Marks the entries of the Gram matrix that belong to SᵀS, L and Lᵀ."""
    age, pattern = (np.arange(pairs) - oldest) % pairs, np.zeros((2 * pairs, 2 * pairs), bool)
    pattern[::2, ::2] = True
    pattern[::2, 1::2] = pattern.T[::2, 1::2] = age[:, None] > age
    return pattern
