"""The search along the Newton step."""

import math
from typing import Any

from ...._linalg.vectors import dot
from ....core._types import Array
from ._filter import Filter
from ._form import Iterate
from ._newton import Direction, Newton
from ._scaled import Scaled

# Wächter and Biegler's (2006): second-order corrections, and what each may leave of the violation.
_CORRECTIONS, _CORRECTED = 4, 0.99
_SHORTEST = 1e-12  # a guard, for a feasible point
_UNRESOLVED = 10  # resolutions: a slope this small cannot be told from round-off


class LineSearch:
    """`part` and `longest` are those of the last step: what was taken, and what limits allowed."""

    part = longest = 1.0

    def __init__(self, scaled: Scaled, newton: Newton, filter: Filter) -> None:
        self.scaled, self.form, self.newton, self.filter = scaled, scaled.form, newton, filter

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
        self.filter.aim(violation, value, slope, noise := scaled.resolution(it, value))
        unresolved = abs(slope) <= _UNRESOLVED * noise and violation <= ctol * max(len(it.y), 1)
        self.longest = part = form.longest(it.distances, form.along(direction.w), mu)
        while part == self.longest or (patient and part >= max(self.filter.shortest(), _SHORTEST)):
            trial = scaled.iterate(it.w + part * direction.w)
            value = scaled.value(trial, mu)
            found: Any = trial, direction, part
            harmless = (
                unresolved and value < math.inf and trial.violation <= max(2 * violation, ctol)
            )
            if not (self._accepts(it, trial, mu, part) or harmless):
                curved = violation <= trial.violation < math.inf and trial.violation > 0
                first = patient and part == self.longest
                found = first and curved and self._corrected(it, gradient, mu, trial)
            if found and scaled.differentiate(found[0]):
                self.part = part
                trial, direction, part = found
                aim = mu if patient else targets
                return with_multipliers(scaled, it, trial, direction, part, mu, aim)
            part /= 2
        return None

    def _accepts(self, it: Iterate, trial: Iterate, mu: float, part: float) -> bool:
        """Where it is not convex, a gain that is only bought by violation leads astray."""
        value, filter = self.scaled.value(trial, mu), self.filter
        if self.newton.shift and trial.violation > filter.violation:
            price = dot(it.y, trial.residual - it.residual)
            if value + price > filter.value + filter.noise:
                return False
        return filter.accepts(trial.violation, value, part)

    def _corrected(self, it: Iterate, gradient: Array, mu: float, trial: Iterate) -> Any:
        """Steps that aim at the residual which the rejected one has shown."""
        scaled, form, residual, part = self.scaled, self.form, it.residual, self.longest
        for _ in range(_CORRECTIONS):
            residual, before = part * residual + trial.residual, trial.violation
            if not math.isfinite((direction := self.newton.solve(gradient, residual)).error):
                break
            part = form.longest(it.distances, form.along(direction.w), mu)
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
