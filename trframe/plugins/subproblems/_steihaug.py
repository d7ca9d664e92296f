"""Truncated conjugate gradients."""

from dataclasses import dataclass
from typing import ClassVar

from ..._numerics.algorithms.steihaug import iteration_limit, truncated_cg
from ...core import Run, Step, Stepper, SubproblemSolver
from ._krylov import LOOSEST, KrylovStepper


@dataclass(frozen=True)
class Steihaug(SubproblemSolver):
    """Follows conjugate gradients on As = 0 until they converge or leave ‖s‖₂ ≤ radius.

    An inner iteration costs one product and one projection, and no basis is stored.
    See Steihaug (1983).
    """

    name: ClassVar[str] = "steihaug"
    _trs_method: ClassVar[str] = "steihaug"
    requires: ClassVar[frozenset[str]] = frozenset({"tangent"})
    provides: ClassVar[frozenset[str]] = frozenset({"krylov", "inner-product"})

    def start(self, run: Run) -> Stepper:
        return _Steihaug(run)


class _Steihaug(KrylovStepper):
    def step(self, radius: float) -> Step:
        pencil = self.pencil(self.region.tangent)
        limit = iteration_limit(pencil.dimension)
        return self.take(
            truncated_cg(pencil, self.point.reduced, radius, self.forcing(LOOSEST), limit)
        )
