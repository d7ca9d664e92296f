"""Minima under constraints, by a primal-dual interior method. See Wächter and Biegler (2006).

Each constraint gets a slack s, so that c(x) = s and all limits are bounds on w = (x, s). An
equality's slack is fixed. A member that would need a restoration phase is handed over.
"""

from typing import Any, NamedTuple

from ...core import EPS, HUGE, TINY, Status
from .arrays import Part, all_finite, constant, filled, namespace
from .certificate import Certificate, Measures
from .linalg import Factors, diagonal, dot, times, transposed_times
from .loop import HAND_OVER, RUNNING, Method, at_start
from .members import Members
from .program import Sample, with_objective

_PUSH = 1e-2  # the start's least distance from a bound ÷ the variable's size or range
_REACH = 10  # the distance at which a single bound stops pushing ÷ the size at the start
_LONGEST = 100  # a step ÷ its variable's size
_FIRST_MU = 0.01  # the first barrier parameter ÷ the scale of f
_SUBPROBLEM = 10  # the barrier problem's error ÷ μ, at which μ falls
_FALL = 0.2  # μ falls by this factor, or to its power 1.5 in the scale of f
_TO_BOUNDARY = 0.99  # the least share of the way to a bound that a step may go
_DRIFT = 1e10  # the most that a bound's multiplier differs from μ ÷ its distance
_STIFF = 1e-8  # the give of a constraint in the KKT matrix ÷ that of its variables
_SOFT = 1e-3  # the give that a violation adds ÷ its square, in the scale of f
_LEAST_SHIFT = 1e-10  # of the Hessian, relative to the reference curvatures
_FIRST_SHIFT = 1e-2  # the same for a Hessian that is not definite
_SHIFT_GROWTH = 8
_SHIFTS = 10
_SUFFICIENT = 1e-4  # the share of the predicted decrease that a step has to gain
_FEASIBLE = 1e-4  # the relative violation below which a step has to lower the barrier function
_WORST = 2  # the relative violation above which no step may raise it
_HALVINGS = 12
_ROUNDING = 10  # the round-off in a value ÷ the precision times its size
_STALLED = 2  # steps in a row that change nothing, after which the tolerances widen
_LOST = 6  # such steps in a row, after which the member is handed over


class Box(NamedTuple):
    """The bounds of w. Arrays of three axes stack what belongs to the lower and the upper ones."""

    limits: Any
    is_fixed: Any
    damping: Any
    """The slope of a linear term beside the logarithm of a single bound, which pushes for ever."""

    def closeness(self, w: Any) -> Any:
        """Return the reciprocals of the distances to the bounds; zero for a fixed entry."""
        return namespace(w).where(self.is_fixed, 0.0, 1 / (_signs(w) * (w - self.limits)))


class Iterate(NamedTuple):
    w: Any
    closeness: Any
    values: Any
    y: Any
    z: Any
    """The multipliers of the bounds."""


class Units(NamedTuple):
    """The changes that matter at a point."""

    variables: Any
    rows: Any
    objective: Any


class Direction(NamedTuple):
    w: Any
    y: Any
    shift: Any


class State(NamedTuple):
    members: Members
    box: Box
    first_value: Any
    point: Iterate
    jacobian: Any
    units: Units
    mu: Any
    direction: Direction
    measures: Measures
    idle: Any
    nit: Any
    trials: Any
    verdict: Any


class Interior(Method):
    def __init__(self, certificate: Certificate) -> None:
        self.certificate, self.program = certificate, certificate.program

    def entries(self, n: int) -> int:
        return 3 * (n + self.program.m) * (n + 2)

    def shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        return self.certificate.shapes(n)

    def evaluate_start(self, members: Members) -> Any:
        return self.program.values(members, members.start)

    def start(self, members: Members) -> State:
        xp, program = namespace(members.start), self.program
        x = _inside(members.start, members.lower, members.upper, members.sizes(members.start))
        values = program.values(members, x)
        jacobian, (lb, ub) = program.jacobian(members, x, values), program.limits(members)
        limits = xp.stack([xp.concat([members.lower, lb]), xp.concat([members.upper, ub])])
        units, is_open = (
            _units(members, x, values, jacobian, 0.0 * x),
            xp.astype(xp.isinf(limits), xp.float64),
        )
        reach = _REACH * xp.concat([units.variables, units.rows])
        box = Box(
            limits, limits[0, ...] == limits[1, ...], (is_open[1, ...] - is_open[0, ...]) / reach
        )
        w, mu = (
            xp.concat([x, _inside(values[1:, :], lb, ub, units.rows)]),
            _FIRST_MU * units.objective,
        )
        point = Iterate(w, near := box.closeness(w), values, xp.zeros_like(lb), mu * near)
        # Multipliers of zero would leave the constraints' curvature out of the first step.
        flat = Sample(
            x, values, jacobian, point.y, xp.zeros_like(x * x[:, None, :]), jacobian[0, ...]
        )
        y = _direction(box, point, flat, units, mu, point.y, filled(x, 1.0), filled(x, 1.0)).y
        point, none = point._replace(y=xp.where(xp.isfinite(y), y, 0.0)), filled(x, 0)
        state = self._at(members, box, values[0, :], point, jacobian, mu, 0.0 * mu, none, none)
        is_bad = ~(all_finite(values) | program.objective.has_finite_data(members))
        verdict = xp.where(is_bad, int(Status.NOT_FINITE), state.verdict)
        verdict = xp.where(xp.any(lb > ub, axis=0), int(Status.INFEASIBLE), verdict)
        return state._replace(verdict=at_start(members, verdict))

    def step(self, state: State) -> State:
        members, box, _, point, jacobian, units, mu, d, *_ = state
        xp, n, near = namespace(mu), members.start.shape[0], point.closeness
        moves = _signs(mu) * d.w * near
        dz = mu * near - point.z * (1 + moves)
        share = xp.maximum(1 - mu / units.objective, _TO_BOUNDARY)
        longest, of_z = (
            share / xp.maximum(xp.max(-relative, axis=(0, 1)), share)
            for relative in (moves, dz / (point.z + TINY**2))
        )
        longest = xp.minimum(longest, _LONGEST / xp.max(abs(d.w[:n, :]) / units.variables, axis=0))
        slope = dot(jacobian[0, ...], d.w[:n, :]) + mu * (
            dot(box.damping, d.w) - xp.sum(moves, axis=(0, 1))
        )
        size = abs(point.values[0, :]) + dot(abs(jacobian[0, ...]), abs(point.w[:n, :]))
        noise = _ROUNDING * self.program.objective.precision * size
        line = _Line(members, box, point.w, d.w, units, mu, slope, noise)
        before = _merits(line, point.w, near, point.values)
        length, w, values = self._search(line, before, longest, _HALVINGS)
        w = _with_wider_slacks(box, w, values)
        least = mu * (near := box.closeness(w))
        z = xp.minimum(xp.maximum(point.z + of_z * dz, least / _DRIFT), least * _DRIFT)
        is_idle = (abs(slope) <= noise) & (before[0] <= _STIFF)
        idle = xp.where(is_idle, state.idle + 1, 0)
        point = Iterate(w, near, values, point.y + length * d.y, z)
        jacobian = self.program.jacobian(members, w[:n, :], values)
        found = self._at(
            members, box, state.first_value, point, jacobian, mu, d.shift, idle, state.nit + 1
        )
        is_lost = (found.verdict == RUNNING) & ((length == 0) | (idle >= _LOST))
        return found._replace(verdict=xp.where(is_lost, HAND_OVER, found.verdict))

    def _search(self, line: "_Line", before: Any, length: Any, rounds: int) -> tuple[Any, Any, Any]:
        """Halve the step until it lowers the violation or the barrier function, or else take 0."""
        xp, n, (violation, barrier) = namespace(length), line.members.start.shape[0], before
        length = length if rounds else 0.0 * length
        w = line.w + length * line.direction
        values = self.program.values(line.members, line.members.clip(w[:n, :]))
        new_violation, new_barrier = _merits(line, w, line.box.closeness(w), values)
        gain = xp.minimum(length * line.slope, -violation * line.units.objective * length)
        is_lower = new_barrier <= barrier + _SUFFICIENT * gain + line.noise
        is_nearer = new_violation <= (1 - _SUFFICIENT * length) * violation
        is_nearer &= (violation > _FEASIBLE) | (line.slope > -violation * line.units.objective)
        is_fit = (is_lower | is_nearer) & (new_violation <= xp.maximum(violation, float(_WORST)))
        if rounds and (left := Part(~(is_fit & xp.isfinite(new_barrier)))):
            shorter = self._search(*left.of((line, before, length / 2)), rounds - 1)
            return left.into((length, w, values), shorter)
        return length, w, values

    def _at(
        self,
        members: Members,
        box: Box,
        first_value: Any,
        point: Iterate,
        jacobian: Any,
        mu: Any,
        shift: Any,
        idle: Any,
        nit: Any,
    ) -> State:
        """Judge a point, lower μ if it solves the barrier problem, and find the next direction."""
        xp, n = namespace(mu), members.start.shape[0]
        at = self.program.sample(members, point.w[:n, :], point.values, jacobian, point.y)
        limits = box.limits[0, n:, :], box.limits[1, n:, :]
        measures = self.certificate.measure(members, at, limits, first_value, idle >= _STALLED)
        units = _units(members, at.x, at.values, jacobian, diagonal(at.hessian))
        mu, misses = (
            _lowered(box, point, at, units, mu, idle > 0),
            at.values[1:, :] - point.w[n:, :],
        )
        shifts = filled(mu, _LEAST_SHIFT), xp.maximum(shift / 3, _FIRST_SHIFT)
        d = _direction(box, point, at, units, mu, misses, *shifts)
        # A shift shows negative curvature along the constraints.
        is_saddle = (measures.verdict != RUNNING) & (d.shift > _LEAST_SHIFT)
        is_broken = (measures.verdict == RUNNING) & ~all_finite(d.w, d.y)
        verdict = xp.where(is_saddle | is_broken, HAND_OVER, measures.verdict)
        return State(
            members, box, first_value, point, jacobian, units, mu, d, measures, idle, nit, nit,
            verdict,
        )  # fmt: skip

    def fields(self, state: State) -> dict[str, Any]:
        (w, _, values, y, _), n = state.point, state.members.start.shape[0]
        at = Sample(
            w[:n, :],
            values,
            state.jacobian,
            y,
            None,
            transposed_times(state.jacobian, with_objective(y)),
        )
        return self.certificate.fields(state.members, at, state.measures)


class _Line(NamedTuple):
    members: Members
    box: Box
    w: Any
    direction: Any
    units: Units
    mu: Any
    slope: Any
    noise: Any


def _signs(like: Any) -> Any:
    """The directions in which w leaves its lower and its upper bounds."""
    return constant([[[1.0]], [[-1.0]]], like)


def _inside(w: Any, lower: Any, upper: Any, sizes: Any) -> Any:
    xp = namespace(w)
    push = _PUSH * xp.minimum(sizes, upper - lower)
    return xp.minimum(xp.maximum(w, lower + push), upper - push)


def _units(members: Members, x: Any, values: Any, jacobian: Any, curvatures: Any) -> Units:
    xp = namespace(x)
    sizes = xp.minimum(members.sizes(x), members.upper - members.lower)
    sizes = xp.where(sizes > 0, sizes, TINY**0.5)
    changes = xp.max(abs(jacobian) * sizes, axis=1)
    changes = xp.where(changes > 0, changes, xp.where(values != 0, abs(values), 1.0))
    objective = xp.maximum(changes[0, :], _FIRST_MU * xp.max(abs(curvatures) * sizes**2, axis=0))
    return Units(sizes, changes[1:, :], objective)


def _merits(line: _Line, w: Any, near: Any, values: Any) -> tuple[Any, Any]:
    """Return the relative violation and the barrier function."""
    xp = namespace(w)
    misses = abs(values[1:, :] - w[line.members.start.shape[0] :, :]) / line.units.rows
    logs = xp.sum(xp.log(near + xp.astype(near == 0, xp.float64)), axis=(0, 1))
    return xp.sum(misses, axis=0), values[0, :] + line.mu * (logs + dot(line.box.damping, w))


def _with_wider_slacks(box: Box, w: Any, values: Any) -> Any:
    """A slack with one limit takes its constraint's value, if that is further from the limit."""
    xp, c = namespace(w), values[1:, :]
    n = w.shape[0] - c.shape[0]
    s, lb, ub = w[n:, :], box.limits[0, n:, :], box.limits[1, n:, :]
    return xp.concat([w[:n, :], xp.where(xp.where(c > s, ub, -lb) == xp.inf, c, s)])


def _lowered(box: Box, point: Iterate, at: Sample, units: Units, mu: Any, is_idle: Any) -> Any:
    xp, (w, near, _, y, z), n = namespace(mu), point, at.x.shape[0]
    slopes = xp.concat([at.reduced, -y]) - z[0, ...] + z[1, ...] + mu * box.damping
    slopes = xp.where(box.is_fixed, 0.0, abs(slopes)) * xp.concat([units.variables, units.rows])
    misses = xp.max(abs(at.values[1:, :] - w[n:, :]) / units.rows, axis=0) * units.objective
    products = xp.max(z / (near + TINY), axis=(0, 1))
    error = xp.maximum(xp.maximum(xp.max(slopes, axis=0), misses), products - mu)
    lower = mu * xp.minimum(xp.sqrt(mu / units.objective), _FALL)
    # Below this, rounding would put an entry on its bound.
    least = _ROUNDING * EPS * xp.max(z * abs(w), axis=(0, 1))
    return xp.where((error <= _SUBPROBLEM * mu) | is_idle, xp.maximum(lower, least), mu)


def _direction(
    box: Box,
    point: Iterate,
    at: Sample,
    units: Units,
    mu: Any,
    misses: Any,
    shift: Any,
    next_shift: Any,
) -> Direction:
    """Newton's step for the barrier problem, with the slacks and all multipliers eliminated.

    What is left is H + Σ + JᵀWJ. A little give in each constraint keeps W finite. That matrix is
    definite just if the KKT matrix has the inertia of a minimum, and the shift grows until it is.
    """
    xp, n, J = namespace(mu), at.x.shape[0], at.jacobian[1:, ...]
    near = point.closeness
    stiffness = xp.where(box.is_fixed, HUGE, xp.sum(point.z * near, axis=0))
    slopes = xp.concat([at.reduced, -point.y]) + mu * (near[1, ...] - near[0, ...] + box.damping)
    slopes = xp.where(box.is_fixed, 0.0, slopes)
    reference = abs(diagonal(at.hessian)) + units.objective / units.variables**2
    give = (
        _STIFF * times(J * J, 1 / (stiffness[:n, :] + reference))
        + _SOFT * misses**2 / units.objective
    )
    give = give + (_STIFF * units.rows) ** 2 / units.objective
    weights = stiffness[n:, :] / (1 + give * stiffness[n:, :])
    pulls = weights * misses + slopes[n:, :] / (1 + give * stiffness[n:, :])
    matrix = at.hessian
    for row, weight in zip(xp.unstack(J), xp.unstack(weights)):
        matrix = matrix + (weight * row)[:, None, :] * row
    pull = -slopes[:n, :] - transposed_times(J, pulls)
    dx, shift = _convexified(matrix, stiffness[:n, :], reference, pull, shift, next_shift, _SHIFTS)
    dy = weights * (changes := times(J, dx)) + pulls
    return Direction(
        xp.where(box.is_fixed, 0.0, xp.concat([dx, changes + misses - give * dy])), dy, shift
    )


def _convexified(
    A: Any, stiffness: Any, reference: Any, b: Any, shift: Any, next_shift: Any, rounds: int
) -> tuple[Any, Any]:
    """Solve with A + diag(stiffness + shift·reference), for the first shift that is definite."""
    factors = Factors(A, stiffness + shift * reference)
    found = factors.solve(b), shift
    if rounds and (left := Part(namespace(b).any(factors.pivots <= 0, axis=0))):
        given = left.of((A, stiffness, reference, b, next_shift, _SHIFT_GROWTH * next_shift))
        return left.into(found, _convexified(*given, rounds - 1))
    return found
