"""A Jacobian of which only products are known."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._types import SEED, Array, LinearMap, Matrix

PROBES = 4  # products for one estimate of the entries' sizes
NORM_PROBES = 12
_CHANCE = 4  # with those, three estimates in a million are off by more than this factor


class OperatorJacobian(LinearOperator):
    """`abs` of it gives lower bounds on the products with |J|, so it loosens no tolerance."""

    def __init__(self, shape: tuple[int, int], times: LinearMap, transposed: LinearMap) -> None:
        super().__init__(float, shape)
        self._times, self._transposed = times, transposed

    @classmethod
    def stacked(cls, blocks: Sequence[Matrix]) -> "OperatorJacobian":
        *cuts, m = accumulate(B.shape[0] for B in blocks)
        return cls(
            (m, blocks[0].shape[1]),
            lambda v: np.concatenate([B @ v for B in blocks]),
            lambda y: sum(part @ B for part, B in zip(np.split(y, cuts), blocks)),
        )

    def _matvec(self, v: Array) -> Array:
        return self._times(v.ravel())

    def _rmatvec(self, y: Array) -> Array:
        return self._transposed(y.ravel())

    def scaled(self, rows: Any, columns: Any) -> "OperatorJacobian":
        return OperatorJacobian(
            self.shape,
            lambda v: rows * self._times(columns * v),
            lambda y: columns * self._transposed(rows * y),
        )

    def __abs__(self) -> "OperatorJacobian":
        return OperatorJacobian(
            self.shape,
            lambda v: np.abs(_probed(self._times, v)).max(axis=0),
            lambda y: np.abs(_probed(self._transposed, y)).max(axis=0),
        )

    def row_norms(self) -> Array:
        """Return estimates. Rows that these cannot tell apart get the same one."""
        rng, n = np.random.default_rng(SEED), self.shape[1]
        return typical_norms(self._times(rng.standard_normal(n)) for _ in range(NORM_PROBES))


def typical_norms(products: Iterable[Array]) -> Array:
    """The rows' norms, from their products with `NORM_PROBES` standard normal vectors."""
    typical = np.median(norms := np.sqrt(sum(p * p for p in products) / NORM_PROBES))
    return np.where((norms < _CHANCE * typical) & (typical < _CHANCE * norms), typical, norms)


def _probed(times: LinearMap, v: Array) -> Array:
    """The products with v under random signs. Unequal sizes keep equal terms from cancelling."""
    rng = np.random.default_rng(SEED)
    factors = (rng.choice([-1, 1], len(v)) * rng.uniform(0.8, 1, len(v)) for _ in range(PROBES))
    return np.array([times(v * factor) for factor in factors])
