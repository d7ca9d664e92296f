"""No constraints."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ...core import Point, Projector, Region, Run, Vector
from ...core._problem import Problem
from ...core._types import Linear, Multipliers


@dataclass(frozen=True)
class Identity(Projector):
    """For unconstrained problems. It costs nothing."""

    name: ClassVar[str] = "identity"
    provides: ClassVar[frozenset[str]] = frozenset({"tangent", "face", "polyhedral"})

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.feasible is None else "it takes no constraints or bounds"

    def start(self, run: Run) -> Region:
        return Everywhere(run.backend)


class Everywhere(Region):
    def project(self, x: Vector) -> Vector:
        return x

    def tangent(self, v: Vector) -> Vector:
        return v

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        return gradient, self.backend.norm_inf(gradient)

    def violation(self, x: Vector) -> float:
        return 0.0

    def contains(self, x: Vector, tolerance: float) -> bool:
        return True

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        return Multipliers(np.empty(0), None)

    def linear(self, x: Vector) -> Linear:
        none, unbounded = np.empty(0), np.full(len(x), np.inf)
        return Linear(np.empty((0, len(x))), none, none, -unbounded, unbounded)
