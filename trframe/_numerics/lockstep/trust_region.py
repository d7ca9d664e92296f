"""The trust-region method within bounds, for fits, roots and minima alike."""

from abc import abstractmethod
from typing import Any, NamedTuple

from ...core import Status
from .arrays import Part, all_finite, filled, namespace
from .linalg import Factors, dot, norm, reciprocal, restricted, scaled, times
from .loop import HAND_OVER, RUNNING, Method, at_start
from .members import Members

_SUFFICIENT = 1e-4  # the least ratio of actual to predicted decrease in a step that is accepted
_POOR = 0.1  # below this ratio, the radius shrinks
_GOOD = 0.7  # above this ratio, it grows
_GROWTH = 3.0
_EXACT = 1e-2  # with a ratio this near to one, it grows by the square of that
_FADING = 0.7  # a variable's scale falls by at most this factor in one step
_LEAST_SHIFT = 1e-14  # of a matrix whose diagonal is at most one
_NEAR_RADIUS = 1.2  # a step within this factor of the radius needs no larger shift
_SHIFTS = 12  # factorizations to find the shift
_FACES = 3  # factorizations to meet the bounds
_BLUR = 100  # a rise that a step of invisible gain may have ÷ the known round-off of the value
_STALLED = 2  # such steps in a row, after which the tolerances widen
_LOST = 6  # such steps in a row, after which the member is handed over


class Model(NamedTuple):
    """The quadratic model at a point, and the verdict on that point."""

    x: Any
    value: Any
    gradient: Any
    hessian: Any
    scales: Any
    """For each variable, the root of its curvature."""
    noise: Any
    """The round-off in the value."""
    verdict: Any
    own: Any
    """What the kind of problem keeps."""


class State(NamedTuple):
    members: Members
    model: Model
    scales: Any
    radius: Any
    is_blocked: Any
    """Marks the variables that have stopped short of a bound in the last step."""
    idle: Any
    """The number of steps in a row whose gain round-off hides."""
    nit: Any
    trials: Any
    verdict: Any


class TrustRegion(Method):
    """Its region is an ellipsoid, in units that the model's curvatures suggest. See Moré (1978)."""

    least_reach: float
    """The first radius ÷ the scaled gradient, for a start near zero."""
    approach: float
    """The part of the way to a bound that is newly met."""

    @abstractmethod
    def evaluate(self, members: Members, x: Any, model: Model | None) -> tuple[Any, Any]:
        """Return the value to compare with the model's, and the function's values."""

    @abstractmethod
    def model_at(
        self, members: Members, x: Any, values: Any, before: Model | None, is_stalled: Any
    ) -> Model: ...

    def region_scales(self, state: State) -> Any:
        """Return the reciprocals of the ellipsoid's axes."""
        return state.scales

    def evaluate_start(self, members: Members) -> Any:
        return self.evaluate(members, members.start, None)

    def start(self, members: Members) -> State:
        xp, x = namespace(members.start), members.start
        value, values = self.evaluate_start(members)
        model = self._checked(self.model_at(members, x, values, None, filled(x, False)))
        slope = norm(model.gradient * reciprocal(model.scales))
        radius = xp.maximum(norm(model.scales * x), self.least_reach * slope)
        verdict = xp.where(xp.isfinite(value), model.verdict, int(Status.NOT_FINITE))
        none, is_blocked = filled(x, 0), xp.zeros_like(x) != 0
        return State(
            members, model, model.scales, radius, is_blocked, none, none, none,
            at_start(members, verdict),
        )  # fmt: skip

    def step(self, state: State) -> State:
        members, model, xp = state.members, state.model, namespace(state.radius)
        scales = self.region_scales(state)
        x, is_blocked = _trial(state, reciprocal(scales), self.approach)
        s = x - model.x
        slope, length = dot(model.gradient, s), norm(scales * s)
        predicted = -slope - dot(s, times(model.hessian, s)) / 2
        value, values = self.evaluate(members, x, model)
        decrease = xp.where(xp.isfinite(value), model.value - value, -xp.inf)
        is_idle = (abs(predicted) <= model.noise) & (decrease >= -_BLUR * model.noise)
        ratio = xp.where(is_idle, 1.0, xp.where(predicted > 0, decrease / predicted, -1.0))
        idle = xp.where(is_idle, state.idle + 1, state.idle * xp.astype(ratio <= _POOR, xp.int64))
        radius = _next_radius(
            state.radius, xp.minimum(length, state.radius), ratio, slope, decrease
        )
        scales, is_accepted = state.scales, ratio > _SUFFICIENT
        if moved := Part(is_accepted):
            at = *moved.of((members, x)), moved.of(values, axis=0)
            found = self.model_at(*at, *moved.of((model, idle >= _STALLED)))
            model = moved.into(model, self._checked(found))
            scales = xp.where(is_accepted, xp.maximum(model.scales, _FADING * scales), scales)
        verdict = xp.where((model.verdict == RUNNING) & (idle >= _LOST), HAND_OVER, model.verdict)
        nit = state.nit + xp.astype(is_accepted, xp.int64)
        return State(
            members, model, scales, radius, is_blocked, idle, nit, state.trials + 1, verdict
        )

    @staticmethod
    def _checked(model: Model) -> Model:
        is_finite = all_finite(model.gradient, model.hessian)
        return model._replace(verdict=namespace(model.x).where(is_finite, model.verdict, HAND_OVER))


def _next_radius(radius: Any, length: Any, ratio: Any, slope: Any, decrease: Any) -> Any:
    xp = namespace(radius)
    grown = xp.where(abs(ratio - 1) < _EXACT, _GROWTH**2 * length, _GROWTH * length)
    kept = xp.maximum(radius, xp.where(ratio > _GOOD, grown, length))
    # The minimiser of the parabola along the step. It is NaN after a value that is not finite.
    part = slope / (2 * (decrease + slope))
    part = xp.where(part > 0.1, xp.minimum(part, 0.5), 0.1)
    return xp.where(ratio > _POOR, kept, part * xp.where(length > 0, length, radius))


def _trial(state: State, units: Any, approach: float) -> tuple[Any, Any]:
    """Variables that cross a bound stop there, and the others are solved for again.

    The first time they stop just short: on its bound, a parameter may leave others with no effect.
    """
    members, (x, _, g, H, *_), xp = state.members, state.model, namespace(units)
    units = xp.where(members.rooms(x, g) > 0, units, 0.0)
    shift = filled(x, _LEAST_SHIFT)
    z, shift = _in_ball(scaled(H, units), g * units, state.radius, shift, _SHIFTS)
    trial, is_blocked = x + units * z, xp.zeros_like(state.is_blocked)
    if outside := Part(xp.any(members.clip(trial) != trial, axis=0)):
        low, high = (
            xp.where(state.is_blocked, limit, x + approach * (limit - x))
            for limit in (members.lower, members.upper)
        )
        found = _in_box(*outside.of((x, g, H, units, shift, low, high, trial)), _FACES)
        return outside.into((trial, is_blocked), found)
    return trial, is_blocked


def _in_ball(H: Any, g: Any, radius: Any, shift: Any, rounds: int) -> tuple[Any, Any]:
    """Return z = −(H + λI)⁻¹g and λ, with H + λI definite and ‖z‖ at most about the radius."""
    xp = namespace(g)
    factors = Factors(H, xp.broadcast_to(shift, g.shape))
    length = norm(z := factors.solve(-g))
    is_done = factors.is_definite & (length <= _NEAR_RADIUS * radius)
    if not (rounds and (left := Part(~is_done))):
        z = xp.where(is_done, z, z * xp.minimum(radius / length, 1.0))
        return xp.where(xp.isfinite(z), z, 0.0), shift
    # Newton's step for 1/‖z‖ = 1/radius never passes the solution, if it starts from a smaller λ.
    rise = (length / radius - 1) * length**2 / dot(z, factors.solve(z))
    if not xp.all(factors.is_definite):
        lowest = xp.min(xp.where(factors.pivots < 0, factors.pivots, 0.0), axis=0)
        enough = xp.max(xp.sum(abs(H), axis=0), axis=0)  # no eigenvalue is lower than its negative
        guess = xp.maximum(3 * shift, 1.5 * xp.minimum(-lowest, enough))
        rise = xp.where(factors.is_definite, rise, guess)
    return left.into((z, shift), _in_ball(*left.of((H, g, radius, shift + rise)), rounds - 1))


def _in_box(
    x: Any, g: Any, H: Any, units: Any, shift: Any, low: Any, high: Any, trial: Any, rounds: int
) -> tuple[Any, Any]:
    """Return a trial within `low` and `high`, and the marks of its variables that have met them."""
    xp = namespace(x)
    inside = xp.minimum(xp.maximum(trial, low), high)
    found = inside, (inside <= low) | (inside >= high)
    if not (rounds and (left := Part(xp.any(inside != trial, axis=0)))):
        return found
    units = xp.where(inside == trial, units, 0.0)
    x, g, H, units, shift, low, high, inside = left.of((x, g, H, units, shift, low, high, inside))
    slopes = g + times(H, xp.where(units > 0, 0.0, inside - x))
    moves = units * restricted(H, units, shift).solve(-units * slopes)
    trial = xp.where((units > 0) & xp.isfinite(moves), x + moves, inside)
    return left.into(found, _in_box(x, g, H, units, shift, low, high, trial, rounds - 1))
