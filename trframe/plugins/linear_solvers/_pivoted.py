"""Sparse LDLᵀ with pivots of order one and two, by feral."""

import threading
import weakref
from typing import Any

import numpy as np
from scipy import sparse

from ...core import Array, Breakdown, Factorization, Inertia, Matrix

_THRESHOLD = 1e-4  # the least pivot over its column; with the default 1e-8, solves lose all digits


class _Solvers(threading.local):
    """Each of feral's solvers may be used, and dropped, only by the thread that has made it."""

    def __init__(self) -> None:
        self.by_owner: dict[weakref.ref[Pivoted], tuple[Any, Any, Array | None]] = {}
        """The solver, its matrix, and the values that it has factorized."""

    def drop(self, owner: "weakref.ref[Pivoted]") -> None:
        self.by_owner.pop(owner, None)


_SOLVERS = _Solvers()


class Pivoted(Factorization):
    """A thread that solves with another thread's factorization first repeats it for itself."""

    _is_pivoted = True
    _values: Array = np.empty(0)

    def __init__(self, pattern: Matrix) -> None:
        # It takes the lower triangle by columns, which is ours by rows.
        places = np.arange(pattern.nnz)
        lower = sparse.csc_array((places, pattern.indices, pattern.indptr), pattern.shape).tocsr()
        self._structure = lower.indptr.astype(np.int64), lower.indices.astype(np.int64)
        self._places, self._key = lower.data, weakref.ref(self, _SOLVERS.drop)

    def factorize(self, values: Array) -> None:
        if not np.isfinite(values).all():
            raise Breakdown("Pivoted LDLᵀ failed: an entry is not finite")
        # `_solver` does not factorize the same array twice, so equal values keep the old one.
        if not np.array_equal(values := values.take(self._places), self._values):
            self._values = values
        self._solver()

    def _solver(self) -> Any:
        """Return this thread's solver, with the factors of the latest values."""
        import feral

        held = _SOLVERS.by_owner
        solver, matrix, factorized = held.get(self._key, (None, None, None))
        if factorized is self._values:
            return solver
        if solver is None:
            for owner in [owner for owner in list(held) if owner() is None]:
                _SOLVERS.drop(owner)  # it has ended in another thread
            # Its automatic scaling was far less accurate on the matrices of interior methods.
            settings = {"ordering": "amd", "scaling": "infnorm", "pivot_threshold": _THRESHOLD}
            solver = feral.Solver(parallel=False, **settings)
            matrix = feral.CscMatrix(len(self._structure[0]) - 1, *self._structure, self._values)
        held[self._key] = solver, matrix, self._values
        matrix.set_values(self._values)
        try:
            status, inertia = solver.factor(matrix)
        except feral.FeralError as error:
            cause = str(error)
        else:
            cause = "the matrix is singular" * bool(status or inertia.n_zero)
        if cause:
            held[self._key] = solver, matrix, None
            del solver, matrix  # the traceback may reach another thread
            raise Breakdown(f"Pivoted LDLᵀ failed: {cause}")
        self._inertia = Inertia(inertia.n_pos, inertia.n_neg)
        return solver

    def solve(self, rhs: Array) -> Array:
        return self._solver().solve(np.ascontiguousarray(rhs, float))

    def inertia(self) -> Inertia:
        return self._inertia
