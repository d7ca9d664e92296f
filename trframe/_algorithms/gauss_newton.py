"""The linear least-squares problem at one point of a fit."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import svd
from scipy.linalg.lapack import dgesdd
from scipy.sparse.linalg import LinearOperator, cg

from .._linalg.gram import Gram
from .._linalg.matrices import scaled
from ..core import Breakdown, Factorization, LinearSolver
from ..core._interrupts import check_time
from ..core._types import SEED, Array, LinearMap, Matrix

LEAST_SHIFT = 1e-11
"""With unit columns: enough for a sparse factorization of JᵀJ where J lacks full rank."""
_PROBES = 8  # products with Jᵀ that estimate the lengths of an operator's columns
_RAISE = 100


class Fit:
    """Near x the cost changes as ½‖r + Js‖² does. A robust loss has weighted both r and J."""

    def __init__(self, x: Array, r: Array, J: Matrix, gradient: Array) -> None:
        self.x, self.r, self.J, self.gradient = x, r, J, gradient
        self.is_dense = isinstance(J, np.ndarray)

    @cached_property
    def norms(self) -> Array:
        """Of the columns."""
        J = self.J
        if self.is_dense:
            return np.sqrt(np.einsum("ij,ij->j", J, J))
        if sparse.issparse(J):
            return np.sqrt(np.bincount(J.indices, J.data**2, J.shape[1]))
        probes = np.random.default_rng(SEED).standard_normal((_PROBES, J.shape[0]))
        return np.sqrt(np.mean([J.rmatvec(z) ** 2 for z in probes], axis=0))

    @cached_property
    def gram(self) -> Matrix:
        """JᵀJ, in the form that J has."""
        return self.J.T.tocsr() @ self.J if sparse.issparse(self.J) else self.J.T @ self.J

    def roundoff(self, precision: float) -> float:
        """The length of the error in r, from the sizes of the terms that it is made of."""
        terms = self.norms * self.x
        return precision * float(terms @ terms + self.r @ self.r) ** 0.5


class Singular(NamedTuple):
    """J·diag(units) = U·diag(values)·basisᵀ. A variable whose unit is zero is held fixed."""

    U: Array
    values: Array
    basis: Array

    @classmethod
    def of(cls, J: Array, units: Array) -> "Singular":
        free = np.flatnonzero(units)
        if not len(free):
            return cls(np.empty((len(J), 0)), np.empty(0), np.empty((len(units), 0)))
        is_whole = len(free) == len(units)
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
        values = self._gram.values(scaled(fit.J, np.ones(len(fit.r)), units))
        diagonal = values[places := self._gram.pattern.indptr[1:] - 1] + (units == 0)
        while True:
            check_time()
            values[places] = diagonal + shift
            try:
                self._factors.factorize(values)
                return self._factors.solve
            except Breakdown:
                if not shift < 1:
                    raise
                shift *= _RAISE

    @staticmethod
    def _by_products(fit: Fit, units: Array, shift: float, accuracy: float) -> LinearMap:
        def product(v: Array) -> Array:
            check_time()
            return units * fit.J.rmatvec(fit.J.matvec(units * v)) + shift * v

        H = LinearOperator((len(units),) * 2, product, dtype=float)
        return lambda b: cg(H, b, rtol=accuracy)[0]
