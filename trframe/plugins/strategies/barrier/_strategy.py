"""The component."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ....core import Course, Equalities, EqualityProjector, Problem, Run, quiet
from .._linearising import Linearising
from ._course import Path


@dataclass(frozen=True)
class Barrier(Linearising):
    """For large sparse problems with any constraints: a primal-dual interior method.

    An iteration costs one sparse factorization, or a few where the problem is not convex. Bounds
    and linear constraints hold at every iterate. Where the inertia is wrong, the line search fails
    or the model offers only products, it takes a trust-region step from the projector and the
    subproblem solver. See Wächter and Biegler (2006), and Waltz, Morales, Nocedal and Orban (2006).
    With a linear solver that tells no inertia, it tests the curvature along its step instead.
    The globalization `filter` or `funnel` judges all steps. Any other judges only the trust-region
    steps, and leaves Newton's to a filter.

    Options:
        fallback: Whether another strategy goes on where this one stalls.
        shift_from: From this many variables, a Hessian of the wrong inertia is first shifted and
            factorized again, which then costs far less than the subproblem solver's products.
            A dense Hessian under equalities alone is never shifted.
        newton: False leaves every step to the projector and the subproblem solver.
        push: How far the start moves inside each limit, relative to max(|limit|, 1) and to the
            width between the limits. It is below 0.5.
    """

    name: ClassVar[str] = "barrier"
    requires: ClassVar[frozenset[str]] = frozenset({"host", "tangent"})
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
        if projector and projector.name != "auto" and not isinstance(projector, EqualityProjector):
            raise ValueError(
                f"The projector {projector.name!r} cannot handle the linearised constraints of the "
                "strategy 'barrier', which needs their row space. Use the projector 'auto'."
            )
        return {"subproblem": "gltr", "globalization": "filter"} | super().complete(problem, parts)

    def start(self, run: Run) -> Course:
        return Path(
            run, len(run.problem.x0) >= self.shift_from, self.fallback, self.newton, self.push
        )
