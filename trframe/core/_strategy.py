"""The component that uses the others to reach a KKT point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from ._component import Component, State
from ._kkt import evaluate, kkt_test
from ._problem import Problem
from ._run import Run
from ._types import Array, Point, Vector


class Course(State, ABC):
    """Produces the iterates of one run. The driver counts, limits, reports and certifies them."""

    point: Point
    """The latest iterate."""
    best: Point
    """What a run without success returns: the feasible iterate of least f, or the most feasible."""
    closest: Point
    """What is certified when `iterates` ends: the feasible iterate of least optimality."""
    radius = math.nan
    """The trust-region radius, for the log."""
    is_restoring = False
    """Whether the last step served only to lower the violation, for the log."""
    ends_itself: ClassVar[bool] = False
    """Whether it goes on past a point that passes the test, say to look for negative curvature."""
    resumable = True
    """Whether the three points and `states` say all that is needed to go on."""
    is_descent: ClassVar[bool] = False
    """Whether it can start again from any iterate, and loses little by that."""
    minds_units = True
    """Whether the method is so sensitive to scaling that the driver should scale at the start."""
    _scales_itself = False
    """Whether its steps are the same in any units, so that the driver looks for no scaling."""
    _seems_stalled = False
    """Whether `closest` should now be tested as if the course had stalled. It goes on if not."""
    _remark = ""
    """A sentence about the latest iterate, for the message of a success."""

    def __init__(self, run: Run) -> None:
        self.run, self.backend = run, run.backend

    def begin(self) -> Point:
        """The first iterate."""
        return self.point_at(self.run.region.project(self.run.problem.x0))

    @abstractmethod
    def iterates(self) -> Iterator[Point]:
        """Yield the iterates after `self.point`, until `run.options.gtol` holds or progress ends.

        The driver may lower that tolerance afterwards, and call this method again.
        """

    def point_at(self, x: Vector, y: Array | None = None) -> Point:
        """Evaluate and measure x, with the multipliers y for `run.constraints`."""
        return kkt_test(self.run, evaluate(self.run, x), y).point

    def nearest_allowed(self, x: Vector) -> Vector:
        """A point near x at which the user's functions may be called."""
        return self.run.region.project(x)

    def record(self, point: Point) -> None:
        """Update `point`, `best` and `closest`. The driver calls this for each iterate."""
        self.point = point
        if rank(point, point.value) <= rank(self.best, self.best.value):
            self.best = point
        if rank(point, point.optimality) <= rank(self.closest, self.closest.optimality):
            self.closest = point

    def unused(self) -> set[str]:
        """The kinds of component that have had no work, which `result.solver` gives as "none"."""
        return set()

    def states(self) -> dict[str, State]:
        """Return the states that a checkpoint keeps in addition to the points, by name."""
        return {"strategy": self}

    def restore(self) -> None:
        """Replaces `begin` when a checkpoint has set the points. The states are loaded next."""


def rank(point: Point, measure: float) -> tuple[bool, float]:
    """A key for sorting: feasible points by the measure, and after them the others by violation."""
    measure = measure if point.feasible else point.violation
    return not point.feasible, measure if measure == measure else math.inf


@dataclass(frozen=True)
class Strategy(Component, ABC):
    """The outer algorithm, which uses the other components to reach a KKT point.

    A subclass is a frozen dataclass with a `name`. It defines `refusal`, and its `start` returns a
    `Course`.

    Examples:
        >>> import trframe
        >>> isinstance(trframe.Solver(strategy="barrier").strategy, trframe.Strategy)
        True

    See Also:
        The manual's page "Writing a plugin", which builds one, and
        `trframe.testing.check_component`.
    """

    kind: ClassVar[str] = "strategy"
    uses: ClassVar[frozenset[str]] = frozenset({"model", "subproblem", "globalization"})
    """Which of the kinds "model", "subproblem" and "globalization" the strategy runs."""
    has_checkpoints: ClassVar[bool] = True
    """Whether its course can be saved. If not, the option `checkpoint` is refused."""
    fallback = False
    """Whether another strategy takes over if this one stalls. A subclass may make it an option."""

    @property
    def keeps(self) -> str:
        """Which constraints go into `run.region`, and not into `run.constraints`.

        "linear" is all that a projector can take; "sets" leaves out `LinearConstraint`s; and
        "bounds" leaves out the rows of sets too.
        """
        return "linear"

    @abstractmethod
    def refusal(self, problem: Problem) -> str | None:
        """Why this strategy cannot handle the problem, or None if it can."""

    def requires_for(self, problem: Problem) -> frozenset[str]:
        """Return the capabilities that the strategy requires on this problem."""
        return self.requires

    def inner(self, problem: Problem) -> Problem:
        """Return a problem like its inner ones, by which the other components are chosen."""
        return problem

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        """Return the user's components `parts`, by kind, with this strategy's defaults added."""
        return parts

    @abstractmethod
    def start(self, run: Run) -> Course:
        """Return a new state for this run."""
