"""Spectral projected gradient steps on the model."""

from dataclasses import dataclass
from typing import ClassVar

from ...core import Run, Step, Stepper, SubproblemSolver
from ._projected import Iterate, ProjectedStepper


@dataclass(frozen=True)
class Spg(SubproblemSolver):
    """Decreases the model over a convex set and ‖s‖₂ ≤ radius, from the Cauchy point on.

    An inner iteration costs one product and a few projections. See Kouri (2022).

    Options:
        max_iterations: The limit on inner iterations.
        tolerance: The largest relative criticality of the model at which they stop.
    """

    name: ClassVar[str] = "spg"
    max_iterations: int = 25
    tolerance: float = 0.01

    def start(self, run: Run) -> Stepper:
        return _Spg(run, self)


class _Spg(ProjectedStepper):
    def __init__(self, run: Run, options: Spg) -> None:
        super().__init__(run)
        self.options = options

    def step(self, radius: float) -> Step:
        backend, optimality = self.backend, self.point.optimality
        wanted = max(self.forcing(self.options.tolerance) * optimality, self.run.options.gtol / 2)
        best = at = self.cauchy(radius)
        first, recent = at.value, [at.value]
        # The test takes a projection, which costs more than a product with a compact model.
        interval = 5 if "compact" in self.run.capabilities else 1
        for count in range(1, self.options.max_iterations + 1):
            if count % interval == 0 and self.criticality(at) <= wanted:
                best = at if at.value <= first else best
                break
            # A huge step would cost the projection its accuracy, and gain nothing.
            t = min(self.length, 1e6 * radius / backend.norm(at.gradient))
            x, s, _ = self.within(backend.combine((1.0, at.s), (-t, at.gradient)), 1.0, radius)
            d = backend.subtract(s, at.s)
            slope, squared = backend.dots((at.gradient, d), (d, d))
            if not slope < 0:
                break
            Bd = self.curvature.product(d)
            self.check(bend := backend.dot(d, Bd))
            self.length = squared / bend if bend > 0 else min(100 * t, 1e100)
            # Spectral steps work best when left whole, even if the model rises for a while.
            part = 1.0
            if bend > 0 and at.value + slope + bend / 2 > max(recent[-10:]) + 1e-4 * slope:
                part = -slope / bend
                x, s = (backend.combine((1.0, v), (part, d)) for v in (at.x, at.s))
            gradient = backend.combine((1.0, at.gradient), (part, Bd))
            at = Iterate(x, s, at.value + part * (slope + part * bend / 2), gradient)
            recent.append(at.value)
            best = at if at.value <= best.value else best
        return self.finish(best)
