"""Backtracking along the model's minimiser."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Globalization, Run, Search, Step, Stepper
from ...core._types import HUGE
from ._trust_region import SUFFICIENT, backtrack, first_radius, part_way

_GENEROUS, _GROWTH = 100, 10  # the radius over a step that was shortened, and over a whole one


@dataclass(frozen=True)
class LineSearch(Globalization):
    """Armijo's test, with quadratic interpolation. One subproblem for each iteration.

    The radius only bounds the direction, generously, so that an indefinite model has one too.
    """

    name: ClassVar[str] = "line-search"

    def start(self, run: Run) -> Search:
        return Backtracking(run, 1)


class Backtracking(Search):
    """Compares a trial with the largest of the last `window` values."""

    persistent = ("radius", "values")

    def __init__(self, run: Run, window: int) -> None:
        self.backend, self.window = run.backend, window
        self.first = _GENEROUS * first_radius(run, 0.0)
        self.reset()

    def reset(self) -> None:
        self.radius = self.first
        self.values: list[float] = []
        self._from: object = None

    def propose(self, stepper: Stepper) -> Step:
        point = stepper.point
        if self._from is not point:
            self._from, self._full, self._part = point, stepper.step(self.radius), 1.0
            self.values = [*self.values, point.value][-self.window :]
            return self._full
        full, t = self._full, self._part
        x = part_way(self.backend, point.x, full.x, t)
        predicted = t * t * (full.predicted_decrease + full.slope) - t * full.slope
        return Step(x, predicted, t * full.norm, t * full.slope)

    def accept(self, step: Step, decrease: float) -> bool:
        allowance = max(self.values) - self.values[-1]
        needed = SUFFICIENT * max(-step.slope, step.predicted_decrease)
        if needed > 0 and decrease + allowance >= needed:
            grown = max(self.radius, _GROWTH * step.norm)
            self.radius = min(grown if self._part == 1 else _GENEROUS * step.norm, HUGE)
            return True
        self._part *= backtrack(step, decrease) if math.isfinite(step.slope) else 0.0
        return False
