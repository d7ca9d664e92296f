"""What a test of optimality is given, and what it answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from .._kkt import KktResult, evaluate, kkt_test
from .._run import Run
from .._strategy import Course
from .._types import LinearMap, Multipliers, Point, Vector
from ..scaling._scaling import Scaling

if TYPE_CHECKING:
    from ._neighbourhood import Neighbourhood

_OF_SCALING = "objective", "variables", "constraints"


class Scales(NamedTuple):
    """All that a test knows of the run that led to a point, in the user's units."""

    start: Vector
    first_value: float
    scaling: Scaling | None = None
    """The internal scaling, in which the course's points are given."""
    stalled: bool = False
    """Whether no step makes progress from the point, which widens the tolerances."""
    last_decrease: float = math.inf
    """The change of f in the step to the point, for a test that sees every iterate."""

    @property
    def objective(self) -> float:
        """The user's f divided by the course's."""
        return self.scaling.objective if self.scaling else 1.0

    @property
    def scaled_start(self) -> Vector:
        return self.start / self.scaling.variables if self.scaling else self.start

    def unscaled(self, point: Point) -> Point:
        return self.scaling.point(point) if self.scaling else point

    def to_dict(self, with_start: bool = True) -> dict[str, Any]:
        """As plain data, for a result or a checkpoint."""
        found = {"start": self.start} if with_start else {}
        found |= {"first_value": self.first_value, "stalled": self.stalled}
        return found | {key: getattr(self.scaling, key, None) for key in _OF_SCALING}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Scales:
        factors = [data.get(key) for key in _OF_SCALING]
        scaling = None if data.get("variables") is None else Scaling(*factors)
        first_value = data.get("first_value", math.nan)
        return cls(data["start"], first_value, scaling, bool(data.get("stalled")))


@dataclass
class Assessment:
    """The verdict on a point, which is in the user's units."""

    point: Point
    multipliers: Multipliers | None = None
    """The multipliers of the feasible set."""
    criterion: str | None = None
    """The name of the test that passed, or None if the point is not a solution."""
    excess: float = math.inf
    """The factor by which the point misses its tolerance."""
    is_misleading: bool = False
    """Whether it meets `gtol` and is yet far from a solution, which suggests a poor scaling."""
    better_point: Vector | None = None
    """A feasible x of lower f, which shows that a point that passed is no minimum."""
    objection: str = ""
    """For the message: why a point with a small gradient is not a solution."""
    fields: dict[str, Any] = field(default_factory=dict)
    """Further fields of the result."""
    is_too_crude: bool = False
    """Whether there is no verdict until the differences have a higher order."""
    measured: tuple[Point, Neighbourhood] | None = None
    """The course's point and the curvatures there, which a new scaling can use again."""


class Occasion(Enum):
    """Why the driver asks what to do next."""

    START = auto()
    ITERATE = auto()
    CHECK = auto()  # of progress, now and then
    CONVERGED = auto()  # the course has met its tolerance, which could be lowered
    STALLED = auto()  # the course has ended, and a lower tolerance would not help


class OptimalityTest(ABC):
    """The test for one kind of problem. `run` is the user's, and the course's may be scaled."""

    sees_every_iterate: ClassVar[bool] = False
    """Whether a point can pass before its optimality is below the course's tolerance."""
    stall_advice: ClassVar[str]
    """The end of the message after a stall whose cause is not found."""

    def __init__(self, run: Run, course: Course) -> None:
        self.run, self.course = run, course

    @abstractmethod
    def assess(self, point: Point, scales: Scales) -> Assessment:
        """Whether a point of the course is a solution. The answer alone decides `success`.

        It evaluates the user's functions, and changes neither the test nor the course.
        """

    def note_iterate(self, point: Point, scales: Scales) -> None:
        """Called before `assess`, for a test that `sees_every_iterate`."""

    @abstractmethod
    def tolerance(self, is_scaled: bool) -> float:
        """The optimality at which a new course is first asked to stop."""

    @abstractmethod
    def scaling(
        self, point: Point, scales: Scales, occasion: Occasion, near: Neighbourhood | None
    ) -> Scaling | None:
        """An internal scaling that suits the point much better than the present one, if any."""

    def allowed(self, scales: Scales) -> LinearMap:
        """Return the course's `nearest_allowed`, for points in the user's units."""
        nearest = self.course.nearest_allowed
        if not scales.scaling:
            return nearest
        unit = scales.scaling.variables
        return lambda x: unit * nearest(x / unit)

    def kkt(self, point: Point, scales: Scales) -> KktResult:
        """The KKT test in the user's units. The course is trusted with x and y alone."""
        shown = scales.unscaled(point)
        return kkt_test(self.run, evaluate(self.run, shown.x), shown.y)
