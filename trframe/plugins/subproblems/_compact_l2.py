"""The exact step in the Euclidean norm, for a model in compact form."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._numerics.algorithms.secular import global_minimiser
from ..._numerics.linalg.compact import Spectrum
from ...core import Array, Run, Stepper, SubproblemSolver
from ._compact import CompactStepper


@dataclass(frozen=True)
class CompactL2(SubproblemSolver):
    """Minimises the model over ‖s‖₂ ≤ radius and As = 0, the hard case included.

    A step reads the stored pairs once. See Brust, Marcia and Petra (2019).
    """

    name: ClassVar[str] = "compact-l2"
    requires: ClassVar[frozenset[str]] = frozenset({"compact", "tangent"})
    provides: ClassVar[frozenset[str]] = frozenset({"shift"})

    def start(self, run: Run) -> Stepper:
        return _CompactL2(run)


class _CompactL2(CompactStepper):
    def constrained(self, spectrum: Spectrum, radius: float) -> tuple[Array, float, float]:
        v, multiplier, _ = global_minimiser(spectrum.values, spectrum.g, radius)
        return v, float(np.linalg.norm(v)), multiplier
