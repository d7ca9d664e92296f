"""Power grids in MATPOWER's case format, version 2, read as data and never run."""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..core import Array
from ._read import read_text

_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4}  # the fewest that the format allows
_COMMENT = re.compile(r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$|[%#][^\n]*")
_ASSIGNMENT = re.compile(r"\b\w+\.(\w+)\s*(\([^=\n]*\))?\s*=\s*(\[[^\]]*\]?|[^;\n]*)")


class Case(NamedTuple):
    """The tables as they stand in the file. MATPOWER's manual gives their columns."""

    base: float
    bus: Array
    gen: Array
    branch: Array
    gencost: Array


def read_case(source: str | os.PathLike[str]) -> Case:
    """From a .m file, which may be gzipped."""
    try:
        text = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), read_text(Path(source)))
        tables = {}
        for found in _ASSIGNMENT.finditer(text):
            name, line = found[1], text.count("\n", 0, found.start(3)) + 1
            if name == "dcline" and found[3].strip("[] \t\n"):
                raise ValueError(f"line {line}: DC lines are not supported")
            if name in _COLUMNS or name == "baseMVA":
                if found[2] or name in tables:
                    raise ValueError(f"line {line} changes {name} by code, which is not run")
                tables[name] = _table(name, found[3], line)
        for name in ("baseMVA", *_COLUMNS):
            if name not in tables:
                raise ValueError(f"it has no mpc.{name}, so it is no whole MATPOWER case")
        if not (tables["baseMVA"].size == 1 and 0 < tables["baseMVA"].item() < np.inf):
            raise ValueError("mpc.baseMVA must be one positive number")
        return Case(tables.pop("baseMVA").item(), **tables)
    except ValueError as error:
        raise ValueError(f"{os.fspath(source)}: {error}") from None


def _table(name: str, text: str, first_line: int) -> Array:
    if text.startswith("[") and (not text.endswith("]") or "=" in text):
        raise ValueError(f"line {first_line}: mpc.{name} has no closing bracket")
    rows: list[list[float]] = []
    pending = ""
    for number, line in enumerate(text.strip("[]").split("\n"), first_line):
        line, continued, _ = (pending + line).partition("...")
        pending = line + " " if continued else ""
        for row in [] if continued else line.replace(",", " ").split(";"):
            try:
                values = [float(word) for word in row.split()]
            except ValueError as error:
                raise ValueError(f"line {number}: {error}") from None
            least = _COLUMNS.get(name, 1)
            if values and (len(values) < least or len(values) != len((rows or [values])[0])):
                wanted = len(rows[0]) if rows else f"at least {least}"
                raise ValueError(
                    f"line {number}: mpc.{name} has {len(values)} columns, not {wanted}"
                )
            if any(value != value for value in values):
                raise ValueError(f"line {number}: a value is NaN")
            rows += [values] if values else []
    if not rows:
        raise ValueError(f"line {first_line}: mpc.{name} is empty")
    return np.array(rows)
