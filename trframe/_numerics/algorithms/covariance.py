"""A covariance that is used only through products and small blocks."""

from typing import Any

import numpy as np
from scipy import sparse

from ...core import HALF_DIGITS, Array
from ..linalg.matrices import as_matrix, check_symmetric, dense


class Covariance:
    """The given or sample covariance, less the terms xaᵀ + axᵀ that deflation has taken out."""

    def __init__(self, data: Any, covariance: Any) -> None:
        if (data is None) == (covariance is None):
            raise ValueError("Pass either data or covariance.")
        self.removed: list[tuple[Array, Array]] = []
        self.C: Any = None
        if covariance is not None:
            self.C = as_matrix(covariance, "covariance")
            self.C = dense(self.C) if hasattr(self.C, "matvec") else self.C
            if self.C.shape[0] != self.C.shape[1]:
                raise ValueError(f"covariance must be square, not of the shape {self.C.shape}.")
            check_symmetric(self.C, "covariance", HALF_DIGITS)
            self.diagonal = np.array(self.C.diagonal())
            return
        X = as_matrix(data, "data")
        if hasattr(X, "matvec") or X.shape[0] < 2:
            raise ValueError("data must be a dense or sparse matrix of at least two rows.")
        self.count, self.mean = X.shape[0], np.asarray(X.mean(axis=0)).ravel()
        if sparse.issparse(X):  # centring would fill it in
            self.X = X.tocsc()
        else:
            self.X, self.mean = X - self.mean, 0 * self.mean
        self.diagonal = self._centred((self.X * self.X).sum(axis=0), self.mean**2)

    def _centred(self, moment: Array, mean_term: Array) -> Array:
        return (moment - self.count * mean_term) / (self.count - 1)

    def product(self, v: Array) -> Array:
        if self.C is None:
            total = self._centred(self.X.T @ (self.X @ v), self.mean * (self.mean @ v))
        else:
            total = self.C @ v
        return total - sum(x * (a @ v) + a * (x @ v) for x, a in self.removed)

    def block(self, S: Array) -> Array:
        if self.C is None:
            columns = self.X[:, S]
            total = self._centred(dense(columns.T @ columns), np.outer(self.mean[S], self.mean[S]))
        else:
            total = dense(self.C[np.ix_(S, S)])
        return total - sum(np.outer(x[S], a[S]) + np.outer(a[S], x[S]) for x, a in self.removed)

    def deflate(self, x: Array) -> None:
        """Project the unit vector x out of the data."""
        product = self.product(x)
        a = product - (x @ product) / 2 * x
        self.removed.append((x, a))
        self.diagonal = self.diagonal - 2 * x * a
