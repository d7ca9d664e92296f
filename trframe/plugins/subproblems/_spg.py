"""Spectral projected gradient steps on the model."""

from collections import deque
from copy import copy
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

from ...core import HUGE, Point, Run, Step, Stepper, SubproblemSolver, Vector, quiet
from ..models._lbfgs import Lbfgs
from ._projected import Iterate, ProjectedStepper

GUIDING_STEPS = 6
"""Inner iterations on a quasi-Newton model, which is too rough to repay an exact step."""
_SHORTS = 3  # the recent short steps to choose from
_TEST_EVERY = 5
_LONGEST = 1e6  # radii: a projection from so far away has lost six digits
_FLATTENING = 100  # without positive curvature, the next step is this much longer


@dataclass(frozen=True)
class Spg(SubproblemSolver):
    """Decreases the model over a convex set and ‖s‖₂ ≤ radius, by spectral projected gradients.

    It starts at the Cauchy point. An inner iteration costs one Hessian product and a few
    projections. See Kouri (2022).

    Options:
        max_iterations: The limit on inner iterations.
        tolerance: The inner iterations stop when the model's projected gradient has fallen by this
            factor.
        memory: If not zero, L-BFGS with this many pairs chooses the inner directions. That takes
            fewer products, and more projections.
        alternate: Whether to alternate long and short spectral steps. Kouri uses only long ones.
        absolute_tolerance: If not zero, Kouri's stopping test is used: the 2-norm of the model's
            projected gradient must be at most this, and at most `tolerance` times its value at the
            Cauchy point.
    """

    name: ClassVar[str] = "spg"
    max_iterations: int = 25
    tolerance: float = 0.01
    memory: int = 0
    alternate: bool = quiet(True)
    absolute_tolerance: float = quiet(0.0)

    def start(self, run: Run) -> Stepper:
        return _Spg(run, self)


class _Spg(ProjectedStepper):
    def __init__(self, run: Run, options: Spg) -> None:
        super().__init__(run)
        self.options, self.guide = options, _Guide(run, options.memory) if options.memory else None

    def step(self, radius: float) -> Step:
        backend, optimality = self.backend, self.point.optimality
        wanted = max(self.forcing(self.options.tolerance) * optimality, self.run.options.gtol / 2)
        at, measure = self.cauchy(radius), self.criticality
        if limit := self.options.absolute_tolerance:
            measure = partial(self._criticality_within, radius=radius)
            wanted = min(limit, self.options.tolerance * measure(at))
        self.shorts: deque[float] = deque(maxlen=_SHORTS)
        if self.guide:
            self.guide.begin(self.point)
        # The test takes a projection, which costs more than a product with a compact model.
        interval = _TEST_EVERY if "compact" in self.run.capabilities else 1
        for count in range(1, self.options.max_iterations + 1):
            if count % interval == 0 and measure(at) <= wanted:
                break
            # A huge step would cost the projection its accuracy, and gain nothing.
            t = min(self.length, _LONGEST * radius / (backend.norm(at.gradient) or 1.0))
            aimed = self.guide and self.guide.aim(at, radius)
            target = backend.combine((1.0, at.s), (-t, at.gradient))
            x, s = aimed or self.within(target, 1.0, radius, t, at.x)[:2]
            d = backend.subtract(s, at.s)
            slope = backend.dot(at.gradient, d)
            if not slope < 0:
                break
            Bd = self.curvature.product(d)
            bend = backend.dot(d, Bd)
            self.length = (
                self._spectral_length(at.x, d, Bd, bend) if bend > 0 else min(_FLATTENING * t, HUGE)
            )
            part = -slope / bend if bend > -slope else 1.0
            if part < 1:
                x, s = (backend.combine((1.0, v), (part, d)) for v in (at.x, at.s))
            gradient = backend.combine((1.0, at.gradient), (part, Bd))
            at = Iterate(x, s, at.value + part * (slope + part * bend / 2), gradient)
        return self.finish(at)

    def _criticality_within(self, at: Iterate, radius: float) -> float:
        s = self.within(self.backend.subtract(at.s, at.gradient), 1.0, radius)[1]
        return self.backend.norm(self.backend.subtract(s, at.s))

    def _spectral_length(self, x: Vector, d: Vector, Bd: Vector, bend: float) -> float:
        """Barzilai and Borwein's long step, or a recent short one when the two disagree.

        That is the rule of Frassoldati, Zanni and Zanghirati (2008), applied on the face.
        """
        if not self.options.alternate or self._stiff is not None:
            return self.backend.dot(d, d) / self.mild(d, bend)
        if "face" in self.run.capabilities and "compact" not in self.run.capabilities:
            Bd = self.region.face(self.backend.combine((1.0, x), (0.5, d)))(Bd)
        dd, yy = self.backend.dots((d, d), (Bd, Bd))
        self.shorts.append(bend / yy if yy > 0 else dd / bend)
        return min(self.shorts) if self.shorts[-1] < dd / bend / 2 else dd / bend


class _Guide:
    """A projected quasi-Newton method, with the model as its objective."""

    def __init__(self, run: Run, memory: int) -> None:
        inner = copy(run)
        inner.capabilities = run.capabilities | Lbfgs.provides
        inner.curvature = Lbfgs(memory).start(copy(inner))  # a copy, so as to form no cycle
        self.stepper = Spg(max_iterations=GUIDING_STEPS).start(inner)

    def begin(self, origin: Point) -> None:
        self.origin = self.last = origin
        self.stepper.curvature.reset()
        self.stepper.curvature.update(None, origin)

    def aim(self, at: Iterate, radius: float) -> tuple[Vector, Vector] | None:
        """The next point and the step to it, unless it lies outside the trust region."""
        stepper = self.stepper
        point = Point(at.x, at.value, at.gradient, at.gradient, self.origin.optimality)
        stepper.curvature.update(self.last, point)
        stepper.prepare(point)
        self.last, step = point, stepper.step(2 * radius)
        s = stepper.backend.subtract(step.x, self.origin.x)
        return (step.x, s) if step.slope < 0 and stepper.backend.norm(s) <= radius else None
