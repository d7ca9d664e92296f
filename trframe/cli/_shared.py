"""What several commands share."""

import argparse
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..core._files import check_writable
from ..core._names import printable
from ..io._python import describe

_OPTIONS = {
    "gtol": (float, "the optimality to reach (1e-6)"),
    "ctol": (float, "the violation of constraints to allow (1e-8)"),
    "maxiter": (int, "the limit on iterations"),
    "max_time": (float, "the limit on seconds"),
}


def add_run_arguments(parser: argparse.ArgumentParser) -> None:
    for name, (kind, text) in _OPTIONS.items():
        parser.add_argument("--" + name.replace("_", "-"), type=kind, metavar="N", help=text)
    parser.add_argument(
        "--relax-integers", action="store_true", help="treat integer variables as continuous"
    )


def options_of(args: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}


def check_outputs(outputs: Sequence[Path | None], inputs: Sequence[Path | None]) -> None:
    """Refuse, before any work, a path that cannot be written or would replace another file."""
    taken = [path.resolve() for path in inputs if path]
    for path in filter(None, outputs):
        check_writable(path, "file")
        if path.resolve() in taken:
            raise ValueError(f"{path} is named twice, and would be overwritten.")
        taken.append(path.resolve())


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Whatever goes wrong in a user's functions is a fault of their file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except Exception as error:
        text = describe(error, path)
        raise ValueError(f"{path}: {text.removeprefix('ValueError: ')}") from error


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *rows)]
    for row in (header, *rows):
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip())
