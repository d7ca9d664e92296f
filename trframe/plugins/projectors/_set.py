"""Convex sets."""

from dataclasses import dataclass
from typing import ClassVar

from ...core import Problem, Projector, Region, Run, Unconstrained
from ...sets import ConvexSet, Polyhedron


@dataclass(frozen=True)
class SetProjector(Projector):
    """For bounds, inequalities and the sets of `trframe.sets`, by the set's own projection.

    Every point at which the objective is evaluated lies in the set.
    """

    name: ClassVar[str] = "set"
    provides: ClassVar[frozenset[str]] = frozenset({"face", "polyhedral", "box"})

    def refusal(self, problem: Problem) -> str | None:
        if isinstance(problem.feasible, ConvexSet | None):
            return None
        return "it takes a convex set, and these are linear equalities"

    def provides_for(self, problem: Problem) -> frozenset[str]:
        return problem.feasible_set._provides

    def requires_for(self, problem: Problem) -> frozenset[str]:
        return frozenset({"inertia"} if isinstance(problem.feasible, Polyhedron) else ())

    def start(self, run: Run) -> Region:
        if run.problem.feasible is None:
            return Unconstrained(run.backend)
        region = run.problem.feasible._start(run)
        region.enough = run.options.gtol
        return region
