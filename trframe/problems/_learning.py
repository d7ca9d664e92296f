"""The lasso and the support vector machine of Kouri (2022), and word counts."""

import gzip
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsymv

from ..core import Array, Matrix
from ..sets import BoxHyperplane, L1Ball
from ._base import Example, data_path


def lasso() -> Example:
    """House values from the nine factors of Pace and Barry (1997), with ‖Dx‖₁ ≤ 1.

    D scales the columns. The paper does not name the factors; these are those of its program.
    """
    table = np.loadtxt(data_path("learning", "houses.csv.gz"), delimiter=",")
    age, rooms, bedrooms, people, households, income, value = table[:, 2:].T
    ratios = age, rooms / people, bedrooms / people, people / households, households
    A, b = np.column_stack([np.vander(income, 4), *np.log(ratios)]), np.log(value)
    A *= (scales := 1 / np.abs(A).max(axis=0))

    def fun(x: Array) -> tuple[float, Array]:
        residual = A @ x - b
        return float(residual @ residual) / (2 * len(b)), residual @ A / len(b)

    return Example(
        fun,
        np.zeros(9),
        True,
        hessp=lambda x, v: (A @ v) @ A / len(b),
        constraints=L1Ball(1.0, scales),
    )


def phishing() -> tuple[Array, Array]:
    """One-hot features of unit length, and labels ±1."""
    table = np.loadtxt(data_path("learning", "phishing.csv.gz"), delimiter=",")
    columns = [column[:, None] == np.unique(column) for column in table[:, :-1].T]
    return np.hstack(columns) / np.sqrt(len(columns)), table[:, -1]


def svm(X: Array, y: Array, divisor: int = 0) -> Example:
    """The dual with the kernel tanh(xᵀy/divisor − 0.1). `facts["products"]` counts its products.

    The paper divides by the number of columns, which is the default; its program, by that of rows.
    """
    n, facts = len(y), {"products": 0}
    K = np.empty((n, n))
    for start in range(0, n, 256):  # symv reads one triangle, so the other is never written
        stop = min(start + 256, n)
        block = X[start:stop] @ X[:stop].T / (divisor or X.shape[1])
        block -= 0.1
        np.tanh(block, out=K[start:stop, :stop])

    def product(_: Any, v: Array) -> Array:
        facts["products"] += 1
        return y * dsymv(1.0, K.T, y * v)

    def fun(alpha: Array) -> tuple[float, Array]:
        gradient = product(alpha, alpha) - 1
        return float(alpha @ (gradient - 1)) / 2, gradient

    return Example(
        fun, np.zeros(n), True, hessp=product, constraints=BoxHyperplane(y, 0, 0, 1), facts=facts
    )


def word_counts() -> tuple[Matrix, list[str]]:
    """The KOS blog entries, one in each row, and the vocabulary."""
    with gzip.open(data_path("learning", "docword.kos.txt.gz"), "rt") as file:
        shape, _ = (int(next(file)), int(next(file))), next(file)
        document, word, count = np.loadtxt(file, dtype=int).T
    words = data_path("learning", "vocab.kos.txt").read_text().split()
    return sparse.csr_array((count.astype(float), (document - 1, word - 1)), shape=shape), words
