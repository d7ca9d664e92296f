"""The component that uses the others to reach a KKT point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from ._component import Component, State
from ._problem import Problem
from ._run import Run
from ._types import Array, Point, Vector
from .termination._kkt import evaluate, kkt_test


class Course(State, ABC):
    """Produces the iterates of one run. The driver counts, limits, reports and certifies them."""

    point: Point
    """The latest iterate."""
    best: Point
    """What a run without success returns: the feasible iterate of least f, or the most feasible."""
    closest: Point
    """What is certified when `iterates` ends: the feasible iterate of least optimality."""
    radius = math.nan
    """For the display."""
    is_restoring = False
    """Whether its last step served only to lower the violation. For the display."""
    ends_itself: ClassVar[bool] = False
    """Whether it goes on past a point that passes the test, say to look for negative curvature."""
    resumable = True
    """Whether the three points and `states` say all that is needed to go on."""
    is_descent: ClassVar[bool] = False
    """Whether it can start again from any iterate, and loses little by that."""
    minds_units = True
    """Whether variables in unlike units hurt it more than a scaling guessed at the start may."""
    _scales_itself: ClassVar[bool] = False
    """Whether its steps are the same in any units, so that the driver looks for no scaling."""

    def __init__(self, run: Run) -> None:
        self.run, self.backend = run, run.backend

    def begin(self) -> Point:
        """The first iterate."""
        return self.point_at(self.run.region.project(self.run.problem.x0))

    @abstractmethod
    def iterates(self) -> Iterator[Point]:
        """Those that follow `self.point`, until `run.options.gtol` holds or progress ends.

        The driver may lower that tolerance afterwards, and ask again.
        """

    def point_at(self, x: Vector, y: Array | None = None) -> Point:
        """Evaluate and measure x, with the multipliers y for `run.constraints`."""
        return kkt_test(self.run, evaluate(self.run, x), y).point

    def nearest_allowed(self, x: Vector) -> Vector:
        """A point near x at which the user's functions may be called."""
        return self.run.region.project(x)

    def record(self, point: Point) -> None:
        """Take note of an iterate. The driver does so for each that it gets."""
        self.point = point
        if rank(point, point.value) <= rank(self.best, self.best.value):
            self.best = point
        if rank(point, point.optimality) <= rank(self.closest, self.closest.optimality):
            self.closest = point

    def unused(self) -> set[str]:
        """The kinds of component that have had no work, which `result.solver` gives as "none"."""
        return set()

    def states(self) -> dict[str, State]:
        """What a checkpoint keeps beside the points, by name."""
        return {"strategy": self}

    def restore(self) -> None:
        """In place of `begin`: a checkpoint has set the points, and its states come next."""


def rank(point: Point, measure: float) -> tuple[bool, float]:
    """A key for sorting: feasible points by the measure, and after them the others by violation."""
    measure = measure if point.feasible else point.violation
    return not point.feasible, measure if measure == measure else math.inf


@dataclass(frozen=True)
class Strategy(Component, ABC):
    """Uses the other components to reach a KKT point."""

    kind: ClassVar[str] = "strategy"
    uses: ClassVar[frozenset[str]] = frozenset({"model", "subproblem", "globalization"})
    """Those of these three kinds of component that it runs."""

    @property
    def keeps(self) -> str:
        """What goes into the feasible set, and so not into `run.constraints`.

        "linear" is all that a projector can take; "sets" leaves out `LinearConstraint`s; and
        "bounds" leaves out the rows of sets too.
        """
        return "linear"

    @abstractmethod
    def refusal(self, problem: Problem) -> str | None:
        """Why this strategy cannot handle the problem, or None if it can."""

    def inner(self, problem: Problem) -> Problem:
        """A problem like those that it gives the other components, to choose and check them by."""
        return problem

    def complete(self, problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
        """The components that the user chose, by kind, and its own preference for others."""
        return parts

    @abstractmethod
    def start(self, run: Run) -> Course: ...
