"""Limited-memory BFGS."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy.linalg.blas import dgemv, dger, dsbmv, dscal
from scipy.linalg.lapack import dgesv

from ...core import TINY, Array, Curvature, Problem, QuasiNewtonModel, Run
from ._first_matrix import InInnerProduct
from ._pairs import Pairs

_SHORTEST = 1e-290  # a squared length whose reciprocal is still a double
CURVED = 1e-10  # the least cosine between s and y: a smaller one is round-off in sᵀy
DAMPING = 0.8  # Powell (1978) keeps a fifth of the expected curvature


@dataclass(frozen=True)
class Lbfgs(QuasiNewtonModel):
    """Limited-memory BFGS: a positive definite approximation from the last few steps.

    An update reads the stored pairs once. Under linear equalities the pairs are projected, which
    gives the reduced compact representation of Brust, Marcia, Petra and Saunders (2022). If
    the option `M` is not diagonal, it is the first matrix, and the model is then not `compact`.

    Options:
        memory: The number of pairs (step, change of the gradient) to keep.
    """

    name: ClassVar[str] = "lbfgs"
    provides: ClassVar[frozenset[str]] = frozenset({"compact", "positive-definite", "first-matrix"})
    memory: int = 5

    def provides_for(self, problem: Problem) -> frozenset[str]:
        M = problem.inner_product
        return self.provides - {"compact"} if M and M.diagonal is None else self.provides

    def start(self, run: Run) -> Curvature:
        if run.problem.inner_product:
            return InInnerProduct(run, self.memory)
        return _Lbfgs(run, self.memory)


class _Lbfgs(Pairs):
    """With SᵀY = L + T (strictly lower, and upper with diagonal D), in the order of age.

    The small matrices are spread out over the interleaved rows s₀, y₀, s₁, … of the block, so
    that each step of the recursion is one BLAS call: `_E` holds T⁻¹ where a row of Y meets a
    column of S, and `_D` holds D at the rows of Y.
    """

    persistent = (*Pairs.persistent, "T_inverse")

    def reset(self) -> None:
        size = 2 * self.memory
        self._whole_E, self._whole_D = np.zeros((size, size)), np.zeros((1, size))
        super().reset()

    def use(self, rows: int) -> None:
        super().use(rows)
        self._E, self._D = self._whole_E[:rows, :rows], self._whole_D[:, :rows]
        self._transposes = self.gram.T, self._E.T  # BLAS takes these without a copy

    @property
    def T_inverse(self) -> Array:
        return self._whole_E[1::2, ::2]

    @T_inverse.setter
    def T_inverse(self, inverse: Array) -> None:
        self._whole_E[1::2, ::2] = inverse
        self._whole_D[0, 1::2] = self.products.diagonal(1)[::2]

    def learn(self, slot: int) -> None:
        s, y, gram, E = 2 * slot, 2 * slot + 1, self.gram, self._E
        ss, sy, yy = gram.item(s, s), gram.item(s, y), gram.item(y, y)
        if not (_SHORTEST < ss < math.inf and yy < math.inf):
            return self._start_afresh()
        if yy > 0 and sy > CURVED * ss**0.5 * yy**0.5:
            self.scale = yy / sy
        elif not (self.scale * ss > _SHORTEST and (sy := self._damp(s, y)) > 0):
            return self._start_afresh()  # the curvature along s has underflowed
        # The inverse of a triangle loses its oldest row and gains a column at no cost.
        E[y] = 0.0
        E[:, s] = dscal(-1 / sy, E.dot(gram[y]))
        E[y, s], self._D[0, y] = 1 / sy, sy

    def _start_afresh(self) -> None:
        self.reset()
        self.update(None, self.point)

    def _damp(self, s: int, y: int) -> float:
        """Powell's damping: blend y with scale·s until the curvature along s is positive."""
        backend, gram = self.backend, self.gram
        expected = self.scale * gram[s, s]
        keep = DAMPING * expected / (expected - min(gram[s, y], 0.0))
        add = (1 - keep) * self.scale
        terms = (keep, backend.row(self.block, y)), (add, backend.row(self.block, s))
        backend.store(self.block, y, backend.combine(*terms))
        for products in (gram, gram.T, self.Wg):
            products[y] = keep * products[y] + add * products[s]
        self.scale = max(min(self.scale, float(gram[y, y] / gram[s, y])), TINY)
        return float(gram[s, y])

    def newton(self) -> Array:
        """The two-loop recursion, on inner products."""
        if not self.rows:
            return self.Wg
        (gram, Et), Wg, scale = self._transposes, self.Wg, self.scale
        u = self._E.dot(Wg)
        rest = dgemv(-1.0, gram, u, 1.0, Wg)  # Wg − WWᵀu
        rest = dsbmv(0, -scale, self._D, u, 1, 0, 1.0, rest)  # less scale·Du
        return dgemv(1 / scale, Et, rest, 1 / scale, u)  # (u + Eᵀ·rest) / scale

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
    age, pattern = (np.arange(pairs) - oldest) % pairs, np.zeros((2 * pairs, 2 * pairs))
    pattern[::2, ::2] = 1.0
    pattern[::2, 1::2] = pattern.T[::2, 1::2] = age[:, None] > age
    return pattern
