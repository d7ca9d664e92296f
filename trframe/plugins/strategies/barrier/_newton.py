"""The Newton step on the primal-dual equations, with the slacks eliminated."""

import math
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from ...._numerics.linalg.kkt import KktSystem
from ...._numerics.linalg.matrices import multiplier, squared
from ...._numerics.linalg.regularisation import least_shift, rising
from ...._numerics.linalg.systems import has_inertia, is_iterative
from ...._numerics.linalg.vectors import dot, norm
from ....core import EPS, Array, Breakdown, LinearSolver, Matrix, State
from ._form import Form, Iterate

_REGULAR = 1e-10  # relative to the pivots to be expected, it lets a factorization not pivot
_REGULAR_STEP = 100  # the factor by which it moves after an inaccurate solve
_REGULAR_LIMITS = (1e-14, 1e-6)
_INACCURATE = 1e-7  # a relative residual
_LARGE, _INACCURATE_IF_LARGE = 10_000, 1e-5  # with more unknowns, pivot only if this error lasts
_FRAGILE = 2000  # unknowns, from which a wrong inertia is doubted
_PAIRED = 5000  # unknowns, from which the order pairs each equality with a variable
_LONG = 8  # shifted factorizations in a row, after which it is doubted again, and at each doubling
_BETTER = 10  # the gain in accuracy that justifies another setting
_SPELL = 8  # the first number of solves with pivoting, before the fast way is tried again
_WITH_PIVOTS = 1e-12, 1e-4, 1.0  # the shares of the regularisation that pivoting tries, in turn
_REST = 4  # solves without another try, after none has helped: the matrix is probably singular
# The shift of the Hessian, as in Wächter and Biegler's (2006) algorithm IC.
_FIRST_SHIFT, _LEAST_SHIFT, _MOST_SHIFT = 1e-4, 1e-20, 1e30
_FALL, _RISE, _FIRST_RISE = 3, 8, 100
_LOOSE = 1e30  # the inverse curvature of a slack that has no limit
_ROUGH = 1e-3  # the relative residual of a solve that only estimates something
_ROUGH_IF_FRAGILE = 1e-5
_PROBED = 1e-2  # the relative residual of a solve that tests the curvature
_UNSOLVED = 0.5  # a relative residual that shows a failure


class Direction(NamedTuple):
    w: Array
    y: Array
    error: float


class Tuning(State):
    """What one factorization has taught for the next."""

    persistent = ("last_shift", "regular", "bare", "rest", "pivoting", "spell", "shifted")
    last_shift, regular, rest = 0.0, _REGULAR, 0
    pivoting, spell = 0, _SPELL
    """For how many more solves the factors pivot, and for how many they will the next time."""
    shifted = 0
    """The factorizations in a row that have needed a shift."""
    bare = False
    """Whether inequalities go without regularisation, as nearly dependent ones need to."""


class Newton:
    """Solves with [[H + Σₓ, Jᵀ], [J, −Σₛ⁻¹]], where Σ is the barrier's curvature z/distance."""

    shift = allowed = 0.0
    """The last is a residual that does no harm, whatever the right-hand side is."""
    _shares: tuple[float, ...]
    """The shares of the regularisation that are left to try, if the factors pivot."""

    def __init__(
        self, solver: LinearSolver, form: Form, rows: Array, tolerance: float, tuning: Tuning
    ) -> None:
        self.form, self.n, self.rows = form, form.n, rows
        self.tolerance, self.tuning = tolerance, tuning
        self.system = KktSystem(solver, form.free[: self.n], rows)
        if len(rows) and len(form.free) >= _PAIRED:
            is_bounded = np.isfinite(form.lower) | np.isfinite(form.upper)
            self.system.pairing = ~form.free[self.n :], is_bounded[: self.n]
        self._free = form.free.astype(float)
        self._held = 1 - self._free[: self.n]

    def assemble(self, J: Matrix, terms: list[Matrix], weight: float, low_rank: Any = None) -> None:
        self.system.assemble(J, terms, weight, low_rank)
        self._times, self._squares = multiplier(J), multiplier(squared(J))

    def factor(
        self,
        it: Iterate,
        extra: Any = 0.0,
        soft: Any = 0.0,
        may_shift: bool = True,
        probe: Any = None,
    ) -> bool:
        """Whether the inertia is that of a minimum, if need be with a shift.

        The shift is divided by max(|wᵢ|, 1), or it would hold large variables in place.
        `extra` is added to Σ. A row that is `soft` may miss by that many times its multiplier.
        Without the inertia, the step for the gradient `probe` has to lead downhill instead, as in
        Chiang and Zavala (2016).
        """
        self._given, self._soft = (it, extra, soft, may_shift, probe), soft
        curvature, last = self.form.gather(it.z / it.distances) + extra, self.tuning.last_shift
        first = max(last / _FALL, _LEAST_SHIFT) if last else _FIRST_SHIFT
        growth = _RISE if last else _FIRST_RISE
        shifts = chain([0.0], rising(first, growth, _MOST_SHIFT) if may_shift else ())
        self._shares = _WITH_PIVOTS if self.system.choose_pivoting(self.tuning.pivoting > 0) else ()
        self._sizes = sizes = np.maximum(np.abs(it.w), 1.0)

        def is_convex(shift: float) -> bool:
            with suppress(Breakdown):
                if self._is_convex(curvature + shift / sizes, probe):
                    return True
            is_doubted = may_shift and not shift and not self._shares and len(sizes) > _FRAGILE
            return is_doubted and self._is_mended(curvature, probe)

        try:
            self.shift = least_shift(is_convex, shifts)
        except Breakdown:
            return False
        self.tuning.last_shift = self.shift or last
        self.tuning.shifted = self.tuning.shifted + 1 if self.shift else 0
        return True

    def _is_mended(self, curvature: Array, probe: Any) -> bool:
        """Whether a wrong inertia was the fault of a large factorization without pivoting.

        Where it has just turned wrong, more regularisation is tried: that of the rows only makes
        the test stricter. Where it has long been wrong, pivoting is tried, ever less often.
        """
        tuning, count, system = self.tuning, self.tuning.shifted, self.system
        kept, more = tuning.regular, tuning.regular * _REGULAR_STEP
        if is_iterative(system.factors):
            return False
        if not self.shift and more <= _REGULAR_LIMITS[1]:
            tuning.regular = more
        elif count >= _LONG and count.bit_count() == 1 and system.choose_pivoting(True):
            self._shares, tuning.pivoting = _WITH_PIVOTS, tuning.spell
        else:
            system.choose_pivoting(False)
            return False
        with suppress(Breakdown):
            if self._is_convex(curvature, probe):
                tuning.spell *= 2 if self._shares else 1
                return True
        tuning.regular, tuning.pivoting, self._shares = kept, 0, ()
        system.choose_pivoting(False)
        return False

    def _is_convex(self, curvature: Array, probe: Any) -> bool:
        n, system, free, regular = self.n, self.system, self._free, self.tuning.regular
        top, self._curvature = curvature[:n] + self._held, curvature
        self._give = free[n:] / np.maximum(curvature[n:], 1 / _LOOSE)
        # A row's pivot is about Σ Jᵢⱼ²/Hⱼⱼ, which is tiny where its variables are at their bounds.
        pivots = self._squares(free[:n] / np.maximum(np.abs(system.diagonal[:n] + top), 1.0))
        pivots = np.where(pivots > 0, pivots * self.rows**2, 1.0)
        pivots *= np.where(free[n:], -EPS, -regular) if self.tuning.bare else -regular
        # It fades as x grows, so that it does not hold back the steps on an unbounded problem.
        primal = regular / self._sizes[:n]
        # An iterative solver knows the rows from the variables by the diagonal's signs.
        if is_iterative(system.factors) and not (system.diagonal[:n] + top + primal > 0).all():
            return False
        added = np.concatenate([top, -self._soft - self._give])
        if self._shares:
            return self._is_convex_with_pivots(added, np.concatenate([primal, pivots]))
        system.factor(added, np.concatenate([primal, pivots]))
        if has_inertia(system.solver, system.factors):
            return bool(system.factors.inertia().positive == n)
        if probe is None:
            return True
        rhs = self._rhs(probe, np.zeros(len(self.rows)))
        u, error = system.solve(rhs, _PROBED)
        # With the slacks' steps put back, this is the curvature along the whole step.
        bend = dot(rhs[:n], u[:n]) - dot(probe[n:], self._give * (u[n:] - probe[n:]))
        return bool(error <= _UNSOLVED and bend >= 0)

    def _is_convex_with_pivots(self, added: Array, regular: Array) -> bool:
        """Only dependent rows need regularisation. They show as too few negative eigenvalues."""
        while True:
            with suppress(Breakdown):
                self.system.factor(added, self._shares[0] * regular)
                if (positive := self.system.factors.inertia().positive) <= self.n:
                    return positive == self.n
            if len(self._shares) == 1:
                return False
            self._shares = self._shares[1:]

    def _tolerance(self, rhs: Array, is_rough: bool) -> float:
        """An iterative solve is as rough as Newton's method and the linear rows allow.

        On a fine mesh, a small residual hides a large error. A rough predictor would then make μ
        depend on the order of the variables.
        """
        if not is_iterative(self.system.factors):
            rough = _ROUGH_IF_FRAGILE if len(rhs) > _FRAGILE else _ROUGH
            return rough if is_rough else self.tolerance
        size = norm(rhs) or 1.0
        return _ROUGH if is_rough else max(self.tolerance, min(_ROUGH, self.allowed / size))

    def _rhs(self, gradient: Array, residual: Array) -> Array:
        rhs = gradient * -self._free
        rhs[self.n :] = self._give * rhs[self.n :] - residual
        return rhs

    def solve(self, gradient: Array, residual: Array, rough: bool = False) -> Direction:
        """For the Lagrangian's gradient in w, and the residual of c(x) = s."""
        n, give = self.n, self._give
        rhs = self._rhs(gradient, residual)
        u, error = self.system.solve(rhs, self._tolerance(rhs, rough))
        dy = u[n:].copy()
        # Each formula for the slacks' step cancels where the other does not.
        by_rows = self.rows * self._times(u[:n]) + residual - self._soft * dy
        u[n:] = np.where(give > 1, by_rows, give * (dy - gradient[n:]))
        return Direction(u, dy, error)

    def accurate(self, gradient: Array, residual: Array) -> Direction | None:
        """`solve`, with other regularisation or with pivoting where that is much more accurate."""
        found, tuning = self.solve(gradient, residual), self.tuning
        tuning.rest, tuning.pivoting = tuning.rest - 1, max(tuning.pivoting - 1, 0)
        finite = math.isfinite(found.error)
        if is_iterative(self.system.factors):  # the regularisation is not what limits it
            return found if finite else None
        if found.error <= _INACCURATE or (tuning.rest > 0 and finite):
            return found
        kept, shift, shares, curvature = (
            tuning.snapshot(),
            self.shift,
            self._shares,
            self._curvature,
        )
        settings = self._settings(self._rhs(gradient, residual), found.error)
        for tuning.regular, tuning.bare, tuning.pivoting in settings:
            again = self.factor(*self._given) and self.solve(gradient, residual)
            # Accuracy that a new shift has bought is that of another step, unless pivoting has
            # shown an inertia that the regularisation had hidden.
            is_fair = shift or not self.shift or tuning.pivoting
            needed = (found.error / _BETTER if is_fair else 0.0) if finite else math.inf
            if again and again.error < needed:
                tuning.spell *= 2 if tuning.pivoting else 1
                return again
        tuning.resume(kept | {"rest": _REST})
        self.shift, self._shares = shift, shares
        self.system.choose_pivoting(bool(shares))
        with suppress(Breakdown):  # the shift is known, so the search for it is not repeated
            if self._is_convex(curvature, self._given[-1]) and finite:
                return found
        return None

    def _settings(self, rhs: Array, error: float) -> list[tuple[float, bool, int]]:
        """Values of `regular`, `bare` and `pivoting` to try, after an inaccurate solve."""
        tuning = self.tuning
        if self._shares:
            return [(_REGULAR, False, 0)]
        less = self.system.is_overregularised(rhs)
        moved = tuning.regular * (1 / _REGULAR_STEP if less else _REGULAR_STEP)
        settings = [(float(np.clip(moved, *_REGULAR_LIMITS)), less, 0)]
        if tuning.bare != less and self._free[self.n :].any():
            settings.insert(0, (tuning.regular, less, 0))
        # Pivoting costs several times as much, so it comes last until it has helped once.
        has_lasted = tuning.rest == 0 and error > _INACCURATE_IF_LARGE
        if len(rhs) <= _LARGE or has_lasted or not math.isfinite(error):
            settings.insert(0 if tuning.spell > _SPELL else 2, (_REGULAR, False, tuning.spell))
        return settings
