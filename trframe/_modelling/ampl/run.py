"""One solve under the protocol: from STUB.nl to STUB.sol."""

import io
import sys
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np

from ... import __version__
from ...api._method import chosen_method
from ...core._files import check_writable
from ...core._names import printable
from ...core._registry import KINDS
from ...core._result import Result
from ...io._read import read_stub
from ...io.nl._file import Header, Reading
from ...io.reports._solutions import write_text
from ..nonlinear import FINITE, NonlinearProgram
from .options import Settings
from .sol import IPOPT_WORDS, Answer, code_of

_OF_A_RUN = "gtol", "ctol", "maxiter", "maxfev", "max_time", "checkpoint"


class Solved(NamedTuple):
    program: NonlinearProgram
    result: Result


def solve_stub(
    stub: str,
    settings: Settings,
    *,
    names: tuple[Any, Any] | None = None,
    as_ipopt: bool = False,
    writes: bool = True,
) -> Solved:
    """Prints the log, and `writes` the .sol file.

    `as_ipopt` is for a caller that takes us for IPOPT, which relaxes integer variables, and whose
    words that caller may look for in the message.
    """
    values, path = settings.values, Path(f"{stub}.sol")
    if writes:
        check_writable(path, "file")
    objective = int(values["objno"]) if "objno" in values else None
    relaxes = bool(values.get("relax_integers", as_ipopt))
    reading = Reading(relaxes, objective, names, finite_limits(settings))
    program, header = read_stub(Path(f"{stub}.nl"), reading)
    result, message = solve_model(program, settings, as_ipopt, header)
    if writes:
        write_text(path, Answer.of(program, result, message).text(header))
    return Solved(program, result)


def finite_limits(settings: Settings) -> tuple[float, float]:
    """Limits at or beyond these two are infinite."""
    get = settings.values.get
    return get("nlp_lower_bound_inf", FINITE[0]), get("nlp_upper_bound_inf", FINITE[1])


def solve_model(
    program: NonlinearProgram, settings: Settings, as_ipopt: bool, header: Header | None = None
) -> tuple[Result, str]:
    """Print the log, and return the result and its message. `header` is that of a file."""
    values, factors = settings.values, header.factors if header else None
    method = _method(values)
    _adjust(program, factors, values)
    with ExitStack() as files:
        log = values.get("output_file")
        copies = [files.enter_context(open(log, "w", encoding="utf-8"))] if log else []
        is_shown = bool(values.get("disp", True))
        with printing_to(sys.stdout, *copies):
            _print_notes(settings, header, is_shown)
        with printing_to(*[sys.stdout] * is_shown, *copies):
            options = {name: values[name] for name in _OF_A_RUN if name in values}
            result = program.solve(method, options | {"disp": is_shown or bool(log)})
    message = printable(f"trframe {__version__}: {result.message}")
    if not (is_shown or int(values.get("wantsol", 0)) & 8):
        print(message)
    if as_ipopt or "option_file_name" in values:
        message += "\n" + IPOPT_WORDS.get(code_of(result), "Stopped without a solution")
    return result, message


def _method(values: dict[str, Any]) -> Any:
    parts = {kind: values[kind] for kind in KINDS if kind in values}
    if values.get("hessian_approximation") == "limited-memory":
        memory = values.get("limited_memory_max_history")
        parts.setdefault("model", {"name": "lbfgs"} | ({"memory": int(memory)} if memory else {}))
    return chosen_method(values.get("method"), values.get("config"), parts)


def _adjust(program: NonlinearProgram, factors: Any, values: dict[str, Any]) -> None:
    """Apply the options that are about the model."""
    if values.get("warm_start_init_point") == "no":
        program.y0 = None
    if values.get("nlp_scaling_method") == "user-scaling":
        program._factors = factors
    if (factor := values.get("obj_scaling_factor", 1.0)) != 1:
        if not 0 < factor < np.inf:
            raise ValueError("obj_scaling_factor must be positive. To maximise, change the sense.")
        objective, *others = program._factors or (1.0, 1 + 0 * program.x0, np.ones(len(program.lb)))
        program._factors = factor * objective, others[0], others[1]


def _print_notes(settings: Settings, header: Header | None, is_shown: bool) -> None:
    if is_shown or "version" in settings.values:
        print(f"trframe {__version__}")
    if settings.file and is_shown:
        print(printable(f"Options were read from {settings.file}."))
    if settings.ignored:
        print(printable(f"Ignored, as only IPOPT has them: {', '.join(settings.ignored)}."))
    if header is None:
        return
    if header.factors and "nlp_scaling_method" not in settings.values and is_shown:
        print("The suffix scaling_factor is used only with nlp_scaling_method=user-scaling.")
    if integers := len(header.integers()):
        print(f"Integer variables that are treated as continuous: {integers}.")


class _Copies(io.TextIOBase):
    def __init__(self, streams: Sequence[TextIO]) -> None:
        self._streams = streams

    def write(self, text: str) -> int:
        for stream in self._streams:
            stream.write(text)
            stream.flush()
        return len(text)


@contextmanager
def printing_to(*streams: TextIO) -> Iterator[None]:
    """A single stream is used as it is, so that a terminal is still seen to be one."""
    with redirect_stdout(streams[0] if len(streams) == 1 else _Copies(streams)):
        yield
