"""A trust region with contractions and expansions."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Globalization, Run, Search, Step, Stepper
from ...core._types import HUGE
from ._trust_region import SUFFICIENT, first_radius

_GROWTH, _FIRST_CAP = 3, 10  # as for `trust-region`; and the first cap over the first radius
_WORTH_EXPANDING = 1.01  # a smaller gain does not repay another evaluation
_BISECTIONS, _DOUBLINGS = 50, 100  # guards, each beyond the range that doubles resolve
_LEAST = 0.1  # of a failed step, as for `trust-region`
_SIGMA_LOW, _SIGMA_HIGH = (
    1e-10,
    1e20,
)  # the method's limits on that ratio, so wide as to seldom bind


@dataclass(frozen=True)
class Trace(Globalization):
    """TRACE of Curtis, Robinson and Samadi (2017), which has optimal worst-case complexity.

    It steers the ratio of a step's multiplier to its length. A contraction solves shifted
    problems in the space that the subproblem solver already has, at no new products.

    Options:
        radius: The first radius. Zero takes the length of the starting point, at least 1.
    """

    name: ClassVar[str] = "trace"
    requires: ClassVar[frozenset[str]] = frozenset({"shift"})
    radius: float = 0.0

    def start(self, run: Run) -> Search:
        return _Trace(run, first_radius(run, self.radius))


class _Trace(Search):
    persistent = ("radius", "cap", "sigma", "contracted")

    def __init__(self, run: Run, radius: float) -> None:
        self.backend, self.first = run.backend, radius
        self.reset()

    def reset(self) -> None:
        self.radius, self.cap, self.sigma, self.contracted = (
            self.first,
            _FIRST_CAP * self.first,
            1.0,
            False,
        )

    def propose(self, stepper: Stepper) -> Step:
        self.stepper = stepper
        return stepper.step(self.radius)

    def accept(self, step: Step, decrease: float) -> bool:
        norm, predicted = step.norm, step.predicted_decrease
        if self.contracted:
            self.sigma = max(self.sigma, step.multiplier / norm)
        # The cubic test alone would turn down good long steps on a flat objective.
        self.contracted = not (
            predicted > 0 and decrease >= SUFFICIENT * min(norm * norm * norm, predicted)
        )
        if self.contracted:
            self.radius = self._contract(step)
            return False
        expanded = min(self.cap, step.multiplier / self.sigma)
        if expanded > _WORTH_EXPANDING * self.radius:
            self.radius = expanded
            return False
        self.cap = min(max(self.cap, _GROWTH * norm), HUGE)
        self.radius = min(
            self.cap, max(self.radius, (_GROWTH if decrease > predicted / 2 else 1) * norm)
        )
        self.sigma = max(self.sigma, step.multiplier / norm)
        return True

    def _contract(self, step: Step) -> float:
        length, shift = self.stepper.shifted_norm, step.multiplier
        if shift < _SIGMA_LOW * step.norm:
            low = shift
            shift += math.sqrt(_SIGMA_LOW * self.backend.norm(self.stepper.point.reduced))
            for _ in range(_BISECTIONS):  # bisect for a ratio between the two limits
                if shift <= _SIGMA_HIGH * length(shift):
                    break
                shift = (low + shift) / 2
        else:
            shift *= 2
        for _ in range(_DOUBLINGS):  # a step of nearly the same length would fail as well
            if length(shift) <= step.norm / 2:
                break
            shift *= 2
        return min(max(length(shift), _LEAST * step.norm), step.norm / 2)
