"""The classical trust region."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

from ...core import HUGE, Backend, Globalization, Run, Search, Step, Stepper, Vector, quiet

SUFFICIENT, _EXACT = 1e-4, 1e-6
_OF_BOX = 0.25  # the first radius of a limited-memory model, divided by the diagonal of the bounds


@dataclass(frozen=True)
class TrustRegion(Globalization):
    """Accepts a step if ρ, the actual decrease divided by the predicted one, is large enough.

    The radius follows ρ, as in Nocedal and Wright (2006), chapter 4. With a positive definite
    model, and no bounds or the subproblem solver `convex-qp`, a rejected step is shortened along
    its own direction. That is cheaper than solving the subproblem again. The defaults are trframe's
    own.

    Options:
        radius: The first radius. Zero means max(1, ‖x0‖); for a limited-memory model in a finite
            box, at least a quarter of its diagonal.
        per_root_size: Whether to divide the first radius by √n, as Lenders et al. (2018) do.
        sufficient: A step is accepted if ρ exceeds this.
        poor: After an accepted step with ρ below this, the radius shrinks.
        poor_shrink: The factor for the radius when ρ is below `poor`.
        fair: After a step with ρ above this, the radius grows by `fair_growth`.
        fair_growth: The factor for the radius when ρ is above `fair`.
        good: After a step with ρ above this, the radius grows by `good_growth`.
        good_growth: The factor for the radius when ρ is above `good`.
        exact_growth: The factor for the radius when ρ is 1 to six digits, as for a quadratic.
        least_shrink: After a rejected step, quadratic interpolation gives the factor for the
            radius. This is its lower limit.
        most_shrink: The upper limit of the interpolated factor for the radius.
        blind_shrink: The factor for the radius after a trial at which f is not finite.
        failed_radius: After a rejected step, the radius is at most this times the old radius.
        shrink_step: Whether shrinking applies to the step's length, if that is below the radius.
        grow_step: Whether growth applies to the step's length, and not to the radius.
        reach: Without `grow_step`, the radius grows only if the step's length is at least this
            times the radius.
        shorten: Whether to shorten a rejected step of a positive definite model.
        least_shortened: The smallest fraction of a rejected step that is tried next.
    """

    name: ClassVar[str] = "trust-region"
    radius: float = 0.0
    per_root_size: bool = quiet(False)
    sufficient: float = quiet(SUFFICIENT)
    poor: float = quiet(0.1)
    poor_shrink: float = quiet(0.5)
    fair: float = quiet(0.3)
    fair_growth: float = quiet(1.5)
    good: float = quiet(0.7)
    good_growth: float = quiet(3.0)
    exact_growth: float = quiet(100.0)
    least_shrink: float = quiet(0.1)
    most_shrink: float = quiet(0.5)
    blind_shrink: float = quiet(0.25)
    failed_radius: float = quiet(1.0)
    shrink_step: bool = quiet(True)
    grow_step: bool = quiet(True)
    reach: float = quiet(0.0)
    shorten: bool = quiet(True)
    least_shortened: float = quiet(0.01)

    def __post_init__(self) -> None:
        super().__post_init__()
        check_backtracking(self)
        self._require(max(self.poor_shrink, self.failed_radius) <= 1, "no shrinking factor above 1")
        growths = self.fair_growth, self.good_growth, self.exact_growth
        self._require(min(growths) >= 1, "no growth below 1")

    def start(self, run: Run) -> Search:
        return Ratio(run, self)


def check_backtracking(options: Any) -> None:
    options._require(options.sufficient < 1, "sufficient < 1")
    options._require(
        options.least_shrink <= options.most_shrink < 1, "least_shrink ≤ most_shrink < 1"
    )
    options._require(options.blind_shrink < 1, "blind_shrink < 1")


def first_radius(run: Run, given: float) -> float:
    if given:
        return given
    radius, box = max(1.0, run.backend.norm(run.problem.x0)), run.problem.feasible_set
    # Such a model takes a short first step anyway, and then the bounds are the better limit.
    if {"compact", "descent", "host"} <= run.capabilities and box.has_bounds:
        diagonal = run.backend.norm(box.upper - box.lower + 0 * run.problem.x0)
        return max(radius, _OF_BOX * diagonal) if diagonal < HUGE else radius
    return radius


def backtrack(options: Any, step: Step, decrease: float, least: float = 0.0) -> float:
    """The part of a failed step to try next: the minimiser of the parabola along it."""
    if decrease == -math.inf:
        return options.blind_shrink
    bend, least = -decrease - step.slope, least or options.least_shrink
    return min(max(-step.slope / (2 * bend), least) if bend > 0 else 1.0, options.most_shrink)


def part_way(backend: Backend, start: Vector, end: Vector, t: float) -> Vector:
    return backend.combine((1.0, start), (t, backend.subtract(end, start)))


class Ratio(Search):
    persistent: ClassVar[tuple[str, ...]] = ("radius", "first")

    def __init__(self, run: Run, options: TrustRegion) -> None:
        size = run.backend.size(run.problem.x0) if options.per_root_size else 1
        self.options, self.first = options, first_radius(run, options.radius) / size**0.5
        self.radius = self.first
        is_plain = "tangent" in run.capabilities or "dense-qp" in run.capabilities
        self.shortens = options.shorten and "positive-definite" in run.capabilities and is_plain
        self._failed: tuple[Step, float] | None = None

    def reset(self) -> None:
        self.radius, self._failed = self.first, None

    def propose(self, stepper: Stepper) -> Step:
        if self._failed is None:
            return stepper.step(self.radius)
        (step, t), self._failed = self._failed, None
        x = part_way(stepper.backend, stepper.point.x, step.x, t)
        return Step(x, -t * step.slope / 2, t * step.norm, t * step.slope)

    def accept(self, step: Step, decrease: float) -> bool:
        options, predicted = self.options, step.predicted_decrease
        ratio = decrease / predicted if predicted > 0 else -math.inf
        base = min(step.norm, self.radius) if options.shrink_step else self.radius
        if not ratio > options.sufficient:
            shrunk = backtrack(options, step, decrease) * base
            self.radius = min(shrunk, options.failed_radius * self.radius)
            if self.shortens and step.slope < 0:
                self._failed = step, backtrack(options, step, decrease, options.least_shortened)
            return False
        if ratio < options.poor:
            self.radius = options.poor_shrink * base
            return True
        growth = options.fair_growth if ratio > options.fair else 1.0
        growth = options.good_growth if ratio > options.good else growth
        growth = options.exact_growth if abs(ratio - 1) < _EXACT else growth
        if options.grow_step:
            self.radius = max(self.radius, min(growth * step.norm, HUGE))
        elif step.norm >= options.reach * self.radius:
            self.radius = min(growth * self.radius, HUGE)
        return True
