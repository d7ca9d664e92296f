"""A trust region with contractions and expansions."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Globalization, Run, Search, Step, Stepper
from ._trust_region import first_radius

_SIGMA_LOW, _SIGMA_HIGH = 1e-10, 1e20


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
        self.radius, self.cap, self.sigma, self.contracted = self.first, 10 * self.first, 1.0, False

    def propose(self, stepper: Stepper) -> Step:
        self.stepper = stepper
        return stepper.step(self.radius)

    def accept(self, step: Step, decrease: float) -> bool:
        norm, predicted = step.norm, step.predicted_decrease
        if self.contracted:
            self.sigma = max(self.sigma, step.multiplier / norm)
        # The cubic test alone would turn down good long steps on a flat objective.
        self.contracted = not (
            predicted > 0 and decrease >= 1e-4 * min(norm * norm * norm, predicted)
        )
        if self.contracted:
            self.radius = self._contract(step)
            return False
        expanded = min(self.cap, step.multiplier / self.sigma)
        if expanded > 1.01 * self.radius:
            self.radius = expanded
            return False
        self.cap = min(max(self.cap, 3 * norm), 1e100)
        self.radius = min(self.cap, max(self.radius, (3 if decrease > predicted / 2 else 1) * norm))
        self.sigma = max(self.sigma, step.multiplier / norm)
        return True

    def _contract(self, step: Step) -> float:
        length, shift = self.stepper.shifted_norm, step.multiplier
        if shift < _SIGMA_LOW * step.norm:
            low = shift
            shift += math.sqrt(_SIGMA_LOW * self.backend.norm(self.stepper.point.reduced))
            for _ in range(50):  # bisect for a ratio between the two limits
                if shift <= _SIGMA_HIGH * length(shift):
                    break
                shift = (low + shift) / 2
        else:
            shift *= 2
        for _ in range(100):  # a step of nearly the same length would fail as well
            if length(shift) <= step.norm / 2:
                break
            shift *= 2
        return min(max(length(shift), step.norm / 10), step.norm / 2)
