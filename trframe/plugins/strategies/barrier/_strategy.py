"""The component."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ....core import Course, Equalities, EqualityProjector, Problem, Run, quiet
from .._linearising import Linearising
from ._course import Path


@dataclass(frozen=True)
class Barrier(Linearising):
    """A primal-dual interior-point method, for large sparse problems with any constraints.

    An iteration costs one sparse factorization, or a few where the problem is not convex. Bounds
    and linear constraints hold at every iterate. If the KKT matrix has the wrong inertia, the line
    search fails, or the model offers only products, the projector and the subproblem solver compute
    a trust-region step. With a linear solver that cannot give the inertia, the method tests the
    curvature along its step.

    The globalizations `filter` and `funnel` judge all steps. Any other judges only the trust-region
    steps, and a filter judges the Newton steps. See Wächter and Biegler (2006), and Waltz, Morales,
    Nocedal and Orban (2006).

    Options:
        fallback: Whether another strategy takes over if this one stalls.
        shift_from: From this many variables on, a wrong inertia is first corrected by adding to the
            Hessian's diagonal, which is cheaper there than a trust-region step. The exception is a
            problem with a dense Hessian and only equality constraints, which always takes the
            trust-region step.
        newton: Whether to try Newton's step first. If false, the projector and the subproblem
            solver compute every step.
        push: How far the start is moved inside each limit, as a fraction of max(|limit|, 1) and of
            the distance between the limits. It must be below 0.5.
    """

    name: ClassVar[str] = "barrier"
    requires: ClassVar[frozenset[str]] = frozenset({"host", "tangent"})
    provides: ClassVar[frozenset[str]] = frozenset({"interior"})
    lost: ClassVar[frozenset[str]] = frozenset({"compact", "shift"})
    shift_from: int = 200
    newton: bool = quiet(True)
    push: float = quiet(1e-2)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require(self.push < 1 / 2, "push < 0.5")

    def inner(self, problem: Problem) -> Problem:
        return replace(problem, feasible=Equalities(np.empty((0, 0)), np.empty(0)))

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        projector = parts.get("projector")
        if projector and not (projector._is_automatic or isinstance(projector, EqualityProjector)):
            raise ValueError(
                f"The projector {projector.name!r} cannot handle the linearised constraints of the "
                f"strategy {self.name!r}, which needs their row space. Use the projector 'auto'."
            )
        return {"subproblem": "gltr", "globalization": "filter"} | super().complete(problem, parts)

    def start(self, run: Run) -> Course:
        return Path(
            run, len(run.problem.x0) >= self.shift_from, self.fallback, self.newton, self.push
        )
