"""The eigendecomposition of scale·I + WᵀCW, from inner products alone."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpstrf, dsyev

from ...core import EPS, TINY, Array
from .vectors import dot, norm_inf

_CANCELLED = 1e-14  # the round-off in a difference of squared norms
_RANK_TOLERANCE = 1e-11  # a pivot of the unit Gram matrix, which then still has five digits


@cache
def _upper(size: int) -> Array:
    return np.tri(size).T


class Spectrum(NamedTuple):
    """The model in an orthonormal basis: eigenvectors in W's row space, then the rest of g."""

    values: Array
    g: Array
    basis: Array
    """The eigenvectors are the rows of basisᵀ·W."""

    @classmethod
    def of(cls, scale: float, C: Array, gram: Array, Wg: Array, gg: float) -> "Spectrum":
        if not sum(gram.diagonal().tolist()) > 0:
            return cls(np.array([scale]), np.array([math.sqrt(gg)]), np.empty((len(Wg), 0)))
        # W is often rank deficient, so its Gram matrix needs a Cholesky factor with pivoting.
        lengths = np.sqrt(np.maximum(gram.diagonal(), TINY**3))
        R, order, rank, _ = dpstrf(gram / lengths / lengths[:, None], _RANK_TOLERANCE)
        order = order.astype(np.intp) - 1
        R = (R * _upper(len(R)))[:rank] * lengths[order]
        values, rotation, _ = dsyev(R.dot(C.take(order, 0).take(order, 1)).dot(R.T))
        basis, g = np.zeros((len(Wg), rank)), np.empty(rank + 1)
        # LAPACK's dtrtrs would wake OpenBLAS's threads, which then spin for a long time.
        basis[order[:rank]] = dtrsm(1.0, R[:, :rank], rotation)
        g[:rank] = parallel = Wg.dot(basis)
        rest = gg - dot(parallel, parallel)
        g[rank] = math.sqrt(rest) if rest > _CANCELLED * gg else 0.0
        return cls(np.concatenate([values + scale, [scale]]), g, basis)

    def definite(self) -> "Spectrum":
        """With the small eigenvalues that round-off has made negative set right."""
        least = EPS / 2 * norm_inf(self.values)
        if min(self.values.tolist()) >= least:
            return self
        return self._replace(values=np.maximum(np.abs(self.values), least))

    def expand(self, v: Array) -> tuple[Array, float]:
        """The w and t for which Wᵀw + t·g is the vector with the coordinates v."""
        t = v.item(-1) / self.g.item(-1) if self.g.item(-1) else 0.0
        return self.basis.dot(v[:-1] - t * self.g[:-1]), t
