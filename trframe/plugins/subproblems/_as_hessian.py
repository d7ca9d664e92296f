"""A model in the form that the solvers of quadratic programs take."""

from typing import Any

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import diagonal_matrix, rows_matrix
from ..._numerics.linalg.quasidefinite import Hessian


def as_hessian(model: Any, capabilities: frozenset[str], dense_up_to: int = 0) -> Hessian:
    """Return S + WᵀCW. Up to `dense_up_to` variables, a compact model is made one matrix."""
    backend, x = model.backend, model.point.x
    if {"compact", "positive-definite"} <= capabilities and backend.size(x) > dense_up_to:
        S = diagonal_matrix(backend, 0.0 * x + float(model.scale))
        if not model.rows:
            return Hessian(S)
        return Hessian(S, rows_matrix(backend, model.block[: model.rows, :]), model.middle())
    if parts := model.structure():
        return Hessian(*parts)
    n = len(x)
    return Hessian(model.matrix() if n <= dense_up_to else _sparse_matrix(model, n))


def _sparse_matrix(model: Any, n: int) -> Any:
    """The model's matrix, gathered a column at a time so that a sparse one stays small."""
    if (B := model.explicit()) is not None:
        return B
    columns = (sparse.csr_array(model.product(np.eye(1, n, i)[0])[None]) for i in range(n))
    B = sparse.vstack(list(columns), format="csr")
    return (B + B.T) / 2
