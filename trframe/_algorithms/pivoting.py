"""The projection onto a dense polyhedron, by block principal pivoting on its dual.

Each round projects onto the rows that are guessed to bind, and corrects the whole guess (Júdice
and Pires, 1994). That usually ends in about ten Cholesky factorizations, but need not end at all.
"""

import numpy as np

from .._linalg.systems import definite_solver
from ..core import LinearSolver
from ..core._types import Array

_PATIENCE = 4  # rounds with no fewer changes than before, which is how cycling shows
_ROUNDOFF = 1e-13  # in a unit row's value, relative to x
_ROUNDS = 25  # by then, an interior-point solve would have been cheaper


def project_by_pivoting(
    A: Array, lb: Array, ub: Array, x: Array, solver: LinearSolver
) -> Array | None:
    """The point nearest to x with lb ≤ Ax ≤ ub, for rows of unit length. None if it gave up."""
    gram, values, n = A @ A.T, A @ x, len(x)
    sides, y, fewest, patience = np.zeros(len(A), int), np.zeros(len(A)), np.inf, 0
    point, now = x, values
    for _ in range(_ROUNDS):
        outside = now - np.clip(now, lb, ub)
        noise = _ROUNDOFF * max(np.abs(point).max(), np.abs(x).max())
        leaving = (sides * y < 0) & (lb < ub)
        entering = np.flatnonzero((sides == 0) & (np.abs(outside) > noise))
        changes = len(entering) + leaving.sum()
        if not changes:
            return point if np.abs(outside).max() <= noise else None
        fewest, patience = (changes, 0) if changes < fewest else (fewest, patience + 1)
        sides[leaving] = 0
        # Near n rows are nearly dependent, and would throw the next point far away.
        room = (n - np.count_nonzero(sides) + 1) // 2
        entering = entering[np.argsort(-np.abs(outside[entering]))[:room]]
        sides[entering] = np.sign(outside[entering])
        held = np.flatnonzero(sides)
        if patience > _PATIENCE or not len(held):
            return None
        try:
            solve = definite_solver(solver, gram[held][:, held].T)
        except np.linalg.LinAlgError:
            return None
        target, point, now = np.where(sides > 0, ub, lb)[held], x, values
        y[:] = 0.0
        for _ in range(2):  # the second pass wins back what the normal equations lose
            y[held] += solve(now[held] - target)
            point = x - y @ A
            now = A @ point
    return None
