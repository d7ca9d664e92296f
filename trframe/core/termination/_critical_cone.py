"""The moves from a KKT point that keep its constraints, and leave f level to first order."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import null_space
from scipy.optimize import nnls

from .._kkt import LIMIT_MET, active_sides
from .._products import absolute, product
from .._run import Run
from .._thresholds import THRESHOLDS
from .._types import HALF_DIGITS, NOISE, SEED, Array, Linear, Matrix, Multipliers, Point
from ._assessment import Scales


class Activity(NamedTuple):
    """Which of some bounds or rows are active."""

    sides: Array
    """+1 at an upper limit, −1 at a lower one, and otherwise 0."""
    binds: Array
    """Marks the equalities, and the active limits whose multipliers are not zero."""

    @property
    def is_weak(self) -> Array:
        return (self.sides != 0) & ~self.binds


class CriticalCone:
    """The moves `basis @ z` with `normals @ z ≤ 0`, in the variables that `choose` is given.

    A KKT point can be a saddle or a maximum only if f curves downwards in this cone.
    """

    def __init__(
        self, run: Run, point: Point, multipliers: Multipliers | None, scales: Scales
    ) -> None:
        x, g, self.point = point.x, point.gradient, point
        if "polyhedral" in run.capabilities and multipliers:
            limits, y = run.region.linear(x), multipliers.rows
        else:
            nothing, far = np.empty(0), np.full(len(x), np.inf)
            limits, y = Linear(np.empty((0, len(x))), nothing, nothing, -far, far), nothing
        self.lower, self.upper = limits.lower, limits.upper
        errors = max(point.optimality, run.objective.error)
        self._zero = THRESHOLDS.zero_multiplier * errors + NOISE * np.abs(g).max()
        """A multiplier or a slope up to this counts as zero."""
        slopes: Any = 1.0
        if M := run.problem.inner_product:  # the optimality is in its norm
            slopes = np.sqrt(M.size if M.diagonal is None else M.diagonal)
        self._blocks: list[Any] = [(limits.A, None, limits.lb, limits.ub, y)] if len(y) else []
        if (c := run.constraints) and point.y is not None:
            self._blocks.append((c.jacobian(x), c.values(x), c.lb, c.ub, point.y))
        normal = multipliers.normal if multipliers and multipliers.normal is not None else 0 * x
        self.bounds = self._state(x, self.lower, self.upper, np.abs(x), normal / slopes)
        # Round-off moves a variable a little, and the error of differences does so more.
        drift = (THRESHOLDS.unmoved if run.objective.estimator else NOISE) * np.abs(x).max()
        is_idle = np.abs(x - scales.start) <= drift * (scales.start == 0)
        self._rest = np.where(is_idle, scales.start, x)
        """x without that drift."""
        is_idle &= np.abs(g) <= self._zero * slopes
        if run.options.warm_start is not None and "second-order" in run.capabilities:
            is_idle[:] = False  # a controller at rest would pay for the search at every step
        elif point.value == scales.first_value:
            is_idle[:] = True
        is_weak = self.bounds.is_weak
        if len(x) > THRESHOLDS.dense_search:  # among many, some arrive with no multiplier by chance
            has_slope = np.abs(g) > THRESHOLDS.own_share * np.abs(g).max()
            is_weak = is_weak & ~(has_slope & (x != scales.start))
        self.is_level: Array = (is_weak | is_idle) & ~self.bounds.binds
        """Marks the variables that no gradient has yet tried to move."""

    def _state(self, values: Array, lb: Array, ub: Array, terms: Array, pushes: Array) -> Activity:
        sides = active_sides(values, lb, ub, NOISE * terms + LIMIT_MET * (terms < 1))
        return Activity(sides, (lb == ub) | (np.abs(pushes) > self._zero))

    def is_worth_a_search(self) -> bool:
        """Whether a variable is level, or an inequality may be active with no multiplier."""
        if np.count_nonzero(self.is_level):
            return True
        for A, values, lb, ub, y in self._blocks:
            if np.count_nonzero(is_idle := (y == 0) & (lb < ub)):
                values = A @ self.point.x if values is None else values
                if self._state(values, lb, ub, np.abs(values), y).is_weak[is_idle].any():
                    return True
        return False

    @property
    def has_no_size(self) -> Array:
        """Marks the variables whose value, being zero or a bound, says little of their unit."""
        return (self._rest == 0) | (self.bounds.sides != 0)

    def first_sizes(self) -> Array:
        """A guess of the length over which each variable has an effect."""
        sides = self.bounds.sides
        sizes = np.abs(np.select([sides < 0, sides > 0], [self.lower, self.upper], self._rest))
        sizes = np.where(
            sizes > 0, np.maximum(np.minimum(sizes, 1.0), THRESHOLDS.least_size * sizes), 1.0
        )
        return np.minimum(sizes, self.rooms)

    @cached_property
    def rooms(self) -> Array:
        """How far each variable alone can move before it meets a limit that is not active."""
        rooms = self.upper - self.lower
        for A, values, lb, ub, state in self._rows:
            is_slack = ~state.binds & (state.sides == 0)
            A, slacks = A[is_slack].tocoo(), np.minimum(values - lb, ub - values)[is_slack]
            np.fmin.at(rooms, A.col, slacks[A.row] / np.abs(A.data))
        return rooms

    @cached_property
    def _rows(self) -> list[tuple[Matrix, Array, Array, Array, Activity]]:
        """For each block of rows: its matrix in CSR, its values, its limits and its state."""
        x, found = self.point.x, []
        for A, values, lb, ub, y in self._blocks:
            sizes = absolute(A := sparse.csr_array(A @ np.eye(len(x)) if _is_operator(A) else A))
            values, pushes = A @ x if values is None else values, y * product(sizes, 1 + 0 * x)
            state = self._state(values, lb, ub, product(sizes, np.abs(x)), pushes)
            found.append((A, values, lb, ub, state))
        return found

    def choose(self, most: int, sizes: Array) -> None:
        """Build the cone: in all variables that may move, or in `most` of the level ones."""
        x, free = self.point.x, ~self.bounds.binds
        self.sizes = sizes
        rows, binds = self._active_rows()
        chosen = np.flatnonzero(free if np.count_nonzero(free) <= most else self.is_level)[:most]
        self.chosen, is_untouched = chosen, abs(rows).sum(axis=0) == 0
        A = rows[:, chosen]
        A = (A := A[kept := abs(A).sum(axis=1) > 0]).toarray() * self.sizes[chosen]
        A /= np.linalg.norm(A, axis=1, keepdims=True)
        self.basis = _tangent_basis(A[binds[kept]]) * self.sizes[chosen, None]
        sides = self.bounds.sides[chosen]
        weak = np.vstack([np.diag(1.0 * sides)[sides != 0], A[~binds[kept]]])
        self.normals = weak / self.sizes[chosen] @ self.basis
        weights = np.random.default_rng(SEED).uniform(0.5, 1.0, len(x))
        self._aside = self.is_level * self.sizes * weights * np.where(self.bounds.sides > 0, -1, 1)
        self._is_loose = is_untouched & self.is_level
        self._is_loose[chosen] = False
        inward = self._aside[chosen] / self.sizes[chosen] ** 2 @ self.basis
        self.inward = inward - self.normals.sum(axis=0) * (not inward.any())
        """The z of a move of all level variables, away from their bounds."""

    def _active_rows(self) -> tuple[Matrix, Array]:
        """The outward normals of the active rows, in CSR, and which of them bind."""
        x, rows, binds = self.point.x, [], [np.empty(0, bool)]
        for A, *_, state in self._rows:
            is_active = state.binds | state.is_weak
            signs = np.where(state.binds, 1.0, state.sides)[is_active]
            rows.append(sparse.diags_array(signs, shape=(len(signs),) * 2) @ A[is_active])
            binds.append(state.binds[is_active])
        return sparse.vstack([sparse.csr_array((0, len(x))), *rows], "csr"), np.concatenate(binds)

    def move(self, z: Array) -> Array:
        d = np.zeros(len(self.point.x))
        d[self.chosen] = self.basis @ z
        return d

    def aside(self, sign: float) -> Array:
        """A move of all level variables, as far as the cone allows one."""
        is_allowed = self._is_loose & ((sign > 0) | (self.bounds.sides == 0))
        return self.move(nearest_in(self.normals, sign * self.inward)) + (
            sign * self._aside * is_allowed
        )


def nearest_in(normals: Array, z: Array) -> Array:
    """Return the projection of z onto the cone `normals @ z ≤ 0`."""
    if not (normals @ z > 0).any():
        return z
    lengths = np.linalg.norm(normals, axis=1)
    units = (normals / lengths[:, None])[lengths > HALF_DIGITS**4]
    try:
        found = z - nnls(units.T, z)[0] @ units if len(units) else z
    except RuntimeError:  # its iterations have run out
        return 0 * z
    return found * (np.abs(found) > NOISE * np.abs(z).max())


def _tangent_basis(rows: Array) -> Array:
    """An orthonormal basis of the null space, which keeps the axes that no row touches."""
    is_touched, axes = rows.any(axis=0), np.eye(rows.shape[1])
    if not is_touched.any():
        return axes
    along = axes[:, is_touched] @ null_space(rows[:, is_touched], HALF_DIGITS)
    return np.hstack([axes[:, ~is_touched], along])


def _is_operator(A: Matrix) -> bool:
    return hasattr(A, "matvec")
