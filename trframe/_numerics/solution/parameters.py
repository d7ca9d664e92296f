"""Derivatives in the parameters, as operators."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...core import HALF_DIGITS, Array, LinearMap, Matrix
from ...core._names import warn_caller
from ..linalg.vectors import norm_inf

_STEP = 1e-4  # over the parameter's size; the formula is of the fourth order
_RATIO = 1.618034  # of the two steps; with a whole number, their rounding errors could agree
_AGREED = 1e-6  # the relative gap between two formulas of the second order that shows a good step
_USABLE = 1e-4  # such a gap that is unlikely to be chance
_DOUBTFUL = 1e-3  # such a gap that the user hears of
_NEAR = 100.0  # steps within this factor of each other are as good as the same
_POWERS = -1, 1, -2, 2, -3, 3, -4, 4  # of that factor, for further steps while none has served
_FEW = 50  # up to so many parameters, each gets a step of its own


def operator(shape: tuple[int, int], forward: LinearMap, reverse: LinearMap) -> LinearOperator:
    """Both maps get plain vectors of doubles, which SciPy does not promise."""

    def plain(product: LinearMap) -> LinearMap:
        return lambda v: product(np.array(v, float).ravel())

    return LinearOperator(shape, plain(forward), plain(reverse), dtype=float)


class ByDifferences(LinearOperator):
    """The Jacobian of a function of the vector p, which has `size` values.

    A function that `is_noisy` is itself made of differences.
    """

    def __init__(
        self, function: Callable[[Array], Array], p: Array, size: int, is_noisy: bool = False
    ) -> None:
        super().__init__(float, (size, len(p)))
        self._function, self._p = function, p
        self._floor = _USABLE if is_noisy else HALF_DIGITS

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
        """Each entry comes from the first step at which two difference formulas agree on it.

        A parameter's value may be its unit, or an offset or round-off that says nothing. So a step
        for a unit of one is confirmed by a step for that value.
        """
        if not len(moving := np.flatnonzero(dp)):
            return np.zeros(self.shape[0])
        sizes = np.abs(self._p[moving])
        own = np.where(sizes > 0, sizes, 1.0)
        typical = np.exp(np.log(own).mean())  # some of many parameters are tiny by chance
        usual, unit, least = (
            _STEP / norm_inf(dp[moving] / size) for size in (np.maximum(own, typical), 1.0, own)
        )
        steps = [usual] if 1 / _NEAR < usual / unit < _NEAR else [unit, usual]
        found, conflict = self._estimate(dp, steps[0], may_raise=len(steps) == 1), 0.0
        for h in steps[1:]:
            conflict = found.merge(self._estimate(dp, h, may_raise=True))
        for h in [least] * (least not in steps) + [steps[0] * _NEAR**k for k in _POWERS]:
            if found.is_settled(self._floor):
                break
            if h < steps[0] or np.isfinite(found.slopes).all():
                found.merge(self._estimate(dp, h, may_raise=False))
        if not (error := max(found.error, conflict)) <= _DOUBTFUL:
            warn_caller(
                f"A sensitivity is inaccurate: differences in p disagree by {error:.0e}. The "
                "functions are noisy, in single precision, or not smooth in p."
            )
        return found.slopes

    def _estimate(self, dp: Array, h: float, may_raise: bool) -> "_Estimate":
        """Richardson's extrapolation of two central differences."""
        F, p, k = self._function, self._p, np.abs(dp).argmax()
        ends = [(p + t * dp, p - t * dp) for t in (h, _RATIO * h)]
        first, second = ((high[k] - low[k]) / dp[k] for high, low in ends)  # as they were rounded
        try:
            short, long = ((F(high) - F(low)) / t for (high, low), t in zip(ends, (first, second)))
        except Exception:
            if may_raise:
                raise
            short = long = np.full(self.shape[0], np.nan)  # the step has left the user's domain
        slopes = short + (short - long) / ((second / first) ** 2 - 1)
        return _Estimate(slopes, np.where(np.isfinite(slopes), np.abs(short - long), np.inf))


@dataclass
class _Estimate:
    slopes: Array
    gaps: Array
    """Between the two formulas of the second order."""

    @property
    def error(self) -> float:
        gap = norm_inf(self.gaps)
        return gap and (gap / norm_inf(self.slopes) if gap < np.inf else gap)

    def is_settled(self, floor: float) -> bool:
        """Whether some slope shows, and each gap is small beside its slope or the largest one."""
        is_small = self._agrees(_USABLE) | (self.gaps < floor * norm_inf(self.slopes))
        return bool(is_small.all())

    def _agrees(self, share: float) -> Array:
        """A slope of zero is no evidence, since the step may have been lost in round-off."""
        return self.gaps < share * np.abs(self.slopes)

    def merge(self, other: "_Estimate") -> float:
        """Take the other's better entries. Return the largest relative gap between sure ones."""
        is_sure, is_other_sure = self._agrees(_AGREED), other._agrees(_AGREED)
        conflicts = (np.abs(self.slopes - other.slopes) / np.abs(self.slopes))[
            is_sure & is_other_sure
        ]
        is_closer = other.gaps * np.abs(self.slopes) < self.gaps * np.abs(other.slopes)
        is_better = is_closer & (other._agrees(_USABLE) | (other.gaps < self.gaps))
        is_better |= (self.slopes == 0) & other._agrees(_USABLE)
        is_better = (is_better & ~is_sure) | (self.gaps == np.inf)
        self.slopes = np.where(is_better, other.slopes, self.slopes)
        self.gaps = np.where(is_better, other.gaps, self.gaps)
        return float(conflicts.max(initial=0.0))
