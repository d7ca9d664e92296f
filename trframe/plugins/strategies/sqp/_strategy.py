"""The component."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ....core import Course, Linear, Problem, Run
from ....sets import Polyhedron
from ...models._sr1 import with_sr1
from .._linearising import Linearising
from ._course import Sequence

_ANY_POLYHEDRON = Polyhedron._of(Linear(np.empty((0, 0)), *np.empty((4, 0))))


@dataclass(frozen=True)
class Sqp(Linearising):
    """For small and medium problems and expensive functions: trust-region SQP with restoration.

    It is dense, and takes the fewest evaluations. Bounds and linear constraints hold at every
    iterate. See Fletcher and Leyffer (2002), and Kiessling, Leyffer and Vanaret (2024).

    Options:
        fallback: Whether another strategy goes on where this one stalls.
    """

    name: ClassVar[str] = "sqp"
    requires: ClassVar[frozenset[str]] = frozenset({"host", "inertia", "funnel"})
    lost: ClassVar[frozenset[str]] = frozenset({"compact"})

    def inner(self, problem: Problem) -> Problem:
        return replace(problem, feasible=_ANY_POLYHEDRON)

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        defaults = {"projector": "set", "subproblem": "daqp", "globalization": "funnel"}
        return defaults | with_sr1(problem, super().complete(problem, parts))

    def start(self, run: Run) -> Course:
        return Sequence(run, self.fallback)
