"""The symmetric systems that occur, in terms of any linear solver."""

import numpy as np
from scipy import sparse

from ...core import Factorization, LinearMap, LinearSolver, Matrix, check_time
from .matrices import dense, reciprocal, scaled
from .patterns import full_pattern, packed, upper_triangle
from .regularisation import least_shift, rising

SHIFT = 1e-14
"""Keeps dependent unit rows from giving zero pivots. Refinement removes its effect on others."""
_GROWTH = 100  # of the shift, after a zero pivot
_LARGEST_SHIFT = 1e-6  # beyond that, refinement would hardly converge
_FLAT = 1e-10  # beside the largest entry, less negative curvature counts as round-off
_CORNER = 100 * SHIFT  # a dense column is eliminated late, so its rows' pivots rest on this alone


def factorized(solver: LinearSolver, K: Matrix, shift: float = 0.0) -> Factorization:
    """Return the factorization of K + shift·I, for a dense or sparse K."""
    if sparse.issparse(K):
        pattern = upper_triangle(K, shift)
        values = pattern.data
    else:
        pattern, values = full_pattern(len(K)), packed(K)
        if shift:
            values[pattern.indptr[1:] - 1] += shift
    check_time()
    factors = solver.analyse(pattern)
    factors.factorize(values)
    return factors


def shifted_solver(solver: LinearSolver, K: Matrix, shift: float = SHIFT) -> LinearMap:
    """r ↦ (K + shift·I)⁻¹r for a semidefinite K whose diagonal entries are about one."""
    found: list[Factorization] = []
    shifts = rising(shift, _GROWTH, _LARGEST_SHIFT)
    least_shift(lambda shift: found.append(factorized(solver, K, shift)), shifts)
    return found[0].solve


def definite_solver(solver: LinearSolver, M: Matrix, shift: float = 0.0) -> LinearMap:
    """r ↦ (M + shift·I)⁻¹r. Raises LinAlgError if that is seen not to be positive definite."""
    if not (M.diagonal() + shift > 0).all():
        raise np.linalg.LinAlgError("it has a diagonal entry that is not positive")
    factors = factorized(solver, M, shift)
    if has_inertia(solver, factors) and factors.inertia().positive < M.shape[0]:
        raise np.linalg.LinAlgError("it has a pivot that is not positive")
    return factors.solve


def has_inertia(solver: LinearSolver, factors: Factorization) -> bool:
    return "inertia" in solver.provides and not is_iterative(factors)


def is_iterative(factors: Factorization) -> bool:
    return getattr(factors, "_iterates", False)


def saddle_factors(
    solver: LinearSolver, M: Matrix, A: Matrix, corner: float = 0.0
) -> Factorization:
    """Factorize [[M, Aᵀ], [A, −corner·I]], where M has a unit diagonal and A has unit rows.

    A corner of zero is replaced by a tiny one.
    """
    corner = corner or _CORNER * ("matrix-free" not in solver.provides)
    blocks = [[M, A.T], [A, -corner * sparse.eye_array(A.shape[0])]]
    return factorized(solver, sparse.block_array(blocks, format="csr"))


def is_semidefinite(solver: LinearSolver, P: Matrix) -> bool:
    """Judge P scaled to a unit diagonal, so that the units of the variables do not matter."""
    P = dense(P) if hasattr(P, "matvec") else P
    diagonal, sums = P.diagonal(), abs(P) @ np.ones(P.shape[0])
    if (sums <= 2 * diagonal).all():  # Gershgorin's discs show it
        return True
    units = reciprocal(np.sqrt(np.where(diagonal > 0, diagonal, _FLAT * sums)))
    try:
        definite_solver(solver, scaled(P, units, units), _FLAT)
    except np.linalg.LinAlgError:
        return False
    return True
