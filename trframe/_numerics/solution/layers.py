"""What the solution as a function of the parameters needs, in any library of derivatives."""

from collections.abc import Callable
from typing import NamedTuple

from ...core import Array
from ...core._result import Result
from .sensitivity import Sensitivity


class Layer(NamedTuple):
    solve: Callable[[Array], Result]
    """For parameters of `shape`."""
    sensitivity: Callable[[Result], Sensitivity]
    shape: tuple[int, ...]
    n: int

    def solved(self, p: Array) -> Result:
        """Raises RuntimeError without a success."""
        if not (result := self.solve(p)).success:
            raise RuntimeError(f"The solve for these parameters has failed. {result.message}")
        return result
