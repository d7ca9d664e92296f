"""Evaluations that fail, as a simulation does when its mesh or its solver gives up."""

from collections.abc import Callable, Sequence
from typing import Any

FAILED = object()
"""Stands for the answer of a function that has raised `EvaluationError`."""


class EvaluationError(Exception):
    """Raise it in any function or derivative to say that it has no value at this point.

    The solver then shortens its step, as it does after a NaN, and `result.nfail` counts the point.
    Where only a second derivative fails, that of the last iterate takes its place.

    Examples:
        >>> import math
        >>> import trframe
        >>> def cost(x):
        ...     if x[0] <= 0:
        ...         raise trframe.EvaluationError("the mesh is tangled")
        ...     return x[0] - math.log(x[0])
        >>> result = trframe.minimize(cost, [20.0])
        >>> result.success, result.x.round(3), result.nfail > 0
        (True, array([1.]), True)
    """

    __module__ = "trframe"


class Failures:
    """Counts the points at which a function has raised `EvaluationError`, or was not finite."""

    count = 0
    reason = ""
    """The text of the latest `EvaluationError`."""
    x: Any = None
    """The latest such point."""

    def note(self, x: Any, error: EvaluationError | None = None) -> None:
        self.count += x is not self.x
        self.x, self.reason = x, self.reason if error is None else str(error) or repr(error)


def in_order(functions: Sequence[Callable[[Any], Any]], x: Any) -> list[Any] | EvaluationError:
    """Return the answers at one point, or the error: a worker that raised it would end all."""
    try:
        return [function(x.copy()) for function in functions]
    except EvaluationError as error:
        return error
