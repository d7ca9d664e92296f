"""A line search that lets the objective rise for a while."""

from dataclasses import dataclass
from typing import ClassVar

from ...core import Globalization, Run, Search
from ._line_search import Backtracking


@dataclass(frozen=True)
class Nonmonotone(Globalization):
    """The search of Grippo, Lampariello and Lucidi (1986), which spectral steps need.

    Options:
        window: A trial is compared with the largest of this many latest values.
    """

    name: ClassVar[str] = "nonmonotone"
    window: int = 10

    def start(self, run: Run) -> Search:
        return Backtracking(run, self.window)
