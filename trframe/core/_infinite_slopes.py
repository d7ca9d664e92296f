"""Derivatives that are infinite on a bound, as those of √x are at zero."""

from typing import Any

import numpy as np
from scipy import sparse

from ._types import Array, Matrix

_STEEP = 1e3  # the stand-in for an infinite slope, beside the other slopes


class InfiniteSlopeGuard:
    """Puts a steep slope in place of an infinite one that holds a variable on its bound."""

    def __init__(self, box: Any) -> None:
        self.lower, self.upper = box.lower, box.upper
        self._signs: Array | None = None

    def finite_gradient(self, x: Array, gradient: Array) -> Array:
        signs = np.where(np.isinf(gradient), np.sign(gradient), 0.0)
        self._signs = signs = signs * self._holds(x, signs)
        steep = _STEEP * (np.abs(gradient[np.isfinite(gradient)]).max(initial=0.0) or 1.0)
        return np.where(signs != 0, steep * signs, gradient)

    def restored(self, x: Array, gradient: Array) -> Array:
        if self._signs is None:
            return gradient
        return np.where(self._holds(x, self._signs), np.copysign(np.inf, self._signs), gradient)

    def finite_hessian(self, x: Array, H: Matrix) -> Matrix:
        """H with zeros where it is not finite in the row or column of a variable on a bound."""
        is_sparse = getattr(H, "format", "") in ("csr", "csc", "coo", "dia")
        values = H.data if is_sparse else H
        if not isinstance(values, np.ndarray) or values.dtype.kind != "f":
            return H
        if np.count_nonzero(np.isfinite(values)) == values.size or H.shape != 2 * x.shape:
            return H
        held, entries = (x <= self.lower) | (x >= self.upper), sparse.coo_array(H, copy=True)
        entries.data[~np.isfinite(entries.data) & (held[entries.row] | held[entries.col])] = 0.0
        return entries.tocsr() if is_sparse else entries.toarray()

    def finite_product(self, x: Array, product: Array) -> Array:
        """A Hessian's product, with zeros where it is not finite for a variable on a bound."""
        return np.where(~np.isfinite(product) & ((x <= self.lower) | (x >= self.upper)), 0, product)

    def _holds(self, x: Array, signs: Array) -> Array:
        return ((signs > 0) & (x <= self.lower)) | ((signs < 0) & (x >= self.upper))
