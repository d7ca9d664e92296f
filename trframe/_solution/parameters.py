"""Derivatives in the parameters, as operators."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._linalg.vectors import norm_inf
from ..core import Array, LinearMap, Matrix
from ..core._names import warn_caller

_STEP = 1e-4  # over the parameter's size; the formula is of the fourth order
_RATIO = 1.618034  # of the two steps; with a whole number, their rounding errors could agree
_AGREED = 1e-6  # the relative gap between two formulas of the second order that shows a good step
_DOUBTFUL = 1e-3  # such a gap that the user hears of
_FEW = 50  # up to so many parameters, each gets a step of its own


def operator(shape: tuple[int, int], forward: LinearMap, reverse: LinearMap) -> LinearOperator:
    """Both maps get plain vectors of doubles, which SciPy does not promise."""

    def plain(product: LinearMap) -> LinearMap:
        return lambda v: product(np.array(v, float).ravel())

    return LinearOperator(shape, plain(forward), plain(reverse), dtype=float)


class ByDifferences(LinearOperator):
    """The Jacobian of a function of the vector p, which has `size` values."""

    def __init__(self, function: Callable[[Array], Array], p: Array, size: int) -> None:
        super().__init__(float, (size, len(p)))
        self._function, self._p = function, p

    def _matvec(self, dp: Array) -> Array:
        return self._matrix @ dp if len(dp) <= _FEW else self._along(dp.ravel())

    def _rmatvec(self, weights: Array) -> Array:
        return self._matrix.T @ weights

    @cached_property
    def _matrix(self) -> Matrix:
        size, count = self.shape
        columns = (
            sparse.csr_array(self._along(np.eye(1, count, j)[0])[None]) for j in range(count)
        )
        return sparse.vstack([sparse.csr_array((0, size)), *columns], "csr").T

    @np.errstate(all="ignore")
    def _along(self, dp: Array) -> Array:
        """A parameter's value may be its unit, or an offset that says nothing: both are tried."""
        if not len(moving := np.flatnonzero(dp)):
            return np.zeros(self.shape[0])
        found, sizes = [], np.abs(self._p[moving])
        own = np.where(sizes > 0, sizes, 1.0)
        typical = np.exp(np.log(own).mean())  # some of many parameters are tiny by chance
        units = np.maximum(own, typical), own, 1.0
        for h in dict.fromkeys(_STEP / norm_inf(dp[moving] / unit) for unit in units):
            found.append(self._estimate(dp, h))
            if found[-1][0] <= _AGREED:
                break
        error, slopes = min(found, key=lambda estimate: estimate[0])
        if _DOUBTFUL < error < np.inf:
            warn_caller(
                f"A sensitivity is inaccurate: differences in p disagree by {error:.0e}. The "
                "functions are noisy, in single precision, or not smooth in p."
            )
        return slopes

    def _estimate(self, dp: Array, h: float) -> tuple[float, Array]:
        """A measure of its error, and Richardson's extrapolation of central differences."""
        F, p = self._function, self._p
        short, long = ((F(p + t * dp) - F(p - t * dp)) / (2 * t) for t in (h, _RATIO * h))
        gap, size = norm_inf(short - long), norm_inf(short)
        error = gap / size if size > 0 and gap < np.inf else np.inf
        return error, short + (short - long) / (_RATIO**2 - 1)
