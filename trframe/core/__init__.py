"""The interfaces that plugins implement, and their tools. Only the names listed here are public."""

from ._affine import Affine, EqualityProjector
from ._backend import Backend
from ._component import Component, State, quiet
from ._constraints import Constraints
from ._inner_product import InnerProduct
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
    check_curvature,
)
from ._interrupts import check_time
from ._kkt import (
    LIMIT_MET,
    ROW_ERROR,
    Sample,
    active_sides,
    complementarity,
    feasibility,
    first_multipliers,
    kkt_test,
    measured_point,
    sample_at,
)
from ._linear_solver import Breakdown, Factorization, Inertia, LinearSolver
from ._names import listed
from ._options import Options
from ._ownership import owned
from ._problem import Equalities, FeasibleSet, Problem, Rows
from ._products import transposed_product
from ._registry import hookimpl
from ._result import Infeasible, Status, Stop
from ._row_space import RowSpace
from ._run import Run
from ._scalars import Scalar, Scalars, scalars_for
from ._strategy import Course, Strategy
from ._types import (
    EPS,
    HALF_DIGITS,
    HUGE,
    NOISE,
    TINY,
    Array,
    Linear,
    LinearMap,
    Matrix,
    Multipliers,
    Point,
    Step,
    Vector,
)
from ._unconstrained import Unconstrained

__all__ = [
    "EPS",
    "HALF_DIGITS",
    "HUGE",
    "LIMIT_MET",
    "NOISE",
    "ROW_ERROR",
    "TINY",
    "Affine",
    "Array",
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
    "FeasibleSet",
    "Globalization",
    "Inertia",
    "Infeasible",
    "InnerProduct",
    "Linear",
    "LinearMap",
    "LinearSolver",
    "Matrix",
    "Multipliers",
    "Options",
    "Point",
    "Problem",
    "Projector",
    "QuasiNewtonModel",
    "Region",
    "RowSpace",
    "Rows",
    "Run",
    "Sample",
    "Scalar",
    "Scalars",
    "Search",
    "State",
    "Status",
    "Step",
    "Stepper",
    "Stop",
    "Strategy",
    "SubproblemSolver",
    "Unconstrained",
    "Vector",
    "active_sides",
    "check_curvature",
    "check_time",
    "complementarity",
    "feasibility",
    "first_multipliers",
    "hookimpl",
    "kkt_test",
    "listed",
    "measured_point",
    "owned",
    "quiet",
    "sample_at",
    "scalars_for",
    "transposed_product",
]
