"""The types of the public functions' arguments."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from numpy.typing import ArrayLike
from scipy.optimize import Bounds, HessianUpdateStrategy, LinearConstraint, NonlinearConstraint
from scipy.sparse import sparray, spmatrix
from scipy.sparse.linalg import LinearOperator

from ..core import Component
from ..selection._choices import Choices
from ..sets import ConvexSet

MethodLike: TypeAlias = str | Choices | None
"""The name of a preset or of one of SciPy's methods, or a `Solver`."""
Function: TypeAlias = Callable[..., Any]
MatrixLike: TypeAlias = ArrayLike | sparray | spmatrix | LinearOperator
FirstDerivative: TypeAlias = Function | bool | str | None
SecondDerivative: TypeAlias = Function | str | HessianUpdateStrategy | None
Variables: TypeAlias = Any
"""A vector; or a dict, an array of any shape, a pytree or a PyTorch module."""
ByName: TypeAlias = Mapping[Any, Any]
BoundsLike: TypeAlias = (
    Bounds | ConvexSet | Sequence[Sequence[float | None]] | ArrayLike | ByName | None
)
"""The bounds of `minimize`: a (min, max) pair for each variable."""
LowerAndUpper: TypeAlias = Bounds | Sequence[Any] | ByName
"""The bounds of a fit: all lower ones, and then all upper ones."""
ConstraintLike: TypeAlias = LinearConstraint | NonlinearConstraint | Mapping[str, Any] | ConvexSet
ConstraintsLike: TypeAlias = ConstraintLike | Sequence[ConstraintLike] | None
ComponentLike: TypeAlias = str | Mapping[str, Any] | Component
