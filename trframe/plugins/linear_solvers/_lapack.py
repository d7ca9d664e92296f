"""Dense factorizations."""

from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.linalg.dense import Dense
from ...core import Factorization, LinearSolver, Matrix


@dataclass(frozen=True)
class Lapack(LinearSolver):
    """For small or full matrices: Cholesky, or the pivoted LDLᵀ of Bunch and Kaufman (1977).

    A factorization costs n³/6 multiplications, and n² numbers of memory.
    """

    name: ClassVar[str] = "lapack"

    def analyse(self, pattern: Matrix) -> Factorization:
        return Dense(pattern)
