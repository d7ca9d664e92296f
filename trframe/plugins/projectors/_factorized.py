"""A factorization that outlives a run."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ...core import (
    Affine,
    Equalities,
    EqualityProjector,
    LinearSolver,
    Matrix,
    Problem,
    Region,
    RowSpace,
    Run,
    Vector,
)


@dataclass(frozen=True)
class Factorized(EqualityProjector):
    """A projector for one matrix, whose factorization every run shares."""

    name: ClassVar[str] = "factorized"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    _A: Any = field(default=None, repr=False, compare=False)
    _maker: Any = None
    _space: Any = field(default=None, repr=False, compare=False)

    def to_config(self) -> str | dict[str, Any]:
        return self._maker.to_config()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_space": None}  # factors do not pickle, so they are made again

    def refusal(self, problem: Problem) -> str | None:
        if isinstance(problem.feasible, Equalities) and _same(problem.feasible.A, self._A):
            return None
        return "it holds the factorization of another matrix"

    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        if self._space is None:
            object.__setattr__(
                self, "_space", self._maker.factorize(self._A, backend, like, solver)
            )
        return self._space

    def start(self, run: Run) -> Region:
        space = self.factorize(self._A, run.backend, run.problem.x0, run.linear_solver)
        return Affine(run.backend, space, run.problem.feasible, run.options.ctol)


def _same(A: Matrix, B: Matrix) -> bool:
    if A is B or A.shape != B.shape or hasattr(A, "matvec") or hasattr(B, "matvec"):
        return A is B
    if sparse.issparse(A) or sparse.issparse(B):
        return not (sparse.csr_array(A) != sparse.csr_array(B)).nnz
    return np.array_equal(A, B)
