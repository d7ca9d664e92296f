"""The step in a norm that follows the model's eigenvectors."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._numerics.linalg.compact import Spectrum
from ..._numerics.linalg.vectors import norm_inf
from ...core import Array, Run, Stepper, SubproblemSolver
from ._compact import CompactStepper


@dataclass(frozen=True)
class ShapeChanging(SubproblemSolver):
    """Minimises the model over max(‖U∥ᵀs‖∞, ‖U⊥ᵀs‖₂) ≤ radius and As = 0, in closed form.

    A step reads the stored pairs once. See Brust, Marcia and Petra (2019).
    """

    name: ClassVar[str] = "shape-changing"
    requires: ClassVar[frozenset[str]] = frozenset({"compact", "tangent"})

    def start(self, run: Run) -> Stepper:
        return _ShapeChanging(run)


class _ShapeChanging(CompactStepper):
    def constrained(self, spectrum: Spectrum, radius: float) -> tuple[Array, float, float]:
        # In this norm each coordinate is a problem of its own.
        values, g, _ = spectrum
        inside = np.abs(g) < values * radius
        v = np.where(inside, -g / values, -np.copysign(radius, g))
        return v, norm_inf(v), 0.0
