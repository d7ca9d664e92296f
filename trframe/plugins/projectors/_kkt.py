"""Projection by an augmented system."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import as_sparse
from ..._numerics.linalg.systems import SHIFT, saddle_factors
from ...core import Array, EqualityProjector, LinearMap, LinearSolver, Matrix, RowSpace, Vector
from ._scaled_rows import ScaledRows

_FILL = 10.0  # a dense column's entries in AAᵀ over those of A
_LEAST_FILL = 1e5  # the fewest entries that it puts into AAᵀ
_SHIFT = 10 * SHIFT  # the rows' sparse parts are shorter than one


@dataclass(frozen=True)
class Kkt(EqualityProjector):
    """For sparse equalities with some dense columns, which would make AAᵀ dense.

    It factorizes the augmented system [[I, Aᵀ], [A, 0]] with the sparse columns eliminated,
    so each dense column adds one unknown. `solve_trs` uses the whole system, with M in place of
    I, for a norm ‖·‖_M.
    """

    name: ClassVar[str] = "kkt"
    requires: ClassVar[frozenset[str]] = frozenset({"host", "linear-solve"})

    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        return _Augmented(backend, like, as_sparse(A), solver)


def dense_columns(A: Matrix) -> Array:
    """Marks the columns that alone would put far more into AAᵀ than all of A holds."""
    counts = np.bincount(A.tocsr().indices, minlength=A.shape[1]).astype(float)
    return counts**2 > max(_FILL * A.nnz, _LEAST_FILL)


def bordered_solver(solver: LinearSolver, A: Matrix, shift: float) -> LinearMap:
    """r ↦ (AAᵀ + shift·I)⁻¹r, with the dense columns kept as a border."""
    heavy, m = dense_columns(A), A.shape[0]
    S, D = A[:, ~heavy], A[:, heavy]
    padding = np.zeros(D.shape[1])
    solve = saddle_factors(solver, S @ S.T + shift * sparse.eye_array(m), D.T, 1.0).solve
    return lambda r: solve(np.concatenate([r, padding]))[:m]


class _Augmented(ScaledRows):
    def __init__(self, backend: Any, like: Vector, A: Matrix, solver: LinearSolver) -> None:
        super().__init__(backend, like, A)
        self._solve = bordered_solver(solver, self.A, _SHIFT)

    def solve(self, r: Array) -> Array:
        return self._solve(r)
