"""The interfaces that plugins implement. Only the names listed here are public."""

from ._backend import Backend
from ._component import Component
from ._interfaces import (
    CompactCurvature,
    Curvature,
    Globalization,
    Projector,
    QuasiNewtonModel,
    Region,
    Run,
    Search,
    Stepper,
    SubproblemSolver,
)
from ._types import Point, Step, Vector

__all__ = [
    "Backend",
    "CompactCurvature",
    "Component",
    "Curvature",
    "Globalization",
    "Point",
    "Projector",
    "QuasiNewtonModel",
    "Region",
    "Run",
    "Search",
    "Step",
    "Stepper",
    "SubproblemSolver",
    "Vector",
]
