"""A trust region for steps that need not be feasible."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Run, Search, Step, quiet
from ._trust_region import Ratio, TrustRegion


@dataclass(frozen=True)
class Funnel(TrustRegion):
    """A trust region, and one shrinking bound on the violation of the constraints.

    A step either lowers the objective within that bound, or narrows it. Where every iterate is
    feasible, it is `trust-region`, whose options it has too. Its own are after Kiessling,
    Leyffer and Vanaret (2024).

    Options:
        least_width: The least first width.
        margin: The first width over the first violation.
        within: The share of the width that a step for feasibility must stay within.
        switch: The share of the squared violation that a step for the objective must promise.
        narrowing: The part of the way to its violation by which the first kind narrows the funnel.
        progress: A step for feasibility that leaves less of the violation widens the radius,
        progress_growth: to this many times its length. These two are our own choice.
    """

    name: ClassVar[str] = "funnel"
    provides: ClassVar[frozenset[str]] = frozenset({"funnel"})
    least_width: float = quiet(10.0)
    margin: float = quiet(1.25)
    within: float = quiet(0.99)
    switch: float = quiet(0.999)
    narrowing: float = quiet(0.5)
    progress: float = quiet(0.5)
    progress_growth: float = quiet(2.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(
            max(self.within, self.narrowing) < 1 <= self.margin, "within, narrowing < 1 ≤ margin"
        )

    def start(self, run: Run) -> Search:
        return Narrowing(run, self)


class Narrowing(Ratio):
    persistent = (*Ratio.persistent, "width")
    width = 0.0
    options: Funnel

    def accept_infeasible(self, step: Step, decrease: float, before: float, after: float) -> bool:
        options = self.options
        self.width = self.width or max(options.least_width, options.margin * before)
        if not after <= self.width:
            return self.accept(step, -math.inf)
        if step.predicted_decrease >= options.switch * before * before:
            return self.accept(step, decrease)
        if not (after <= options.within * self.width and math.isfinite(decrease)):
            return self.accept(step, -math.inf)
        self.width = (1 - options.narrowing) * self.width + options.narrowing * after
        if after < options.progress * before:
            self.radius = max(self.radius, options.progress_growth * step.norm)
        return True
