"""What the projectors for sparse matrices and operators share."""

from abc import ABC
from typing import Any

from ...backends._rows import unit_rows
from ...core import Array, Matrix, RowSpace, Vector


class ScaledRows(RowSpace, ABC):
    """Holds a scaled copy of a sparse A, or scales an operator as it is applied."""

    def __init__(self, backend: Any, like: Vector, A: Matrix) -> None:
        super().__init__(backend, like)
        self.scales, self.A, self.times, self.transposed_times = unit_rows(backend, A, like)
        self._short = backend.row_backend

    def forward(self, v: Vector) -> Array:
        return self.times(v)

    def adjoint(self, y: Array) -> Vector:
        return self.transposed_times(y)
