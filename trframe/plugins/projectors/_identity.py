"""No constraints."""

from dataclasses import dataclass
from typing import ClassVar

from ...core import Problem, Projector, Region, Run, Unconstrained


@dataclass(frozen=True)
class Identity(Projector):
    """For unconstrained problems. It costs nothing."""

    name: ClassVar[str] = "identity"
    provides: ClassVar[frozenset[str]] = frozenset({"tangent", "face", "polyhedral"})

    def refusal(self, problem: Problem) -> str | None:
        return None if problem.feasible is None else "it takes no constraints or bounds"

    def start(self, run: Run) -> Region:
        return Unconstrained(run.backend)
