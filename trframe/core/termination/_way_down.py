"""Looks for a lower point near one that passes the first-order test.

No gradient leads away from a saddle, a maximum, or a corner whose multipliers are zero, and a start
of zero is often one. To rule out every way down is NP-hard, so this search can miss one. What it
finds is confirmed by the values of the user's functions.
"""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import null_space

from .._products import transposed_product
from .._result import Stop
from .._run import Run
from .._thresholds import THRESHOLDS
from .._types import HALF_DIGITS, NOISE, Array, LinearMap, Multipliers, Point
from ._assessment import Scales
from ._critical_cone import CriticalCone, nearest_in
from ._degenerate import lower_on_the_constraints, rise_to

OBJECTION = "The gradient vanishes, but a feasible point nearby has a lower objective."
_RATIO = 7.0  # of one trial to the one before
_LENGTHS = _RATIO ** np.arange(-6, 9)  # of the trials along a direction, relative to the variables


def lower_point_nearby(
    run: Run,
    point: Point,
    multipliers: Multipliers | None,
    scales: Scales,
    allowed: LinearMap,
    is_suspect: bool = False,
) -> Array | None:
    """Return a feasible point that is lower by more than the slopes explain, if one is found.

    The search runs if a variable has a zero gradient and has not moved, if a limit is active with a
    zero multiplier, or if the caller says that the point `is_suspect`. All is in the user's units.
    """
    quadratic = run.problem.quadratic
    if "host" not in run.capabilities or _is_determined(run, point):
        return None
    is_large = len(point.x) > THRESHOLDS.dense_search
    if is_large and run.constraints and hasattr(run.constraints.jacobian(point.x), "matvec"):
        return None  # the cone needs its entries
    cone = CriticalCone(run, point, multipliers, scales)
    cone.is_level |= is_suspect & ~cone.bounds.binds
    if not cone.is_worth_a_search():
        return None
    if quadratic and not quadratic.r_min and quadratic.is_convex():
        return None
    scale = max(abs(point.value), abs(scales.first_value - point.value))
    try:
        search = _Search(run, point, cone, allowed, scale)
        return next((x for x in map(search.along, search.directions()) if x is not None), None)
    except Exception as error:
        if isinstance(error, Stop) or error is not run.objective.failure:
            raise
        return None  # a trial has left the domain of the user's function


def _is_determined(run: Run, point: Point) -> bool:
    """Whether there are as many equations as variables."""
    constraints = run.constraints
    return bool(constraints) and np.count_nonzero(constraints.lb == constraints.ub) == len(point.x)


class _Search:
    """`scale` is a change of f that matters."""

    def __init__(
        self, run: Run, point: Point, cone: CriticalCone, allowed: LinearMap, scale: float
    ) -> None:
        self.run, self.point, self.cone, self.allowed = run, point, cone, allowed
        problem = run.problem
        self.has_hessians = "hessian" in problem.provides and "residuals" not in problem.provides
        self.y = point.y if run.constraints and point.y is not None and point.y.any() else None
        self.c = run.constraints.values(point.x) if run.constraints else None
        most = THRESHOLDS.dense_search if self.has_hessians else THRESHOLDS.search_by_gradients
        sizes = cone.first_sizes()
        for i in np.flatnonzero(cone.is_level & cone.has_no_size)[:most]:
            sizes[i] = self._size_from_effect(i, sizes[i], scale)
            if "residuals" in problem.provides and self._rises_linearly(i, sizes[i]):
                cone.bounds.binds[i], cone.is_level[i] = True, False
        cone.choose(most, sizes)
        self.aside = cone.aside(1)

    def _rises_linearly(self, i: int, size: float) -> bool:
        """Whether a bound does push. Where a residual √x is zero, Jᵀr misses the cost's slope."""
        if not (side := self.cone.bounds.sides[i]):
            return False
        move = -side * THRESHOLDS.inside_corner * size * (np.arange(len(self.point.x)) == i)
        near, far = (self._fall(self.allowed(self.point.x + t * move)) for t in (1 / _RATIO, 1))
        return bool(THRESHOLDS.curved_growth * near < far < near < 0)

    def _size_from_effect(self, i: int, size: float, scale: float) -> float:
        """Return the move of one variable that changes f by `scale`.

        For one with no effect of its own, that is the room within its limits, or else `size`.
        """
        axis = np.where(np.arange(len(self.point.x)) == i, -self.cone.bounds.sides[i] or 1.0, 0.0)
        found, trial, width = size, size, self.cone.rooms[i]
        for _ in range(THRESHOLDS.size_trials if scale else 0):
            share = (
                abs(
                    self._fall(self.allowed(self.point.x + THRESHOLDS.inside_corner * trial * axis))
                )
                / scale
            )
            share = min(1.0, share)  # NaN counts as large
            factor = (
                min(THRESHOLDS.inside_corner / share**0.5, 1 / THRESHOLDS.inside_corner)
                if share > NOISE
                else 1 / THRESHOLDS.inside_corner
            )
            trial = min(trial * factor, width)
            found = trial if width < np.inf or share > NOISE else found
            if 1 / THRESHOLDS.curved_growth < factor < THRESHOLDS.curved_growth:
                break
        return found

    def directions(self) -> Iterator[Array]:
        """Yield some moves in the cone. Those that cost no curvature come first."""
        cone = self.cone
        yield from (self.aside, cone.aside(-1))
        if cone.basis.size and np.isfinite(H := self._reduced_hessian()).all():
            units = np.ones(len(H))
            for _ in range(
                THRESHOLDS.power_steps
            ):  # Ruiz's equilibration, so that units hide nothing
                largest = np.abs(H * units * units[:, None]).max(axis=1)
                units /= np.sqrt(np.where(largest > 0, largest, 1.0))
            scaled = H * units * units[:, None], cone.normals * units
            for z in _negative_curvature(*scaled, cone.inward):
                yield cone.move(units * z)

    def _reduced_hessian(self) -> Array:
        """Return the Lagrangian's Hessian in the cone's basis, at a point just inside the cone."""
        run, cone, objective = self.run, self.cone, self.run.objective
        x = self.allowed(self.point.x + THRESHOLDS.inside_corner * self.aside)
        moves = map(cone.move, np.eye(cone.basis.shape[1]))
        if self.has_hessians:
            terms = [] if self.y is None else run.constraints.hessians(x, self.y)
            terms += [objective.hessian(x)] if run.problem.hess else []
            terms = [H if hasattr(H, "dot") else np.atleast_2d(H) for H in terms]

            def times(d: Array) -> Array:
                own = 0 * d if run.problem.hess else objective.hessian_product(x, d)
                return sum((np.ravel(H.dot(d)) for H in terms), own)

            changes = np.array([times(d)[cone.chosen] for d in moves])
            noise = NOISE * np.abs(changes)
        else:
            first, step = self._gradient(x), THRESHOLDS.inside_corner / 10
            errors = NOISE * np.abs(first) + (objective.errors if objective.estimator else 0)
            ends = [self._gradient(self.allowed(x + step * d)) for d in moves]
            changes = ((np.array(ends) - first) / step)[:, cone.chosen]
            noise = (2 * errors / step)[cone.chosen] + 0 * changes
        H = changes @ cone.basis
        H *= np.abs(H) > noise @ np.abs(cone.basis)
        return (H + H.T) / 2

    def _gradient(self, x: Array) -> Array:
        gradient, constraints = self.run.objective.gradient(x), self.run.constraints
        if self.y is None:
            return gradient
        constraints.values(x)  # differences start from them
        return gradient + transposed_product(constraints.jacobian(x), self.y)

    def _fall(self, x: Array) -> float:
        """Return how far the Lagrangian lies below its tangent. If it is convex, that is ≤ 0."""
        point, run = self.point, self.run
        rise = rise_to(run, point, x)
        if self.y is not None:
            rise += self.y @ (run.constraints.values(x) - self.c)
        return float(point.reduced @ (x - point.x) - rise)

    def _is_round_off(self, x: Array) -> bool:
        """Whether the fall jumps as the move shrinks a little. Round-off can grow like t², too."""
        move, fall = x - self.point.x, self._fall(x)
        shorter = (self.allowed(x - k * THRESHOLDS.inside_corner / 10 * move) for k in (1, 2, 3))
        return any(
            abs(self._fall(near) - fall) > THRESHOLDS.jump_of_fall * fall for near in shorter
        )

    def along(self, direction: Array) -> Array | None:
        """Lengthen the move until f has thrice changed steadily, and faster than linearly."""
        point, cone = self.point, self.cone
        if not (size := np.abs(direction / np.where(cone.sizes > 0, cone.sizes, 1.0)).max()):
            return None
        before, growth, trials = 0.0, 0.0, list[tuple[float, Array]]()
        for length in _LENGTHS:
            fall = self._fall(x := self.allowed(point.x + length / size * direction))
            earlier, growth = growth, fall / before if before else 0.0
            is_curved = min(earlier, growth) > THRESHOLDS.curved_growth
            if not np.isfinite(fall) or (is_curved and fall < 0) or (trials and fall <= before):
                break
            if trials or (
                is_curved
                and 1 / THRESHOLDS.steady_growth < growth / earlier < THRESHOLDS.steady_growth
            ):
                trials.append((length, x))
                if length >= 1:
                    break
            before = fall
        if trials and self._is_round_off(trials[-1][1]):
            return None
        for length, x in reversed(trials):
            # With the other level variables moved a little too, one restart frees them all.
            for trial in (
                self.allowed(x + min(length, 1) * THRESHOLDS.inside_corner * self.aside),
                x,
            ):
                found = lower_on_the_constraints(self.run, point, trial, cone.sizes, self.allowed)
                if found is not None:
                    return found
        return None


def _negative_curvature(H: Array, normals: Array, inward: Array) -> Iterator[Array]:
    """Yield some z with zᵀHz < 0 and `normals @ z` ≤ 0.

    A projected power method finds a face of the cone, and an eigenvector finds the direction in it.
    """
    values, vectors = np.linalg.eigh(H)
    if values[0] >= -HALF_DIGITS:
        return
    for z in (vectors[:, 0], -vectors[:, 0], inward):
        z = nearest_in(normals, z)
        for _ in range(THRESHOLDS.power_steps):
            if z @ H @ z < -HALF_DIGITS * (z @ z) or not z.any():
                break
            z = nearest_in(normals, z - H @ z / (2 * np.abs(values).max()))
        else:
            is_held = normals @ z > -HALF_DIGITS * np.linalg.norm(normals, axis=1) * np.abs(z).max()
            if (face := null_space(normals[is_held]) if is_held.any() else np.eye(len(z))).size:
                lowest = face @ np.linalg.eigh(face.T @ H @ face)[1][:, 0]
                z = nearest_in(normals, np.copysign(1.0, lowest @ z) * lowest)
        if z @ H @ z < -HALF_DIGITS * (z @ z):
            yield z
