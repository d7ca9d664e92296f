"""The user's inner product of the variables."""

from abc import ABC, abstractmethod

from ._types import Array, Matrix


class InnerProduct(ABC):
    """⟨u, v⟩ = uᵀMv, from the options `M` and `M_inv`."""

    matrix: Matrix | None
    """M, if it is at hand as a dense or sparse matrix."""
    diagonal: Array | None
    """M's diagonal, if it has no other entries and the feasible set can be scaled by it."""
    size: float
    """A typical eigenvalue."""

    @abstractmethod
    def times(self, v: Array) -> Array:
        """Return Mv."""

    @abstractmethod
    def solve(self, r: Array) -> Array:
        """Return M⁻¹r."""
