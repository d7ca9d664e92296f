"""A problem as the components see it."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np

from ._inner_product import InnerProduct
from ._types import Array, Matrix, Point, Vector

Kind = Literal["minimum", "quadratic", "fit", "root"]


class FeasibleSet:
    """What every feasible set tells of itself. An instance of this class is the whole space."""

    lower: Any = -math.inf
    """The lower bounds: an array, or this number if the set has no bounds of its own."""
    upper: Any = math.inf
    """The upper bounds, in the same form."""
    _provides: frozenset[str] = frozenset({"tangent", "face", "polyhedral"})
    """The capabilities of its own projection."""
    _is_round = False
    """Whether its projection is cheap only if all variables have one unit."""
    _has_one_unit = False
    """Whether it has no projection at all in other units."""

    @property
    def has_bounds(self) -> bool:
        """Whether the set has arrays of bounds, whose entries may still be infinite."""
        return self.lower is not FeasibleSet.lower

    @property
    def matrix(self) -> Matrix | None:
        """The A of `Equalities` or of a `Polyhedron`, which may be an operator. Otherwise None."""
        return None


_WHOLE_SPACE = FeasibleSet()


@dataclass(frozen=True)
class Equalities(FeasibleSet):
    """The feasible set Ax = b."""

    A: Matrix
    b: Array
    provides: ClassVar[frozenset[str]] = frozenset()

    @property
    def matrix(self) -> Matrix:
        return self.A


@dataclass(frozen=True)
class Rows:
    """The linear constraints lb ≤ Ax ≤ ub."""

    A: Matrix
    lb: Array
    ub: Array
    name: str = ""


@dataclass(frozen=True)
class Nonlinear:
    """lb ≤ fun(x) ≤ ub. The limits may be scalars until fun shows its length."""

    name: str
    fun: Any
    jac: Any
    """A function, or an estimator by differences."""
    hess: Any
    lb: Array
    ub: Array
    differences: dict[str, Any] = field(default_factory=dict)
    """What the user has said about an estimator's steps and pattern."""


class Quadratic(NamedTuple):
    """The objective is ½xᵀPx + qᵀx, and the only constraint beside the feasible set is on ‖x‖₂."""

    P: Matrix
    q: Array
    r_min: float
    r_max: float
    is_convex: Callable[[], bool]
    """Whether P is semidefinite. The first call takes a factorization."""


@dataclass(frozen=True)
class Problem:
    """The problem as the components see it: minimise `fun` from `x0`.

    `feasible` is None, `Equalities` or a convex set, and a projector keeps the iterates in it. The
    strategy handles any other `constraints`.
    """

    x0: Vector
    fun: Callable[[Vector], Any]
    jac: Any
    """A function, True if `fun` returns the gradient too, or an estimator by differences."""
    hess: Callable[[Vector], Matrix] | None = None
    hessp: Callable[[Vector, Vector], Vector] | None = None
    feasible: Any = None
    constraints: tuple[Rows | Nonlinear, ...] = ()
    y0: tuple[Any, ...] = ()
    """From a warm start: multipliers for each of `constraints`."""
    quadratic: Quadratic | None = None
    secant: Callable[[Point, Point], Array | None] | None = None
    """Where `hess` is only a part of the Hessian: the change of the other terms' gradient."""
    _residuals: Any = None
    """Of a least-squares problem, whose `hess` is JᵀJ: see `fitting/_residuals.py`."""
    kind: Kind = "minimum"
    """From `minimize` "minimum", `solve_qp` "quadratic", `least_squares` "fit", `root` "root"."""
    is_algebraic: bool = False
    """Whether the functions are a model's expressions, which any x can be put into unharmed."""
    scale_factors: tuple[float, Array, Array] | None = None
    """A modeller's scaling factors: for the objective, the variables and the constraints."""
    stiff_rows: Callable[[Vector], Array | None] | None = None
    """At x, a few dense rows W, if `hess` holds a penalty WᵀW that dwarfs the rest of it."""
    is_simulation: bool = False
    """Whether `fun` has to run at a point before the other functions, which may read its state."""
    inner_product: InnerProduct | None = None
    """The user's. A diagonal one reaches the components as a scaling of the variables instead."""
    _is_in_norm: bool = False
    """Whether that has happened."""
    _remote_size: int = 0
    """The number of variables over all processes, unless they are one NumPy array."""

    @property
    def feasible_set(self) -> FeasibleSet:
        """`feasible`, or the whole space where that is None."""
        return _WHOLE_SPACE if self.feasible is None else self.feasible

    @property
    def provides(self) -> frozenset[str]:
        lacking = (isinstance(part, Nonlinear) and not part.hess for part in self.constraints)
        found = {"hessian"} if (self.hess or self.hessp) and not any(lacking) else set()
        if self._residuals:
            is_box = self.feasible is None or "box" in self.feasible._provides
            found |= {"residuals", *["bounded-fit"] * (is_box and not self.constraints)}
        return frozenset(found)

    def is_square(self) -> bool | None:
        """Whether there are as many equations as free variables. None if only values can tell."""
        count = 0
        for part in self.constraints:
            is_equation = part.lb == part.ub
            if not isinstance(part, Rows) and is_equation.size == 1 and is_equation.item():
                return None  # one limit stands for any number of rows
            count += int(np.count_nonzero(is_equation))
        is_free = (feasible := self.feasible_set).lower < feasible.upper
        return bool(count == np.count_nonzero(is_free) * len(self.x0) // np.size(is_free) > 0)


def listed_constraints(given: Any) -> Iterable[Any]:
    """Return the user's argument `constraints`, which may be None or a single one, as several."""
    if given is None:
        return []
    is_one = isinstance(given, Mapping | str) or not isinstance(given, Iterable)
    return [given] if is_one else given
