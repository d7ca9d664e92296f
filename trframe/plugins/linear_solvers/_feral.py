"""Sparse factorizations that pivot."""

from dataclasses import dataclass
from typing import ClassVar

from ...core import Factorization, LinearSolver, Matrix
from ._pivoted import Pivoted


@dataclass(frozen=True)
class Feral(LinearSolver):
    """For sparse matrices that are badly scaled or nearly singular: LDLᵀ with threshold pivoting.

    It is the multifrontal method of the library feral, and costs a few times as much as `qdldl`.
    """

    name: ClassVar[str] = "feral"

    def analyse(self, pattern: Matrix) -> Factorization:
        return Pivoted(pattern)
