"""Sparse factorizations on dense kernels."""

from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.linalg.ldl import tree_by_trial
from ..._numerics.linalg.ordering import best_order
from ...core import Array, Factorization, LinearSolver, Matrix


@dataclass(frozen=True)
class Supernodal(LinearSolver):
    """For sparse matrices with heavy fill: LDLᵀ by dense panels, without pivoting.

    It loads numba, which takes about a second. See Ng and Peyton (1993).
    """

    name: ClassVar[str] = "supernodal"

    def analyse(self, pattern: Matrix) -> Factorization:
        return self._analyse_in_pairs(pattern, None)

    def _analyse_in_pairs(self, pattern: Matrix, partners: Array | None) -> Factorization:
        found = best_order(pattern, partners)
        return in_order(pattern, found.order if found else tree_by_trial(pattern)[0])


def in_order(pattern: Matrix, order: Array) -> Factorization:
    from ..._numerics.linalg import supernodal

    return supernodal.Supernodal(pattern, order.astype("int64", copy=False))
