"""What the projectors for sparse matrices and operators share."""

from abc import ABC
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ..._linalg.matrices import reciprocal, row_norms, scaled
from ...core import RowSpace
from ...core._types import Array, Matrix, Vector

_PROBES = 16  # random products, which give the rows' lengths to about a fifth


class ScaledRows(RowSpace, ABC):
    """Holds a scaled copy of a sparse A, or scales an operator as it is applied."""

    def __init__(self, backend: Any, like: Vector, A: Matrix) -> None:
        super().__init__(backend, like)
        if isinstance(A, LinearOperator):
            probes = (A @ backend.to_host(backend.random(like, 10 + i)) for i in range(_PROBES))
            self.scales = scales = reciprocal(
                np.sqrt(sum(backend.add_up(p) ** 2 for p in probes) / _PROBES)
            )
            self.A = LinearOperator(
                A.shape,
                lambda v: scales * (A @ v),
                lambda y: A.T @ (scales * y),
                dtype=float,
            )
        else:
            self.scales = reciprocal(np.sqrt(backend.add_up(row_norms(A) ** 2)))
            self.A = scaled(A, self.scales)
        self.times, self.transposed_times = backend.operator(self.A, like)

    def forward(self, v: Vector) -> Array:
        return self.backend.to_host(self.times(v))

    def adjoint(self, y: Array) -> Vector:
        return self.transposed_times(self.backend.upload(y, self.like))
