"""Sparse factorizations, a column at a time."""

from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.linalg.ordering import light_factors, minimum_degree
from ...core import Factorization, LinearSolver, Matrix


@dataclass(frozen=True)
class Qdldl(LinearSolver):
    """For sparse matrices with light fill: LDLᵀ in the minimum degree order, without pivoting.

    It is the library of Stellato, Banjac, Goulart, Bemporad and Boyd (2020).
    """

    name: ClassVar[str] = "qdldl"

    def analyse(self, pattern: Matrix) -> Factorization:
        return light_factors(pattern, minimum_degree(pattern))
