"""Solves by the linear solver, unless that is `auto` and a plugin's backend has its own."""

from functools import partial
from typing import Any

from scipy import sparse

from .._numerics.linalg import systems
from ..core import EPS, LinearMap, LinearSolver, Matrix
from ._numpy import NumpyBackend


def normal_solver(backend: Any, solver: LinearSolver, A: Matrix) -> LinearMap:
    if _defers(solver, backend, "normal_solver"):
        return backend.normal_solver(A)
    return systems.shifted_solver(solver, backend.add_up(A @ A.T))


def definite_solver(backend: Any, solver: LinearSolver, M: Matrix) -> LinearMap:
    if sparse.issparse(M) and _defers(solver, backend, "definite_solver"):
        return backend.definite_solver(M)
    return systems.definite_solver(solver, M)


def saddle_solver(
    backend: Any, solver: LinearSolver, M: Matrix, A: Matrix, tolerance: float
) -> tuple[LinearMap, float]:
    """Also the relative residual below which refining gains nothing.

    An iterative solver stops at the `tolerance`, and a direct one does what it can.
    """
    if _defers(solver, backend, "saddle_solver"):
        return backend.saddle_solver(M, A), 5 * EPS
    if not systems.is_iterative(factors := systems.saddle_factors(solver, M, A)):
        return factors.solve, 5 * EPS
    tolerance = max(tolerance, getattr(solver, "tolerance", 0.0))
    return partial(factors._solve_to, tolerance=tolerance), 2 * tolerance


def is_matrix_free(backend: Any, solver: LinearSolver) -> bool:
    return "matrix-free" in (backend if solver._is_automatic else solver).provides


def _defers(solver: LinearSolver, backend: Any, method: str) -> bool:
    built_in = getattr(NumpyBackend, method)
    return solver._is_automatic and getattr(type(backend), method, built_in) is not built_in
