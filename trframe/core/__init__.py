"""The interfaces that plugins implement. Only the names listed here are public."""

from ._affine import EqualityProjector
from ._backend import Backend
from ._component import Component
from ._constraints import Constraints
from ._interfaces import (
    CompactCurvature,
    Curvature,
    Globalization,
    Projector,
    QuasiNewtonModel,
    Region,
    Search,
    Stepper,
    SubproblemSolver,
)
from ._linear_solver import Breakdown, Factorization, Inertia, LinearSolver
from ._problem import Equalities, Problem
from ._row_space import RowSpace
from ._run import Run
from ._strategy import Course, Strategy
from ._types import Linear, Multipliers, Point, Step, Vector

__all__ = [
    "Backend",
    "Breakdown",
    "CompactCurvature",
    "Component",
    "Constraints",
    "Course",
    "Curvature",
    "Equalities",
    "EqualityProjector",
    "Factorization",
    "Globalization",
    "Inertia",
    "Linear",
    "LinearSolver",
    "Multipliers",
    "Point",
    "Problem",
    "Projector",
    "QuasiNewtonModel",
    "Region",
    "RowSpace",
    "Run",
    "Search",
    "Step",
    "Stepper",
    "Strategy",
    "SubproblemSolver",
    "Vector",
]
