"""The KKT system of the active constraints.

Near a solution whose active constraints are known, a problem is a square system of equations. One
factorization of its Jacobian gives a Newton step, the polish of an interior point, the solution's
derivatives, and the inverse Hessian along the constraints.

Vectors here have an entry for each variable, and then one for each row.
"""

from typing import NamedTuple

import numpy as np

from ...core import Array, Breakdown, LinearSolver, Matrix, check_time
from ...core._workspace import borrow, lend
from ..linalg.kkt import KktSystem, pattern_of
from ..linalg.matrices import reciprocal, row_norms, scaled
from ..linalg.regularisation import rising
from ..linalg.vectors import norm

REGULAR = 1e-10
"""In the system's units, a diagonal that lets a factorization do without pivoting."""
STABLE_REGULAR = 1e-7
"""One whose square exceeds the round-off, so that even a zero diagonal gives the right inertia."""
TINY_REGULAR = 1e-14
"""One that lets rows depend on each other in a factorization that pivots."""
PINNED = 1e30
"""A diagonal entry that switches an unknown off."""


class Response(NamedTuple):
    """A solution of the system."""

    moves: Array
    """The step d, and then the change Jd of the rows."""
    multipliers: Array
    """The multipliers of the bounds and then of the rows: zero where nothing is active."""
    error: float
    """The relative residual."""


class ActiveKkt:
    """[[H, Jᵀ], [J, 0]] without the variables that bounds hold and the rows that are inactive.

    Those stay in the pattern behind a huge diagonal entry, so one analysis serves any active set.
    """

    SWEEPS = 6
    """Of the equilibration, for a caller that judges the matrix's rank."""
    _factored: tuple[bytes, float, float, int] | None
    """The request that the present factors answer."""
    _is_convex = False

    def __init__(self, system: KktSystem) -> None:
        self.system, self.n = system, system.n
        self._is_row = np.arange(system.size) >= system.n
        self.use_units(np.ones(system.size))

    @classmethod
    def of(cls, solver: LinearSolver, J: Matrix, terms: list[Matrix]) -> "ActiveKkt":
        """Assembled. A prepared problem keeps it, for as long as the patterns stay the same."""
        key = J.shape, *(hasattr(A, "indices") and pattern_of(A) for A in (J, *terms))
        if (kkt := borrow(key)) and not kkt.system.has_changed:
            kkt.system.use_solver(solver)
            kkt.assemble(J, terms)
        if not kkt or kkt.system.has_changed:
            kkt = cls(KktSystem(solver, np.ones(J.shape[1], bool), np.ones(J.shape[0])))
            kkt.assemble(J, terms)
        lend(key, kkt)
        return kkt

    def assemble(self, J: Matrix, terms: list[Matrix]) -> None:
        """H is the sum of the terms."""
        self.system.assemble(J, terms, 1.0)
        self._factored = None

    def suitable_units(self, sweeps: int = 0) -> Array:
        """From H's diagonal and J's rows, and then from some sweeps of Ruiz's equilibration."""
        n, system, units = self.n, self.system, np.zeros(self.system.size)
        bends = np.abs(system.diagonal[:n])
        logs = np.log(bends[bends > 0])
        units[:n] = np.maximum(bends, np.exp(logs.sum() / (len(logs) or 1))) ** -0.5
        sums = system.absolute_times(units)[n:]
        units[n:] = 1 / np.where(sums > 0, sums, 1.0)
        for _ in range(sweeps):
            sums = units * system.absolute_times(units)
            units /= np.sqrt(np.where(sums > 0, sums, 1.0))
        return units

    def use_units(self, units: Array) -> None:
        """Times these on both sides, the matrix should have entries of about one."""
        self._factored = None
        self.units, self._pivots = units, np.where(self._is_row, -1.0, 1.0) / (units * units)
        self.weights = np.where(self._is_row, units, 1 / units)
        """Moves times these, and multipliers divided by them, are all comparable."""

    def factor(self, active: Array, shift: float = 0.0, regular: float = REGULAR) -> bool:
        """Whether H, plus the shift in the system's units, curves upwards along the active set.

        A solver that tells no inertia is believed. The same request again costs nothing.
        """
        system, request = self.system, (active.tobytes(), shift, regular, id(self.system.factors))
        if request == self._factored:
            return self._is_convex
        check_time()
        self.active, self._off, self._on = active, active != self._is_row, active == self._is_row
        self._of_residual, self._diagonal = self.units * self._on, system.diagonal
        added = self._pivots * (self._off * PINNED)
        if shift:
            shifts = shift * np.maximum(self._pivots, 0.0)
            added, self._diagonal = added + shifts, system.diagonal + shifts
        try:
            system.factor(added, regular * self._pivots, self.units)
        except Breakdown:
            self._factored = None
            return False
        self._factored, self._is_convex = request, system.positive_eigenvalues() in (self.n, None)
        return self._is_convex

    @property
    def is_factored(self) -> bool:
        """False after a zero pivot."""
        return self._factored is not None

    def factor_with_pivots(self, active: Array, least: float = TINY_REGULAR) -> bool:
        """As `factor`, with little more regularisation than dependent rows need."""
        self.system.choose_pivoting(True)
        for regular in rising(least, 100, REGULAR):
            is_convex = self.factor(active, regular=regular)
            if self.is_factored:
                return is_convex
        raise Breakdown("The KKT matrix of the active constraints has no factorization")

    def solve(self, gradient: Array, y: Array, moves: Array, tolerance: float = np.inf) -> Response:
        """Minimise ½dᵀHd + gᵀd, with these moves where it is active. `gradient` is g + Jᵀy.

        The unknown is the change of y, so that errors fade as y converges. The regularisation
        is refined away to the `tolerance`.
        """
        n, system, off = self.n, self.system, self._off
        # For each index, this is either its unknown or the right-hand side of its equation.
        given = np.where(self.active, moves, -np.concatenate([gradient, y]))
        known = given * off
        rhs = (given - self._times(known) if np.count_nonzero(known) else given) * self._on
        image = self._times(u := np.where(off, known, system.rough_solve(rhs)))
        error = norm((given - image) * self._of_residual) / (norm(rhs * self.units) or 1.0)
        if error > tolerance:
            u, error = system.solve(rhs, tolerance)
            image = self._times(u := np.where(off, known, u))
        multipliers = np.concatenate([-gradient - image[:n], y + u[n:]]) * self.active
        u[n:] = image[n:]
        return Response(u, multipliers, error)

    def _times(self, u: Array) -> Array:
        return self.system.times(u, self._diagonal)

    def scaled_inverse(self, v: Array) -> Array:
        """The product with the inverse of the regularised matrix, in the system's units."""
        return self.system.rough_solve(v * self._on / self.units) * self._on / self.units


def inverse_along(
    solver: LinearSolver, H: Matrix, rows: Array, is_free: Array
) -> tuple[Array, bool]:
    """Z(ZᵀHZ)⁻¹Zᵀ as a dense matrix, and whether ZᵀHZ is positive definite.

    The columns of Z span the moves of the free variables that keep the rows. H has entries of about
    one. The rows may depend on each other.
    """
    rows, n = rows * is_free, len(is_free)
    kkt = ActiveKkt.of(solver, scaled(rows, reciprocal(row_norms(rows))), [H])
    is_convex = kkt.factor_with_pivots(np.append(~is_free, np.ones(len(rows), bool)))
    inverse = kkt.system.factors._solve_many(np.eye(n + len(rows), n))[:n]
    return (inverse + inverse.T) / 2 * is_free * is_free[:, None], is_convex
