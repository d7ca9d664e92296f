"""What the components of one run share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from ._backend import Backend
from ._constraints import Constraints
from ._linear_solver import LinearSolver, automatic_linear_solver
from ._objective import Objective
from ._options import DEFAULTS, Options
from ._problem import Problem
from ._remote_constraints import constraints_for
from ._types import Vector

if TYPE_CHECKING:
    from ._interfaces import Curvature, Region
    from ._mix import Mix


@dataclass
class Run:
    """What the components of one run share. Each component's `start` receives it.

    Attributes:
        problem: The `Problem`.
        options: The `Options`.
        backend: The `Backend`, for all work on long vectors.
        objective: The user's objective. `value(x)` and `gradient(x)` count and check its calls.
        capabilities: The capabilities that the problem and the components provide.
        linear_solver: The `LinearSolver`.
        mix: The components of this run, as attributes named for their kinds.
        constraints: The `Constraints` that the strategy handles.
        region: The projector's state. It is started before the other states.
        curvature: The model's state. It is started before the subproblem solver's.
    """

    problem: Problem
    options: Options
    backend: Backend
    objective: Objective
    capabilities: frozenset[str]
    linear_solver: LinearSolver = field(default_factory=automatic_linear_solver)
    watched: bool = False
    """Whether a callback, the history or the display sees each iterate's optimality."""
    offer_checkpoint: Callable[[], None] = lambda: None
    """For a course that is not `resumable` at each iterate, to call when it is."""
    _optimality_in_norm: Callable[[Vector, Vector], float] | None = None
    """Measures x and the Lagrangian's gradient in the user's inner product, for the test."""
    mix: Mix = field(init=False)
    constraints: Constraints = field(init=False)
    region: Region = field(init=False)
    curvature: Curvature = field(init=False)

    def __post_init__(self) -> None:
        self.constraints = constraints_for(self.problem.constraints, self.objective)

    def inner(self, problem: Problem, options: Options | None = None) -> Run:
        """A run of the same mix on a problem that a strategy has made. Its region is not set."""
        options = options or self.options
        objective = Objective(problem, self.backend, DEFAULTS, self.objective.deadline)
        run = Run(problem, options, self.backend, objective, self.capabilities, self.linear_solver)
        run.mix = self.mix
        return run

    def release(self) -> None:
        """Break the reference cycles, which would hold long vectors until a garbage collection."""
        self.curvature = self.offer_checkpoint = None  # type: ignore[assignment]
