"""The command line. It exits with 0 if solved, 1 if it ran and did not solve, 2 for bad input."""

import argparse
import io
import json
import os
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext, redirect_stdout
from importlib.metadata import version
from typing import Any, NoReturn

from ..core._names import printable
from ..io._write import plain
from . import _ampl, _check, _compare, _device, _list, _solve

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    parser = _Parser(
        prog="trframe",
        description="Large-scale trust-region optimisation.",
        epilog=f"{__doc__} {_ampl.__doc__}",
    )
    parser.add_argument(
        "-v", "--version", action="version", version=f"trframe {version('trframe')}"
    )
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (_solve, _list, _check, _compare, _device):
        name = module.__name__.rpartition("_")[2]
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.add_arguments(command)
        command.add_argument(
            "--json", action="store_true", help="print only JSON on standard output"
        )
        command.set_defaults(run=module.run)
    words = list(sys.argv[1:] if arguments is None else arguments)
    if "-AMPL" in words:
        args = argparse.Namespace(run=_ampl.run, words=words, json=False)
    else:
        args = parser.parse_args(words)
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
        print(f"trframe: error: {printable(' '.join(cause.splitlines()))}", file=sys.stderr)
        return 2
    return 0 if succeeded else 1


def _show_warning(message: Any, *where: Any, **more: Any) -> None:
    print(f"trframe: warning: {printable(' '.join(str(message).split()))}", file=sys.stderr)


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
