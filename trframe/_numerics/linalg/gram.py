"""The upper triangle of JᵀJ, for many sparse J of one pattern."""

from typing import Any

import numpy as np
from scipy import sparse

from ...core import Array, Matrix
from .patterns import upper_triangle

_COMPILED_FROM = 200_000  # entries of J, from which a kernel repays the loading of numba


class Gram:
    """`pattern` is as a linear solver takes it. It holds the entries that happen to cancel too."""

    def __init__(self, J: Matrix) -> None:
        self._rows = J.indptr, J.indices
        numbered = sparse.csr_array((np.arange(1.0, J.nnz + 1), J.indices, J.indptr), J.shape)
        self._columns: Any = numbered.tocsc()
        self.pattern = upper_triangle(self._columns.T @ numbered)
        self._places = self._columns.data.astype(J.indptr.dtype) - 1

    def fits(self, J: Matrix) -> bool:
        return all(map(np.array_equal, self._rows, (J.indptr, J.indices)))

    def values(self, J: Matrix, units: Array) -> Array:
        """Return the pattern's data for the Gram matrix of J·diag(units). J is sorted CSR."""
        pattern, columns, data = self.pattern, self._columns, J.data * units.take(J.indices)
        if J.nnz < _COMPILED_FROM:
            J = sparse.csr_array((data, J.indices, J.indptr), J.shape)
            majors = np.repeat(np.arange(J.shape[1]), np.diff(pattern.indptr))
            return (J.T @ J)[pattern.indices, majors]
        from .gram_kernel import upper_products

        indices = J.indptr, J.indices, columns.indptr, columns.indices, self._places
        # Unsigned indices spare numba's test for negative ones.
        unsigned = (v.view(f"u{v.itemsize}") for v in (*indices, pattern.indptr, pattern.indices))
        return upper_products(data, *unsigned)
