"""The linear least-squares problem at one point of a fit."""

from contextlib import nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import svd
from scipy.linalg.lapack import dgeqrf, dgesdd
from scipy.sparse.linalg import LinearOperator, cg

from ...core import Factorization, LinearSolver, check_time
from ...core._types import SEED, Array, LinearMap, Matrix
from ..linalg.gram import Gram
from ..linalg.regularisation import least_shift, rising
from ..linalg.threads import serial_blas
from ..linalg.vectors import norm

LEAST_SHIFT = 1e-11
"""With unit columns: enough for a sparse factorization of JᵀJ where J lacks full rank."""
_PROBES = 8  # products with Jᵀ that estimate the lengths of an operator's columns
_RAISE = 100
_TALL = 1000  # the entries of J from which a QR repays its call
_NARROW = 64  # the columns of J up to which its QR is kept on one thread
_THREADED = 8000  # the entries of J from which limiting the threads repays its cost
_BLOCK = 64  # LAPACK's workspace for each column


class Fit:
    """Near x the cost changes as ½‖r + Js‖² does. A robust loss has weighted both r and J."""

    def __init__(self, x: Array, r: Array, J: Matrix, gradient: Array) -> None:
        self.x, self.r, self.J, self.gradient = x, r, J, gradient
        self.is_dense, self.length = isinstance(J, np.ndarray), norm(r)
        self.norms = _column_norms(J)
        self.terms = norm(self.norms * x)
        """The size of what the parameters contribute to the residuals."""

    @cached_property
    def compact(self) -> tuple[Array, Matrix]:
        """A pair (r, J) of the same minimisers and curvature. A tall J becomes its triangle."""
        m, n = self.J.shape
        if not self.is_dense or m < 2 * n or m * n < _TALL:
            return self.r, self.J
        both = np.empty((m, n + 1), order="F")
        both[:, :n], both[:, n] = self.J, self.r
        # After the QR, SciPy's idle BLAS threads would spin and slow NumPy's products with J.
        with serial_blas() if n <= _NARROW and m * n > _THREADED else nullcontext():
            triangle = np.triu(dgeqrf(both, lwork=_BLOCK * (n + 1), overwrite_a=True)[0][:n])
        return triangle[:, n], triangle[:, :n]

    @cached_property
    def gram(self) -> Matrix:
        """JᵀJ, in the form that J has."""
        return self.J.T.tocsr() @ self.J if sparse.issparse(self.J) else self.J.T @ self.J


def _column_norms(J: Matrix) -> Array:
    if isinstance(J, np.ndarray):
        return np.sqrt(np.einsum("ij,ij->j", J, J))
    if sparse.issparse(J):
        return np.sqrt(np.bincount(J.indices, J.data**2, J.shape[1]))
    probes = np.random.default_rng(SEED).standard_normal((_PROBES, J.shape[0]))
    return np.sqrt(np.mean([J.rmatvec(z) ** 2 for z in probes], axis=0))


class Singular(NamedTuple):
    """J·diag(units) = U·diag(values)·basisᵀ. A variable whose unit is zero is held fixed."""

    U: Array
    values: Array
    basis: Array

    @classmethod
    def of(cls, J: Array, units: Array) -> "Singular":
        if not (count := np.count_nonzero(units)):
            return cls(np.empty((len(J), 0)), np.empty(0), np.empty((len(units), 0)))
        is_whole, free = count == len(units), units != 0
        A = J * units if is_whole else J[:, free] * units[free]
        U, values, Vt, failed = dgesdd(A, full_matrices=False)
        if failed:
            U, values, Vt = svd(A, full_matrices=False, lapack_driver="gesvd")
        if is_whole:
            return cls(U, values, Vt.T)
        basis = np.zeros((len(units), len(values)))
        basis[free] = Vt.T
        return cls(U, values, basis)


class NormalEquations:
    """Solves with the scaled JᵀJ + shift·I. A sparse pattern is analysed once, while it stays."""

    def __init__(self, solver: LinearSolver) -> None:
        self.solver = solver
        self._gram: Gram | None = None
        self._factors: Factorization

    def inverse(self, fit: Fit, units: Array, shift: float, accuracy: float) -> LinearMap:
        """It lasts until the next call. Only an operator has use for the `accuracy`."""
        if not sparse.issparse(fit.J):
            return self._by_products(fit, units, shift, accuracy)
        if not (self._gram and self._gram.fits(fit.J)):
            self._gram = Gram(fit.J)
            self._factors = self.solver.analyse(self._gram.pattern)
        values = self._gram.values(fit.J, units)
        diagonal = values[places := self._gram.pattern.indptr[1:] - 1] + (units == 0)

        def factorize(shift: float) -> None:
            check_time()
            values[places] = diagonal + shift
            self._factors.factorize(values)

        least_shift(factorize, rising(shift, _RAISE, 1.0))
        return self._factors.solve

    @staticmethod
    def _by_products(fit: Fit, units: Array, shift: float, accuracy: float) -> LinearMap:
        def product(v: Array) -> Array:
            check_time()
            return units * fit.J.rmatvec(fit.J.matvec(units * v)) + shift * v

        H = LinearOperator((len(units),) * 2, product, dtype=float)
        return lambda b: cg(H, b, rtol=accuracy)[0]
