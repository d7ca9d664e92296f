"""V-cycles of smoothed aggregation, for a definite matrix that changes from step to step."""

from functools import partial
from importlib.util import find_spec

import numpy as np
from scipy import sparse
from scipy.linalg import pinvh

from ...core import Array, Breakdown, LinearMap, Matrix
from ...core._extras import MissingExtra
from .matrices import balanced_inverse, multiplier

SHIFT = 1e-10
"""Relative to the diagonal: it keeps the cycle for a singular matrix definite."""
_COARSEST = 300  # unknowns, which are solved for directly
_CHANGED = 3.0  # a factor in the diagonal, beyond which the aggregates are chosen again
_LOCAL = 0.5  # row sums above this share of the diagonal leave no smooth error to coarsen
_STRONG = 0.02  # a weaker coupling, beside the diagonals, joins no aggregate


def has_pyamg() -> bool:
    return find_spec("pyamg") is not None


def require_pyamg() -> None:
    if not has_pyamg():
        raise MissingExtra(
            'Multigrid needs the package pyamg. Install it: pip install "trframe[amg]". On ARM '
            "Linux that needs a C++ compiler. The linear solver and backend 'auto' work without it."
        )


class Cycle:
    """The prolongations are kept while the diagonal changes little. The rest is always fresh."""

    def __init__(self) -> None:
        self._diagonal, self._prolongations = np.empty(0), list[Matrix]()

    def update(self, K: Matrix) -> "Cycle":
        K, diagonal = _plain(K), K.diagonal()
        ratios = diagonal / self._diagonal if len(diagonal) == len(self._diagonal) else np.inf
        if K.shape[0] > _COARSEST and (K @ np.ones(len(diagonal)) >= _LOCAL * diagonal).all():
            self._diagonal, self._prolongations = np.empty(0), []
        elif not np.all((ratios < _CHANGED) & (ratios > 1 / _CHANGED)):
            self._diagonal, self._prolongations = diagonal, _prolongations(K)
        self._levels = []
        for P in self._prolongations:
            R = P.T.tocsr()
            self._levels.append((K, multiplier(K), multiplier(R), multiplier(P)))
            K = _plain(R @ (K @ P))
        if not np.isfinite(K.data).all():
            raise Breakdown("Multigrid failed: the matrix is far from definite")
        self._last = _inverse(K) if K.shape[0] <= _COARSEST else lambda r: _smoothed(K, 0 * r, r)
        return self

    def __call__(self, r: Array, level: int = 0) -> Array:
        if level == len(self._levels):
            return self._last(r)
        K, times, restrict, prolong = self._levels[level]
        x = _smoothed(K, np.zeros(len(r)), r)
        x += prolong(self(restrict(r - times(x)), level + 1))
        return _smoothed(K, x, r)


def dominant_cycle(H: Matrix) -> LinearMap:
    """A V-cycle for H, made diagonally dominant so that it is positive definite."""
    H = sparse.csr_array(H)
    diagonal, sums = H.diagonal(), abs(H).sum(axis=1)
    wanted = np.maximum(np.abs(diagonal), sums - np.abs(diagonal)) + SHIFT * (sums.max() or 1)
    return Cycle().update(H + sparse.diags_array(wanted - diagonal))


def _plain(K: Matrix) -> Matrix:
    """As pyamg's kernels take it."""
    K = sparse.csr_array(K)
    K.indices, K.indptr = (v.astype(np.int32, copy=False) for v in (K.indices, K.indptr))
    return K


def _prolongations(K: Matrix) -> list[Matrix]:
    import pyamg

    # Local weights spare pyamg an estimate that draws on NumPy's global random state.
    hierarchy = pyamg.smoothed_aggregation_solver(
        K,
        strength=[("symmetric", {"theta": _STRONG}), "symmetric"],
        smooth=("jacobi", {"weighting": "local", "omega": 1.6}),
        max_coarse=_COARSEST,
    )
    return [sparse.csr_array(level.P) for level in hierarchy.levels[:-1]]


def _smoothed(K: Matrix, x: Array, r: Array) -> Array:
    """A sweep of Gauss and Seidel in each direction."""
    from pyamg.amg_core import gauss_seidel

    for sweep in ((0, len(x), 1), (len(x) - 1, -1, -1)):
        gauss_seidel(K.indptr, K.indices, K.data, x, np.ascontiguousarray(r), *sweep)
    return x


def _inverse(K: Matrix) -> LinearMap:
    return balanced_inverse(K.toarray(), partial(pinvh, atol=SHIFT / 100)).dot
