"""The components."""

import math
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ...._numerics.algorithms.few_rows import MOST_ROWS
from ....core import Course, Problem, Run
from ...models._separable import Separable
from .._linearising import ANY_POLYHEDRON, Linearising
from ._asymptotes import AsymptoteCourse
from ._safeguarded import SafeguardedCourse

_MEMORIES = ((5000, 20), (100_000, 10))  # (variables, pairs): the work grows with their square
_LARGE_MEMORY = 5
_MMA_BUDGET = 1000  # iterations, where another strategy can take over


@dataclass(frozen=True)
class _Convex(Linearising):
    lost: ClassVar[frozenset[str]] = frozenset({"tangent"})

    def inner(self, problem: Problem) -> Problem:
        return replace(problem, feasible=ANY_POLYHEDRON)

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        rows = sum(np.broadcast(part.lb, part.ub).size for part in problem.constraints)
        M = problem.inner_product
        has_few = (rows <= MOST_ROWS or problem._remote_size) and not (M and M.diagonal is None)
        defaults = {"projector": "set", "subproblem": "dual" if has_few else "interior-point"}
        return defaults | super().complete(problem, parts)


@dataclass(frozen=True)
class SequentialConvex(_Convex):
    """For designs with gradients alone: one convex quadratic program for each simulation.

    The step is moved onto a separable estimate of the curved constraints, so that iterates are
    feasible early, as MMA's are. Unlike MMA, it rejects a step that has not gained. Bounds and
    linear constraints hold at every iterate.

    Options:
        fallback: Whether another strategy takes over if this one stalls.
    """

    name: ClassVar[str] = "sequential-convex"
    requires: ClassVar[frozenset[str]] = frozenset({"arrays", "elastic-qp", "positive-definite"})
    provides: ClassVar[frozenset[str]] = frozenset({"convex-steps"})

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        n = problem._remote_size or math.prod(getattr(problem.x0, "shape", ()))
        memory = next((pairs for most, pairs in _MEMORIES if n <= most), _LARGE_MEMORY)
        defaults = {"model": Separable(memory)}
        return defaults | super().complete(problem, parts)

    def start(self, run: Run) -> Course:
        return SafeguardedCourse(run, self.fallback)


@dataclass(frozen=True)
class MovingAsymptotes(_Convex):
    """Svanberg's method of moving asymptotes (MMA), which takes every step that it computes.

    Each function is approximated by a convex sum of reciprocals. It gets near an optimal structure
    fast, and often converges slowly from there.

    Options:
        fallback: Whether another strategy takes over if this one stalls.
    """

    name: ClassVar[str] = "moving-asymptotes"
    uses: ClassVar[frozenset[str]] = frozenset({"subproblem"})
    requires: ClassVar[frozenset[str]] = frozenset({"host", "elastic-qp"})
    provides: ClassVar[frozenset[str]] = frozenset({"positive-definite"})

    def start(self, run: Run) -> Course:
        return AsymptoteCourse(run, _MMA_BUDGET if self.fallback else math.inf)
