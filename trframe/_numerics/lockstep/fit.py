"""Least squares, by Gauss–Newton models."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...core import Status
from ...core._thresholds import THRESHOLDS
from ...core._types import SEED
from ...core.termination._residual_criteria import FitCriteria, Tolerances, valley_exponents
from . import differences
from .arrays import Part, constant, filled, namespace, swapped, to_last
from .functions import Function
from .linalg import diagonal, dot, identity, norm, reciprocal, restricted, scaled, times
from .loop import HAND_OVER, RUNNING
from .members import Members
from .trust_region import Model, State, TrustRegion

_LEASH = 0.02  # a variable's scaled size is at least this times the root mean square of all
_FEW = 3  # that factor starts at min(1, _FEW / n), and halves in each step down to _LEASH
_SINGULAR = 1e-6  # the least singular value of J, with unit columns, that JᵀJ still resolves
_NO_PUSH = 1e-7  # the cosine of r and a column, below which a bound does not hold its variable
_AGREEMENT = 1e-3  # the relative error that a Jacobian by differences may have
_LARGEST_BLUR = 1e-4  # the share of such a Jacobian's column that may be round-off


class _Own(NamedTuple):
    residuals: Any
    first_cost: Any
    is_central: Any
    """Whether forward differences have proved too crude."""


class _Offset(NamedTuple):
    """How far a point is from a solution."""

    units: Any
    """The reciprocals of the columns' lengths, or zero for a variable that a bound holds."""
    is_held: Any
    gap: Any
    """What the cost could gain by moving those variables onto their bounds."""
    roundoff: Any
    """The length of the error in r."""


class GaussNewton(TrustRegion):
    """Its first steps are careful, as those of the component `levenberg-marquardt` are."""

    least_reach, approach = 1e-2, 0.9

    def region_scales(self, state: State) -> Any:
        """A variable with little effect could leap across a pole, or to where it has none."""
        xp, x = namespace(state.radius), state.model.x
        leash = min(_FEW / x.shape[0], 1.0) * 0.5 ** xp.astype(state.nit, xp.float64)
        least = xp.maximum(leash, _LEASH) * norm(state.scales * x) / x.shape[0] ** 0.5
        sizes = xp.maximum(abs(x), abs(state.members.start))
        return xp.maximum(state.scales, least * reciprocal(sizes))


class Fit(GaussNewton):
    def __init__(self, function: Function, tolerances: Tolerances) -> None:
        self.function, self.tolerances = function, tolerances

    def entries(self, n: int) -> int:
        return n * (n + self.function.size)

    def shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        return {"cost": (), "fun": (self.function.size,), "covariance": (n, n), "rank": ()}

    def evaluate(self, members: Members, x: Any, model: Model | None) -> tuple[Any, Any]:
        r = self.function.values(members.ids, x)
        return namespace(r).vecdot(r, r) / 2, r

    def model_at(
        self, members: Members, x: Any, values: Any, before: Model | None, is_stalled: Any
    ) -> Model:
        xp, r = namespace(x), values
        cost = xp.vecdot(r, r) / 2
        is_central = before.own.is_central | is_stalled if before else is_stalled
        columns = self.function.gradients(members, x, r, is_central)
        g, H = normal_equations(columns, r)
        own = _Own(r.T, before.own.first_cost if before else cost, is_central)
        norms, length = xp.sqrt(diagonal(H)), xp.sqrt(2 * cost)
        noise = self._roundoff(x, norms, length) * length
        model = Model(x, cost, g, H, norms, noise, filled(x, RUNNING), own)
        offset = self._offset(members, model)
        steepest = xp.max(abs(g) * offset.units, axis=0)
        may_hold = self._criteria(members, model, offset).may_hold(steepest, offset.gap)
        if near := Part(may_hold | is_stalled):
            decrease = before.value - cost if before else filled(x, np.inf)
            at = near.of((members, model, offset, steepest, decrease, is_stalled))
            found = self._judge(*at, near.of(columns, axis=0))
            verdict, is_central = near.into((model.verdict, is_central), found)
            return model._replace(verdict=verdict, own=own._replace(is_central=is_central))
        return model

    def _roundoff(self, x: Any, norms: Any, length: Any) -> Any:
        return self.function.precision * namespace(x).hypot(norm(norms * x), length)

    def _offset(self, members: Members, model: Model) -> _Offset:
        """A bound holds a variable whose own Newton step would cross it."""
        xp, slopes, norms = namespace(model.x), abs(model.gradient), model.scales
        rooms, length = members.rooms(model.x, model.gradient), xp.sqrt(2 * model.value)
        is_held = (rooms * norms**2 <= slopes) & (slopes > _NO_PUSH * length * norms)
        is_held |= members.lower == members.upper
        gap = xp.sum(xp.where(is_held, slopes * rooms, 0.0), axis=0)
        units = xp.where(is_held, 0.0, reciprocal(norms))
        return _Offset(units, is_held, gap, self._roundoff(model.x, norms, length))

    def _criteria(
        self, members: Members, model: Model, offset: _Offset, is_stalled: bool = False
    ) -> FitCriteria:
        tolerances = self.tolerances.at_a_stall() if is_stalled else self.tolerances
        costs, errors = (
            (model.value, model.own.first_cost),
            (offset.roundoff, self.function.precision),
        )
        xp = namespace(model.x)
        return FitCriteria(xp, tolerances, model.x, members.start, model.scales, *costs, *errors)

    def _judge(
        self,
        members: Members,
        model: Model,
        offset: _Offset,
        steepest: Any,
        decrease: Any,
        is_stalled: Any,
        columns: Any,
    ) -> tuple[Any, Any]:
        """Return the verdict, and whether the next differences are to be central."""
        xp, (units, is_held, gap, _) = namespace(model.x), offset
        factors, slopes = restricted(model.hessian, units), model.gradient * units
        inverse, length = factors.inverse(), xp.sqrt(2 * model.value)
        z, variances = times(inverse, slopes), diagonal(inverse)
        gain, step = dot(z, slopes) / 2 + gap, abs(units * z)
        errors = units * xp.sqrt(variances) * (length / self.function.size**0.5)
        least = xp.sum(variances, axis=0) ** -0.5  # at most the least singular value

        def holds(criteria: FitCriteria) -> Any:
            found = criteria.by_cost(gain, step, errors, is_stalled) | criteria.by_step(gain, step)
            return found | criteria.by_gradient(steepest, length, gap, decrease)

        passes = holds(self._criteria(members, model, offset))
        if xp.any(is_stalled):
            passes |= is_stalled & holds(self._criteria(members, model, offset, True))
        is_regular = factors.is_definite & (least > _SINGULAR)
        is_regular &= xp.all(is_held | (units > 0), axis=0)
        passes &= is_regular
        is_crude = filled(gap, False)
        if not self.function.jac:
            is_crude = (least < THRESHOLDS.well_posed) & ~model.own.is_central
            if tested := Part(passes & ~is_crude):
                at = *tested.of((members, model, offset)), tested.of(columns, axis=0)
                is_crude = tested.into(is_crude, ~self._differences_hold(*at))
        is_lost = ~is_regular | (is_crude & model.own.is_central)
        if solved := Part(passes & ~is_crude):
            point = *solved.of((members, model, offset, inverse)), solved.of(columns, axis=0)
            is_lost = solved.into(is_lost, self._is_suspect(*point))
        verdict = xp.where(passes & ~is_crude, int(Status.SOLVED), model.verdict)
        return xp.where(is_lost, HAND_OVER, verdict), model.own.is_central | is_crude

    def _differences_hold(
        self, members: Members, model: Model, offset: _Offset, columns: Any
    ) -> Any:
        """Whether each column is clear of round-off, and all predict a shorter move than theirs."""
        xp, x, precision = namespace(model.x), model.x, self.function.precision
        h = differences.steps(members, x, precision**differences.FORWARD)
        if xp.any(is_central := model.own.is_central):
            h = xp.where(
                is_central, differences.steps(members, x, precision**differences.CENTRAL, 2.0), h
            )
        end = x + h * constant(_shares(x.shape[0]), x)
        misses = self.function.values(members.ids, end) - model.own.residuals.T
        misses -= ((end - x).T[:, None, :] @ columns)[:, 0, :]
        signals, noise = model.scales * abs(h), THRESHOLDS.residual_margin * offset.roundoff
        is_true = xp.sqrt(xp.vecdot(misses, misses)) <= _AGREEMENT * norm(signals) / 4 + noise
        blur = max(_LARGEST_BLUR, precision**0.5) * signals
        return is_true & xp.all(offset.is_held | (offset.roundoff <= blur), axis=0)

    def _is_suspect(
        self, members: Members, model: Model, offset: _Offset, inverse: Any, columns: Any
    ) -> Any:
        """Whether the safeguards of a single fit might lead from here to a better point."""
        xp, x, start, length = namespace(model.x), model.x, members.start, (2 * model.value) ** 0.5
        effects = model.scales * xp.maximum(abs(x), abs(start))
        is_dead = (effects < THRESHOLDS.no_effect * length) & (x != start)
        found = xp.any(is_dead & (members.lower < members.upper), axis=0)
        variances = diagonal(inverse)
        if xp.any(is_narrow := xp.sum(variances, axis=0) > THRESHOLDS.narrow_valley**-2):
            # The inverse's largest column lies along the direction in which the cost is flattest.
            axis = xp.astype(variances == xp.max(variances, axis=0), xp.float64)
            found |= is_narrow & valley_exponents(xp, x, offset.units * times(inverse, axis))[1]
        if crossed := Part(xp.any(x * start < 0, axis=0)):
            peaks = xp.max(abs(crossed.of(columns, axis=0)), axis=-1).T
            is_past = self._is_past_a_pole(*crossed.of((members, model)), peaks)
            found = crossed.into(found, crossed.of(found) | is_past)
        is_unmoved = (abs(x - start) <= THRESHOLDS.unmoved * members.sizes(x)) & ~offset.is_held
        if level := Part(xp.any(is_unmoved, axis=0)):
            is_saddle = ~self._curves_upwards(*level.of((members, model, offset.units)))
            found = level.into(found, level.of(found) | is_saddle)
        return found & (length > offset.roundoff / THRESHOLDS.valley_gain)

    def _is_past_a_pole(self, members: Members, model: Model, peaks: Any) -> Any:
        """Whether the cost is clearly lower with a parameter that changed its sign at its start."""
        xp, found = namespace(peaks), filled(peaks, False)
        is_spiked = (model.x * members.start < 0) & (peaks > THRESHOLDS.spike * model.scales)
        for axis in xp.unstack(identity(peaks) > 0):
            if not (tried := Part(xp.any(is_spiked & axis, axis=0))):
                continue
            few, x, cost = tried.of((members, xp.where(axis, members.start, model.x), model.value))
            g, H = self._linearised(few, x)
            units = xp.where(axis, 0.0, reciprocal(diagonal(H)) ** 0.5)
            step = units * restricted(H, units, _SINGULAR**2).solve(g * units)
            trial = few.clip(x - xp.where(xp.isfinite(step), step, 0.0))
            is_lower = self.evaluate(few, trial, None)[0] < (1 - THRESHOLDS.valley_gain) * cost
            found = tried.into(found, tried.of(found) | is_lower)
        return found

    def _curves_upwards(self, members: Members, model: Model, units: Any) -> Any:
        """Whether the cost's true Hessian is definite. JᵀJ is so at a saddle point too."""
        xp, error = namespace(units), self.function.precision**0.5

        def gradient(ids: Any, x: Any) -> Any:
            return self._linearised(members, x)[0].T

        H = differences.forward(gradient, members, model.x, gradient(None, model.x), error)
        return restricted(to_last(H + swapped(H)), units).is_definite & xp.isfinite(model.value)

    def _linearised(self, members: Members, x: Any) -> tuple[Any, Any]:
        r = self.function.values(members.ids, x)
        return normal_equations(self.function.gradients(members, x, r), r)

    def fields(self, state: State) -> dict[str, Any]:
        """The covariance is for residuals of unit variance, and holds the active bounds fixed."""
        members, model, xp = state.members, state.model, namespace(state.radius)
        is_free = (members.lower < model.x) & (model.x < members.upper)
        units = xp.where(is_free, self._offset(members, model).units, 0.0)
        covariance = scaled(restricted(model.hessian, units).inverse(), units)
        return {
            "x": model.x,
            "cost": model.value,
            "fun": model.own.residuals,
            "optimality": members.optimality(model.x, model.gradient),
            "covariance": xp.where(state.verdict == int(Status.SOLVED), covariance, xp.nan),
            "rank": xp.sum(xp.astype(units > 0, xp.float64), axis=0),
        }


@cache  # a new generator is slow to start
def _shares(n: int) -> Any:
    return np.random.default_rng(SEED).uniform(0.3, 0.6, (n, 1))


def normal_equations(columns: Any, r: Any) -> tuple[Any, Any]:
    """Return Jᵀr and JᵀJ."""
    return to_last((columns @ r[:, :, None])[:, :, 0]), to_last(columns @ swapped(columns))
