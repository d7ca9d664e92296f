"""The user's inner product, from whichever of M and its inverse they have given."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...core import HALF_DIGITS, Array, InnerProduct, LinearMap, Matrix
from ...core._types import SEED
from ..linalg.matrices import dense, multiplier
from .metric import SMALL, Solves, inverse_of


class GivenInnerProduct(InnerProduct):
    """`may_scale` says whether the feasible set can be written in the variables √M·x."""

    def __init__(self, solves: Solves, n: int, M: Matrix, M_inv: Matrix, may_scale: bool) -> None:
        self._solves, self._n, self._given = solves, n, (M, M_inv)
        name, given = ("M_inv", M_inv) if M is None else ("M", M)
        entries = given @ np.ones(n)
        self._probe = v = np.random.default_rng(SEED).uniform(-1.0, 1.0, n)
        self._is_diagonal = _is_diagonal(given, entries, v)
        if self._is_diagonal and not ((entries > 0) & (entries < np.inf)).all():
            raise ValueError(f"{name} is not positive definite: its diagonal has {entries.min()}.")
        if self._is_diagonal:
            entries = 1 / entries if M is None else entries
            self._given = sparse.diags_array(entries), sparse.diags_array(1 / entries)
        self.diagonal = entries if self._is_diagonal and may_scale else None

    @cached_property
    def matrix(self) -> Matrix | None:  # type: ignore[override]
        M, n = self._given[0], self._n
        if M is not None and not hasattr(M, "matvec"):
            return M
        if n > SMALL:
            return None
        found = dense(M) if M is not None else np.array([self.times(e) for e in np.eye(n)])
        return (found + found.T) / 2

    @cached_property
    def size(self) -> float:  # type: ignore[override]
        v = self._probe
        return float(v @ self.times(v) / (v @ v))

    @cached_property
    def _maps(self) -> tuple[LinearMap, LinearMap]:
        """The products with M and with M⁻¹."""
        (M, M_inv), solves, n = self._given, self._solves, self._n
        solve = inverse_of(solves, n, M, "M") if M_inv is None else multiplier(M_inv)
        return inverse_of(solves, n, M_inv, "M_inv") if M is None else multiplier(M), solve

    def times(self, v: Array) -> Array:
        return self._maps[0](v)

    def solve(self, r: Array) -> Array:
        return self._maps[1](r)


def _is_diagonal(M: Any, row_sums: Array, v: Array) -> bool:
    if hasattr(M, "matvec"):
        return bool((np.abs(M @ v - row_sums * v) <= HALF_DIGITS**1.5 * np.abs(row_sums)).all())
    count = M.count_nonzero() if sparse.issparse(M) else np.count_nonzero(M)
    return bool(count == np.count_nonzero(M.diagonal()))
