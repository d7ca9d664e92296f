"""A problem as the loop sees it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

from ._types import Array, Matrix, Vector


@dataclass(frozen=True)
class Equalities:
    """The feasible set Ax = b."""

    A: Matrix
    b: Array
    provides: ClassVar[frozenset[str]] = frozenset()


@dataclass(frozen=True)
class Problem:
    """Minimise `fun` from `x0` over `feasible`: None, `Equalities` or a convex set."""

    x0: Vector
    fun: Callable[[Vector], Any]
    jac: Any
    """A function, True if `fun` returns the gradient too, or an estimator by differences."""
    hess: Callable[[Vector], Matrix] | None = None
    hessp: Callable[[Vector, Vector], Vector] | None = None
    feasible: Any = None

    @property
    def provides(self) -> frozenset[str]:
        return frozenset({"hessian"} if self.hess or self.hessp else ())
