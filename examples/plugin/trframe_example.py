"""The four components that make a step, a backend and a preset. It uses only public names."""

import math
from dataclasses import dataclass
from typing import ClassVar

import trframe
from trframe.backends import NumpyBackend
from trframe.core import Curvature, Region, Search, Step, Stepper


@dataclass(frozen=True)
class Secant(trframe.QuasiNewtonModel):
    """The identity, scaled by how fast the gradient changed over the last step."""

    name: ClassVar[str] = "secant"
    provides: ClassVar[frozenset[str]] = frozenset({"positive-definite"})

    def start(self, run):
        return SecantCurvature(run)


class SecantCurvature(Curvature):
    persistent = ("scale",)  # what a checkpoint keeps

    def update(self, old, new):
        self.point, backend = new, self.backend
        if old is not None:
            change = backend.norm(backend.subtract(new.reduced, old.reduced))
            self.scale = change / backend.norm(backend.subtract(new.x, old.x)) or self.scale / 2

    def product(self, v):
        return self.backend.combine((self.scale, v))


@dataclass(frozen=True)
class Clip(trframe.Projector):
    """Bounds, by NumPy's clip."""

    name: ClassVar[str] = "clip"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})

    def refusal(self, problem):
        return (
            None
            if isinstance(problem.feasible, trframe.sets.Box | None)
            else "it takes only bounds"
        )

    def start(self, run):
        return ClipRegion(run.backend, run.problem.feasible or trframe.sets.Box(None, None))


class ClipRegion(Region):
    def __init__(self, backend, box):
        super().__init__(backend)
        self.box = box

    def project(self, x):
        self.projections += 1
        return x.clip(self.box.lower, self.box.upper)


@dataclass(frozen=True)
class Cauchy(trframe.SubproblemSolver):
    """The model's minimiser along the projected gradient, within the radius."""

    name: ClassVar[str] = "cauchy"

    def start(self, run):
        return CauchyStepper(run)


class CauchyStepper(Stepper):
    def step(self, radius):
        backend, x, g = self.backend, self.point.x, self.point.reduced
        target = self.region.project(backend.combine((1.0, x), (-1 / self.curvature.scale, g)))
        d = backend.subtract(target, x)
        slope, length, bend = backend.dot(g, d), backend.norm(d), self.curvature.quadratic(d)
        t = min(1.0, radius / length if length else 0.0, -slope / bend if bend > 0 else math.inf)
        return Step(
            backend.combine((1.0, x), (t, d)), -t * (slope + t * bend / 2), t * length, t * slope
        )


@dataclass(frozen=True)
class Halving(trframe.Globalization):
    """Halves the radius after a failure, and doubles it after a success."""

    name: ClassVar[str] = "halving"
    radius: float = 1.0  # a field is an option

    def start(self, run):
        return HalvingSearch(self.radius)


class HalvingSearch(Search):
    persistent = ("radius",)

    def __init__(self, radius):
        self.radius = radius

    def propose(self, stepper):
        return stepper.step(self.radius)

    def accept(self, step, decrease):
        good = decrease > step.predicted_decrease / 10 > 0
        self.radius = max(self.radius, 2 * step.norm) if good else step.norm / 2
        return good


@dataclass(frozen=True)
class Fsum(NumpyBackend):
    """Inner products whose sums have no round-off."""

    name: ClassVar[str] = "fsum"

    def dot(self, u, v):
        return math.fsum(u * v)

    def dots(self, *pairs):
        return [self.dot(u, v) for u, v in pairs]


@trframe.hookimpl
def trframe_components():
    return [Secant, Clip, Cauchy, Halving, Fsum]


@trframe.hookimpl
def trframe_presets():
    return {"example": {cls.kind: cls.name for cls in trframe_components()}}
