"""What the strategies that linearise the constraints share."""

from abc import ABC
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ...core import Linear, Problem, Strategy
from ...sets import Box, Polyhedron

ANY_POLYHEDRON = Polyhedron._of(Linear(np.empty((0, 0)), *np.empty((4, 0))))
"""Stands for the linearised constraints while the components are chosen."""


@dataclass(frozen=True)
class Linearising(Strategy, ABC):
    """It sees all rows, and keeps the linear ones by its own steps."""

    lost: ClassVar[frozenset[str]]
    """Capabilities of other parts that its subproblems do not keep."""
    fallback: bool = False

    @property
    def keeps(self) -> str:
        return "bounds"

    def refusal(self, problem: Problem) -> str | None:
        if isinstance(problem.feasible, Box | None):
            return None
        return f"it takes no {type(problem.feasible).__name__}; give that as a NonlinearConstraint"

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        for part in parts.values():
            for missing in sorted(part.requires & self.lost):
                raise ValueError(
                    f"The {part.kind} {part.name!r} requires the capability {missing!r}, which the "
                    f"steps of the strategy {self.name!r} lack. Use the {part.kind} 'auto'."
                )
        return parts
