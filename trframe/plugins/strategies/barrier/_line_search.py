"""The search along the Newton step."""

import math
from typing import Any

from ...._numerics.linalg.vectors import dot, norm
from ....core import Array, Search, Step
from .._backtracking import fractions
from ._form import Iterate
from ._newton import Direction, Newton
from ._scaled import Scaled

_CORRECTIONS = 4  # second-order corrections, as in Wächter and Biegler (2006)
_CORRECTED = 0.99  # what each may leave of the violation
_COMPARABLE = 0.1  # a correction that limits cut to less of the step would pass by hardly moving
_SHORTEST = 1e-12  # a guard, for a feasible point
_UNRESOLVED = 10  # resolutions: a slope this small cannot be told from round-off


class LineSearch:
    """`part` and `longest` are those of the last step: what was taken, and what limits allowed."""

    part = longest = 1.0

    def __init__(self, scaled: Scaled, newton: Newton, judge: Search) -> None:
        self.scaled, self.form, self.newton, self.judge = scaled, scaled.form, newton, judge

    def __call__(
        self, it: Iterate, dual: Array, mu: float, targets: Array | None
    ) -> Iterate | None:
        """With a corrector's `targets`, only the longest step is tried."""
        scaled, form, patient = self.scaled, self.form, targets is None
        barrier = form.barrier_gradient(it.distances, mu, mu)
        gradient = dual + (barrier if patient else form.barrier_gradient(it.distances, targets, mu))
        if (direction := self.newton.accurate(gradient, it.residual)) is None:
            return None
        slope = dot(barrier, direction.w) + scaled.weight * dot(it.at.g, direction.w[: scaled.n])
        value, violation, ctol = scaled.value(it, mu), it.violation, scaled.run.options.ctol
        noise = scaled.resolution(it, value)
        self._value, self._slope, self._noise = value, slope, noise
        self.judge.begin_step(violation, value)
        shortest = max(self.judge.shortest_fraction(slope), _SHORTEST)
        unresolved = abs(slope) <= _UNRESOLVED * noise and violation <= ctol * max(len(it.y), 1)
        self.longest = form.longest(it.distances, form.along(direction.w), mu)
        for part in fractions(self.longest, shortest if patient else math.inf):
            trial = scaled.iterate(it.w + part * direction.w)
            value = scaled.value(trial, mu)
            found: Any = trial, direction, part
            is_feasible = trial.violation <= max(2 * violation, ctol)
            harmless = unresolved and value < math.inf and is_feasible
            if not (self._accepts(it, trial, mu, part) or harmless):
                curved = violation <= trial.violation < math.inf and trial.violation > 0
                first = patient and part == self.longest
                found = first and curved and self._corrected(it, gradient, mu, trial)
            if found and scaled.differentiate(found[0]):
                self.part = part
                trial, direction, part = found
                aim = mu if patient else targets
                return with_multipliers(scaled, it, trial, direction, part, mu, aim)
        return None

    def unguarded(self, it: Iterate, dual: Array, mu: float) -> Iterate | None:
        """The longest step that the limits allow, whatever it gains, if all is finite there."""
        scaled, form = self.scaled, self.form
        gradient = dual + form.barrier_gradient(it.distances, mu, mu)
        if (direction := self.newton.accurate(gradient, it.residual)) is None:
            return None
        part = form.longest(it.distances, form.along(direction.w), mu)
        trial = scaled.iterate(it.w + part * direction.w)
        if not (scaled.value(trial, mu) < math.inf and scaled.differentiate(trial)):
            return None
        return with_multipliers(scaled, it, trial, direction, part, mu, mu)

    def improves(self, it: Iterate, trial: Iterate, mu: float) -> bool:
        """Whether the globalization takes a trial that no single step has led to."""
        judge, radius, value = self.judge, self.judge.radius, self.scaled.value(it, mu)
        judge.begin_step(it.violation, value)
        step, decrease = Step(trial.w, 0.0, 0.0, 0.0), value - self.scaled.value(trial, mu)
        is_accepted = judge.accept_infeasible(step, decrease, it.violation, trial.violation)
        judge.radius = radius
        return is_accepted

    def _accepts(self, it: Iterate, trial: Iterate, mu: float, part: float) -> bool:
        """Where it is not convex, a gain that is only bought by violation leads astray."""
        decrease, judge = self._value - self.scaled.value(trial, mu) + self._noise, self.judge
        is_bought = self.newton.shift and trial.violation > it.violation
        if is_bought and decrease < dot(it.y, trial.residual - it.residual):
            return False
        slope, length, radius = part * self._slope, norm(trial.w - it.w), judge.radius
        step = Step(trial.w, -slope, length, slope, fraction=part)
        is_accepted = judge.accept_infeasible(step, decrease, it.violation, trial.violation)
        judge.radius = radius  # it is for the trust-region steps, which have another norm
        return is_accepted

    def _corrected(self, it: Iterate, gradient: Array, mu: float, trial: Iterate) -> Any:
        """Steps that aim at the residual which the rejected one has shown."""
        scaled, form, residual, part = self.scaled, self.form, it.residual, self.longest
        for _ in range(_CORRECTIONS):
            residual, before = part * residual + trial.residual, trial.violation
            if not math.isfinite((direction := self.newton.solve(gradient, residual)).error):
                break
            part = form.longest(it.distances, form.along(direction.w), mu)
            if part < _COMPARABLE * self.longest:
                break
            trial = scaled.iterate(it.w + part * direction.w)
            if self._accepts(it, trial, mu, self.longest):
                return trial, direction, part
            if not trial.violation <= _CORRECTED * before:
                break
        return None


def with_multipliers(
    scaled: Scaled,
    it: Iterate,
    trial: Iterate,
    direction: Direction,
    part: float,
    mu: float,
    targets: Any,
) -> Iterate:
    form = scaled.form
    dz = form.dual_step(it, form.along(direction.w), targets)
    trial.y = it.y + part * direction.y
    trial.z = form.guarded(it.z + form.longest(it.z, dz, mu) * dz, trial.distances, mu)
    return trial
