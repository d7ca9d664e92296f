"""The projection onto a dense polyhedron, by block principal pivoting on its dual.

Each round projects onto the rows that are guessed to bind, and corrects the whole guess (Júdice
and Pires, 1994). That usually ends in about ten Cholesky factorizations, but need not end at all.
"""

import numpy as np
from scipy import sparse

from ...core import Array, Linear, LinearSolver
from ..linalg.matrices import reciprocal, row_norms, scaled
from ..linalg.systems import definite_solver
from ..linalg.vectors import norm

_PATIENCE = 4  # rounds with no fewer changes than before, which is how cycling shows
_ROUNDOFF = 1e-13  # in a unit row's value, relative to x
_FROM = 50  # rows and columns; with fewer, an interior point is as cheap
_ROWS = 3  # for each variable: with more, the dual's Gram matrix is the larger problem
_ROUNDS = 25  # by then, an interior-point solve would have been cheaper


class Pivoting:
    """For lb ≤ Ax ≤ ub with rows of unit length. Each call starts from the last one's guess."""

    def __init__(self, A: Array, lb: Array, ub: Array, solver: LinearSolver) -> None:
        self.A, self.lb, self.ub, self.solver = A, lb, ub, solver
        self.gram, self.sides = A @ A.T, np.zeros(len(A), int)

    @classmethod
    def of(cls, limits: Linear, solver: LinearSolver) -> "Pivoting | None":
        """Where the rows are dense, and large enough to make an interior point costly."""
        A, lb, ub, lower, upper = limits
        bounded, n = np.flatnonzero(np.isfinite(lower) | np.isfinite(upper)), len(lower)
        if sparse.issparse(A) or min(A.shape) < _FROM or len(A) + len(bounded) > _ROWS * n:
            return None
        unit = reciprocal(row_norms(A))
        rows = np.vstack([scaled(A, unit), bounded[:, None] == np.arange(n)])
        low, high = (np.append(unit * v, w[bounded]) for v, w in ((lb, lower), (ub, upper)))
        return cls(rows, low, high, solver)

    def project(self, x: Array, radius: float = 0.0) -> Array | None:
        """The nearest point, or None if it gave up.

        With a radius, it is that of the multiple of x whose projection is so long.
        """
        sides, lb, ub, fewest, patience = self.sides.copy(), self.lb, self.ub, np.inf, 0
        for _ in range(_ROUNDS):
            if not (found := self._on_face(x, sides, radius)):
                return None
            point, y = found
            outside = (now := self.A @ point) - np.clip(now, lb, ub)
            noise = _ROUNDOFF * max(np.abs(point).max(), 0.0 if radius else np.abs(x).max())
            leaving = (sides * y < 0) & (lb < ub)
            entering = np.flatnonzero((sides == 0) & (np.abs(outside) > noise))
            if not (changes := len(entering) + leaving.sum()):
                self.sides = sides
                return point if np.abs(outside).max() <= noise else None
            fewest, patience = (changes, 0) if changes < fewest else (fewest, patience + 1)
            if patience > _PATIENCE:
                return None
            sides[leaving] = 0
            # Near n rows are nearly dependent, and would throw the next point far away.
            room = (len(x) - np.count_nonzero(sides) + 1) // 2
            entering = entering[np.argsort(-np.abs(outside[entering]))[:room]]
            sides[entering] = np.sign(outside[entering])
        return None

    def _on_face(self, x: Array, sides: Array, radius: float) -> tuple[Array, Array] | None:
        """The point, and the multipliers of all rows."""
        held, y = np.flatnonzero(sides), np.zeros(len(sides))
        if not len(held):
            return x * (radius / norm(x)) if radius else x, y
        try:
            solve = definite_solver(self.solver, self.gram.take(held, 0).take(held, 1).T)
        except np.linalg.LinAlgError:
            return None
        B, target = self.A[held], np.where(sides > 0, self.ub, self.lb)[held]
        if radius:  # the face's nearest point to zero is orthogonal to the moves within it
            room, along = radius**2 - target @ solve(target), norm(x - solve(B @ x) @ B)
            if not (room > 0 and along > 0):
                return None
            x = x * (room**0.5 / along)
        for _ in range(2):  # the second pass wins back what the normal equations lose
            y[held] += (change := solve(B @ x - target))
            x = x - change @ B
        return x, y
