"""The eigendecomposition of scale·I + WᵀCW, from inner products alone."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dsyev

from ..core._types import Array

_RANK_TOLERANCE = 1e-11


class Spectrum(NamedTuple):
    """The model in an orthonormal basis: eigenvectors in W's row space, then the rest of g."""

    values: Array
    g: Array
    basis: Array
    """The eigenvectors are the rows of basisᵀ·W."""

    @classmethod
    def of(cls, scale: float, C: Array, gram: Array, Wg: Array, gg: float) -> "Spectrum":
        if not gram.any():
            return cls(np.array([scale]), np.array([math.sqrt(gg)]), np.empty((len(Wg), 0)))
        # W is often rank deficient, so a Cholesky factor of its Gram matrix would not do.
        lengths = np.sqrt(np.maximum(gram.diagonal(), 1e-300))[:, None]
        squares, V, _ = dsyev(gram / lengths / lengths.T)
        keep = squares > _RANK_TOLERANCE * squares[-1]
        V, roots = V[:, keep], np.sqrt(squares[keep])
        R = V * roots * lengths
        values, rotation, _ = dsyev(R.T @ C @ R)
        basis = (V / roots / lengths) @ rotation
        parallel = Wg @ basis
        rest = gg - float(parallel @ parallel)
        rest = math.sqrt(rest) if rest > 1e-14 * gg else 0.0
        return cls(np.append(values, 0.0) + scale, np.append(parallel, rest), basis)

    def definite(self) -> "Spectrum":
        """With the small eigenvalues that round-off has made negative set right."""
        return self._replace(values=np.maximum(np.abs(self.values), 1e-16 * self.values.max()))

    def expand(self, v: Array) -> tuple[Array, float]:
        """The w and t for which Wᵀw + t·g is the vector with the coordinates v."""
        t = float(v[-1] / self.g[-1]) if self.g[-1] else 0.0
        return self.basis @ (v[:-1] - t * self.g[:-1]), t
