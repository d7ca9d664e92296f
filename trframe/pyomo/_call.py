"""What each of Pyomo's interfaces calls, where it would start a program."""

import io
import re
from collections.abc import Callable, Sequence
from typing import Any, TextIO

from pyomo.common.errors import ApplicationError

from .. import __version__
from .._ampl.options import Pairs, Settings
from .._ampl.run import printing_to, solve_stub
from ..core._result import Result, Status

VERSION = tuple(map(int, re.findall(r"\d+", __version__)[:3]))


class BadInput(ApplicationError, ValueError):
    """Pyomo raises the first of these where a solver's program refuses its input."""


class Names(Sequence[str]):
    """Those of a model's components. Each is looked up only if a message needs it."""

    def __init__(self, component: Callable[[int], Any], count: int) -> None:
        self._component, self._count = component, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, i: Any) -> Any:
        return self._component(range(self._count)[i]).name

    @classmethod
    def of(cls, components: Sequence[Any]) -> "Names":
        return cls(components.__getitem__, len(components))


def solve(
    stub: str,
    options: Pairs,
    names: tuple[Names, Names] | None,
    as_ipopt: bool,
    streams: Sequence[TextIO],
) -> tuple[Result, str]:
    """Writes STUB.sol, and returns the result and the log. The `streams` get that as it grows."""
    log = io.StringIO()
    try:
        with printing_to(log, *streams):
            solved = solve_stub(stub, Settings.parse(options), names=names, as_ipopt=as_ipopt)
    except ValueError as error:
        raise BadInput(str(error).removeprefix(f"{stub}.nl: ")) from None
    if solved.result.status is Status.INTERRUPTED:  # or a loop of solves could not be stopped
        raise KeyboardInterrupt
    return solved.result, log.getvalue()
