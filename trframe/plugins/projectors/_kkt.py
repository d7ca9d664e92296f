"""Projection by an augmented system."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._linalg.matrices import as_sparse
from ..._linalg.systems import SHIFT, factorized
from ...core import LinearSolver, RowSpace
from ...core._affine import EqualityProjector
from ...core._types import Array, LinearMap, Matrix, Vector
from ._scaled_rows import ScaledRows

_FILL, _LEAST_FILL = 10.0, 1e5  # a dense column's part of AAᵀ, over A's entries and at the least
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
    corner = S @ S.T + shift * sparse.eye_array(m)
    K = sparse.block_array([[corner, D], [D.T, -sparse.eye_array(len(padding))]], format="csr")
    solve = factorized(solver, K).solve
    return lambda r: solve(np.concatenate([r, padding]))[:m]


class _Augmented(ScaledRows):
    def __init__(self, backend: Any, like: Vector, A: Matrix, solver: LinearSolver) -> None:
        super().__init__(backend, like, A)
        self._solve = bordered_solver(solver, self.A, _SHIFT)

    def solve(self, r: Array) -> Array:
        return self._solve(r)
