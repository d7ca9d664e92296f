"""Solves by the linear solver, unless that is `auto` and a plugin's backend has its own."""

from typing import Any

from scipy import sparse

from .._linalg import systems
from ..core import LinearSolver
from ..core._types import LinearMap, Matrix
from ._numpy import NumpyBackend


def normal_solver(backend: Any, solver: LinearSolver, A: Matrix) -> LinearMap:
    if _defers(solver, backend, "normal_solver"):
        return backend.normal_solver(A)
    return systems.shifted_solver(solver, backend.add_up(A @ A.T))


def definite_solver(backend: Any, solver: LinearSolver, M: Matrix) -> LinearMap:
    if sparse.issparse(M) and _defers(solver, backend, "definite_solver"):
        return backend.definite_solver(M)
    return systems.definite_solver(solver, M)


def saddle_solver(backend: Any, solver: LinearSolver, M: Matrix, A: Matrix) -> LinearMap:
    if _defers(solver, backend, "saddle_solver"):
        return backend.saddle_solver(M, A)
    return systems.saddle_solver(solver, M, A)


def is_matrix_free(backend: Any, solver: LinearSolver) -> bool:
    return "matrix-free" in (backend if solver.name == "auto" else solver).provides


def _defers(solver: LinearSolver, backend: Any, method: str) -> bool:
    built_in = getattr(NumpyBackend, method)
    return solver.name == "auto" and getattr(type(backend), method, built_in) is not built_in
