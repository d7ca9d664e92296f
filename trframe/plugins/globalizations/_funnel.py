"""A trust region for steps that need not be feasible."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ...core import Globalization, Run, Search, Step
from ._trust_region import Ratio, first_radius

# After Kiessling, Leyffer and Vanaret: the first width, at least and over the first violation;
# the share of the width that a step for feasibility must stay within; and the share of the
# squared violation that a step must promise to count as one for the objective.
_LEAST_WIDTH, _MARGIN, _WITHIN, _SWITCH = 10.0, 1.25, 0.99, 0.999


@dataclass(frozen=True)
class Funnel(Globalization):
    """A trust region, and one shrinking bound on the violation of the constraints.

    A step either lowers the objective within that bound, or narrows it. Where every iterate is
    feasible, it is `trust-region`. See Kiessling, Leyffer and Vanaret (2024).

    Options:
        radius: The first radius. Zero takes the length of the starting point, at least 1.
    """

    name: ClassVar[str] = "funnel"
    provides: ClassVar[frozenset[str]] = frozenset({"funnel"})
    radius: float = 0.0

    def start(self, run: Run) -> Search:
        return Narrowing(run, first_radius(run, self.radius))


class Narrowing(Ratio):
    persistent = (*Ratio.persistent, "width")
    width = 0.0

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume({"width": 0.0} | snapshot)  # that of `trust-region` will do

    def accept_infeasible(self, step: Step, decrease: float, before: float, after: float) -> bool:
        """Capability `funnel`: `accept`, given the violations before and after the step too."""
        self.width = self.width or max(_LEAST_WIDTH, _MARGIN * before)
        if not after <= self.width:
            return self.accept(step, -math.inf)
        if step.predicted_decrease >= _SWITCH * before * before:
            return self.accept(step, decrease)
        if not (after <= _WITHIN * self.width and math.isfinite(decrease)):
            return self.accept(step, -math.inf)
        self.width = (self.width + after) / 2
        if after < before / 2:
            self.radius = max(self.radius, 2 * step.norm)
        return True
