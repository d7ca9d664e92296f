"""A trust region with contractions and expansions."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import HUGE, Globalization, Run, Search, Step, Stepper, quiet
from ._trust_region import SUFFICIENT, first_radius

_WORTH_EXPANDING = 1.01  # a smaller gain does not repay another evaluation
_BISECTIONS, _DOUBLINGS = 50, 100  # guards, each beyond the range that doubles resolve
_ROUNDOFF = 1 + 1e-10  # in a step's length on the boundary


@dataclass(frozen=True)
class Trace(Globalization):
    """TRACE of Curtis, Robinson and Samadi (2017), which has optimal worst-case complexity.

    It steers the ratio of a step's multiplier to its length. A contraction solves shifted
    problems in the space that the subproblem solver already has, at no new products.

    Options:
        radius: The first radius. Zero takes the length of the starting point, at least 1.
        strict: Whether to take the rules that the proof covers. Otherwise a step is also kept if it
            achieves part of its predicted decrease, a contraction halves it at least, and the
            radius grows only after a good step and expands only by a percent or more.
        sufficient: η, the decrease over the cube of the step's length that keeps it.
        growth: γ_E, the radius over a step that was kept.
        least_shrink: γ_C, the least part of a failed step that a contraction leaves.
        shift_growth: γ_λ, the factor for the multiplier in a contraction.
        first_cap: Δ₀, the first limit on expansions, over the first radius.
        first_sigma: σ₀, the first limit on a step's multiplier over its length.
        least_sigma: The lower limit on that ratio after a contraction.
        most_sigma: The upper limit. The method leaves all these values open.
    """

    name: ClassVar[str] = "trace"
    requires: ClassVar[frozenset[str]] = frozenset({"shift"})
    radius: float = 0.0
    strict: bool = quiet(False)
    sufficient: float = quiet(SUFFICIENT)
    growth: float = quiet(3.0)
    least_shrink: float = quiet(0.1)
    shift_growth: float = quiet(2.0)
    first_cap: float = quiet(10.0)
    first_sigma: float = quiet(1.0)
    least_sigma: float = quiet(1e-10)
    most_sigma: float = quiet(1e20)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(
            max(self.sufficient, self.least_shrink) < 1 < min(self.growth, self.shift_growth),
            "sufficient, least_shrink < 1 < growth, shift_growth",
        )
        self._require(self.first_cap >= 1, "first_cap ≥ 1")
        self._require(
            self.least_sigma <= min(self.first_sigma, self.most_sigma),
            "least_sigma ≤ first_sigma, most_sigma",
        )

    def start(self, run: Run) -> Search:
        return _Trace(run, self)


class _Trace(Search):
    persistent = ("radius", "cap", "sigma", "contracted")

    def __init__(self, run: Run, options: Trace) -> None:
        self.backend, self.options = run.backend, options
        self.first = first_radius(run, options.radius)
        self.reset()

    def reset(self) -> None:
        self.radius, self.cap = self.first, self.options.first_cap * self.first
        self.sigma, self.contracted = self.options.first_sigma, False

    def propose(self, stepper: Stepper) -> Step:
        self.stepper = stepper
        return stepper.step(self.radius)

    def accept(self, step: Step, decrease: float) -> bool:
        options, norm, predicted = self.options, step.norm, step.predicted_decrease
        if self.contracted:
            self.sigma = max(self.sigma, step.multiplier / norm)
        # The cubic test alone would turn down good long steps on a flat objective.
        wanted = min(norm * norm * norm, math.inf if options.strict else predicted)
        self.contracted = not (predicted > 0 and decrease >= options.sufficient * wanted)
        if self.contracted:
            self.radius = self._contract(step)
            return False
        expanded = min(self.cap, step.multiplier / self.sigma)
        if expanded > (_ROUNDOFF if options.strict else _WORTH_EXPANDING) * self.radius:
            self.radius = expanded
            return False
        growth = options.growth if options.strict or decrease > predicted / 2 else 1.0
        self.cap = min(max(self.cap, options.growth * norm), HUGE)
        self.radius = min(self.cap, max(self.radius, growth * norm))
        self.sigma = max(self.sigma, step.multiplier / norm)
        return True

    def _contract(self, step: Step) -> float:
        options, length = self.options, self.stepper.shifted_norm
        is_raised = step.multiplier < options.least_sigma * step.norm
        shift = (
            self._raised(step.multiplier) if is_raised else options.shift_growth * step.multiplier
        )
        least = options.least_shrink * step.norm
        if options.strict:
            return min(max(length(shift), 0.0 if is_raised else least), step.norm)
        for _ in range(_DOUBLINGS):  # a step of nearly the same length would fail as well
            if length(shift) <= step.norm / 2:
                break
            shift *= options.shift_growth
        return min(max(length(shift), least), step.norm / 2)

    def _raised(self, low: float) -> float:
        """A larger multiplier, whose ratio to its step's length lies between the two limits."""
        options, length = self.options, self.stepper.shifted_norm
        slope = self.backend.norm(self.stepper.point.reduced)
        shift = high = low + math.sqrt(options.least_sigma * slope)
        for count in range(_BISECTIONS):
            if shift > options.most_sigma * (norm := length(shift)):
                high = shift
            elif count and shift < options.least_sigma * norm:
                low = shift
            else:
                break
            shift = (low + high) / 2
        return shift
