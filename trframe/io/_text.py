"""What the readers of MPS and LP text share."""

from typing import Any

import numpy as np

from ..core import Array
from ..core._names import joined

_INFINITY = 1e20  # CPLEX's and HiGHS's; other programs write 1e30


class Fault(ValueError):
    """What is wrong with a line."""

    def __init__(self, line: int, cause: str) -> None:
        super().__init__(line, cause)
        self.line, self.cause = line, cause

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause}"


def as_limits(values: Any) -> Array:
    values = np.asarray(values, float)
    return np.where(np.abs(values) >= _INFINITY, np.copysign(np.inf, values), values)


def check_integers(names: list[str], relax_integers: bool) -> None:
    if names and not relax_integers:
        raise ValueError(
            f"it has integer variables: {joined(names)}. To treat them as "
            "continuous, pass --relax-integers (relax_integers=True)"
        )
