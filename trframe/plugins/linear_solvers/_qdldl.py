"""Sparse factorizations, a column at a time."""

from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.linalg.ordering import best_order, light_factors
from ...core import Array, Factorization, LinearSolver, Matrix


@dataclass(frozen=True)
class Qdldl(LinearSolver):
    """For sparse matrices with light fill: LDLᵀ in a fill-reducing order, without pivoting.

    It is the library of Stellato, Banjac, Goulart, Bemporad and Boyd (2020).
    """

    name: ClassVar[str] = "qdldl"

    def analyse(self, pattern: Matrix) -> Factorization:
        return self._analyse_in_pairs(pattern, None)

    def _analyse_in_pairs(self, pattern: Matrix, partners: Array | None) -> Factorization:
        return light_factors(pattern, best_order(pattern, partners))
