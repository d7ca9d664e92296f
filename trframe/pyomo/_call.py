"""What each of Pyomo's interfaces calls, where it would start a program."""

import io
import re
from collections.abc import Callable, Sequence
from inspect import signature
from typing import Any, ClassVar, TextIO

from pyomo.common.errors import ApplicationError
from pyomo.version import version as PYOMO_VERSION

from .. import __version__
from .._modelling.ampl.options import Pairs, Settings
from .._modelling.ampl.run import printing_to, solve_stub
from ..core._result import Result, Status

VERSION = tuple(map(int, re.findall(r"\d+", __version__)[:3]))


class BadInput(ApplicationError, ValueError):
    """Pyomo raises the first of these where a solver's program refuses its input."""


class Guarded:
    """Refuses to solve if Pyomo has changed a method of its own that a subclass replaces or calls.

    Pyomo would otherwise skip the replacement, and look for the `ipopt` program.
    """

    _relies_on: ClassVar[dict[str, int]]
    """The number of parameters of each such method."""

    def solve(self, *arguments: Any, **keywords: Any) -> Any:
        classes = type(self).__mro__
        pyomos = classes[classes.index(Guarded) + 1]
        for name, count in self._relies_on.items():
            method = getattr(pyomos, name, None)
            if method is None or len(signature(method).parameters) != count:
                raise ApplicationError(
                    f"trframe {__version__} does not work with Pyomo {PYOMO_VERSION}, which has "
                    f"changed the method {pyomos.__name__}.{name}. Use "
                    "SolverFactory('asl:trframe'), or install Pyomo 6.11."
                )
        return super().solve(*arguments, **keywords)  # type: ignore[misc]


class Names(Sequence[str]):
    """The names of a model's components. Each is looked up only if a message needs it."""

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
