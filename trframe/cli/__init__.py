"""The command line. It exits with 0 if solved, 1 if it ran and did not solve, 2 for bad input."""

import argparse
import io
import json
import os
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib import import_module
from typing import Any, NoReturn

from .. import __version__
from ._start import quick_imports

__all__ = ["main"]

_COMMANDS = {
    "solve": "Solve a problem file.",
    "list": "List the components, presets and plugins.",
    "check": "Check a configuration, a problem and its derivatives, or a plugin.",
    "compare": "Compare solvers on problem files: a table and a performance profile.",
    "device": "Check the backend cupy on this machine's GPU, and time it against the CPU.",
}
_AMPL = "As a solver of AMPL's, `trframe STUB -AMPL` reads STUB.nl, and writes STUB.sol."


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _parsed(words: list[str], importing: Callable[[], Any] = nullcontext) -> argparse.Namespace:
    """Only the command that is named is imported, since each needs SciPy."""
    first = words[0] if words else ""
    is_stub = first not in _COMMANDS and os.path.isfile(first.removesuffix(".nl") + ".nl")
    if is_stub or "-AMPL" in words or first in ("-=", "-s"):
        with importing():
            run = import_module("._ampl", __name__).run
        return argparse.Namespace(run=run, words=words, json=False)
    parser = _Parser(
        prog="trframe",
        description="Large-scale trust-region optimisation.",
        epilog=f"{__doc__} {_AMPL}",
    )
    parser.add_argument("-v", "--version", action="version", version=f"trframe {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, text in _COMMANDS.items():
        command = commands.add_parser(name, help=text, description=text)
        if name == first:
            with importing():
                module = import_module(f"._{name}", __name__)
            module.add_arguments(command)
            command.add_argument(
                "--json", action="store_true", help="print only JSON on standard output"
            )
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    args = _parsed(sys.argv[1:], quick_imports) if arguments is None else _parsed(list(arguments))
    from ..io.reports._solutions import plain

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with _stdout_to_stderr() if args.json else nullcontext(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            succeeded, data = args.run(args)
        if args.json:
            print(json.dumps(plain(data)))
        sys.stdout.flush()
    except BrokenPipeError:  # the reader has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        print("trframe: interrupted", file=sys.stderr)
        return 1
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        cause = str(error) or type(error).__name__
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        _complain("error", " ".join(cause.splitlines()))
        return 2
    return 0 if succeeded else 1


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    _complain("warning", " ".join(str(message).split()))


def _complain(kind: str, text: str) -> None:
    from ..core._names import printable

    print(f"trframe: {kind}: {printable(text)}", file=sys.stderr)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Catches what a user's problem prints too, even from compiled code."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
