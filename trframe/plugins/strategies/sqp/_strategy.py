"""The component."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ....core import Course, Problem, Run
from ...models._bfgs import Bfgs
from ...models._sr1 import DENSE, with_sr1
from .._linearising import ANY_POLYHEDRON, Linearising
from ._course import SqpCourse


@dataclass(frozen=True)
class Sqp(Linearising):
    """For small and medium problems and expensive functions: trust-region SQP with restoration.

    It is dense, and takes the fewest evaluations. Bounds and linear constraints hold at every
    iterate. See Fletcher and Leyffer (2002), and Kiessling, Leyffer and Vanaret (2024).

    Options:
        fallback: Whether another strategy takes over if this one stalls.
    """

    name: ClassVar[str] = "sqp"
    requires: ClassVar[frozenset[str]] = frozenset({"host", "inertia", "funnel"})
    provides: ClassVar[frozenset[str]] = frozenset({"quadratic-steps"})
    lost: ClassVar[frozenset[str]] = frozenset({"compact"})

    def inner(self, problem: Problem) -> Problem:
        return replace(problem, feasible=ANY_POLYHEDRON)

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        defaults = {"projector": "set", "subproblem": "daqp", "globalization": "funnel"}
        if _has_only_gradients(problem):
            parts = {"model": Bfgs()} | parts
            if {"dense", "positive-definite"} <= parts["model"].provides:
                defaults["subproblem"] = "convex-qp"
        return defaults | with_sr1(problem, super().complete(problem, parts))

    def start(self, run: Run) -> Course:
        return SqpCourse(run, self.fallback)


def _has_only_gradients(problem: Problem) -> bool:
    """Whether a dense model would have to estimate all second derivatives."""
    hessians = (getattr(part, "hess", None) for part in problem.constraints)
    has_any = problem.hess or problem.hessp or problem._residuals or any(hessians)
    return not has_any and math.prod(getattr(problem.x0, "shape", ())) <= DENSE
