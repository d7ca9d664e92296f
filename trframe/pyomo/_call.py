"""What each of Pyomo's interfaces calls, where it would start a program."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from inspect import signature
from typing import Any, ClassVar, TextIO

from pyomo.common.errors import ApplicationError
from pyomo.version import version as PYOMO_VERSION

from .. import __version__
from .._modelling.ampl.options import Pairs, Settings
from .._modelling.ampl.run import finite_limits, printing_to, solve_model, solve_stub
from .._modelling.ampl.sol import Answer
from .._modelling.pyomo.model import Names, Walked, walked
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
        self._check_pyomo()
        return super().solve(*arguments, **keywords)  # type: ignore[misc]

    def _check_pyomo(self) -> None:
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


def walked_model(model: Any, options: Pairs) -> Walked | None:
    """None if it has to go through a file. A checkpoint holds the variables in the file's order."""
    try:
        settings = Settings.parse(options)
    except ValueError as error:
        raise BadInput(str(error)) from None
    needs_file = settings.values.keys() & {"objno", "checkpoint"}
    return None if needs_file else walked(model, finite_limits(settings))


def solve_walked(
    model: Walked, options: Pairs, as_ipopt: bool, streams: Sequence[TextIO]
) -> tuple[Result, Answer, str]:
    """Return the result, the answer and the log. The `streams` get that as it grows."""
    with _logged(streams) as log:
        result, message = solve_model(model.program, Settings.parse(options), as_ipopt)
    return _uninterrupted(result), Answer.of(model.program, result, message), log.getvalue()


def solve(
    stub: str,
    options: Pairs,
    names: tuple[Names, Names] | None,
    as_ipopt: bool,
    streams: Sequence[TextIO],
) -> tuple[Result, str]:
    """The same from STUB.nl. The answer goes to STUB.sol."""
    with _logged(streams, f"{stub}.nl: ") as log:
        solved = solve_stub(stub, Settings.parse(options), names=names, as_ipopt=as_ipopt)
    return _uninterrupted(solved.result), log.getvalue()


@contextmanager
def _logged(streams: Sequence[TextIO], prefix: str = "") -> Iterator[io.StringIO]:
    try:
        with printing_to(log := io.StringIO(), *streams):
            yield log
    except ValueError as error:
        raise BadInput(str(error).removeprefix(prefix)) from None


def _uninterrupted(result: Result) -> Result:
    if result.status is Status.INTERRUPTED:  # or a loop of solves could not be stopped
        raise KeyboardInterrupt
    return result
