"""Results as JSON and CSV."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...core._files import replacing
from ...core._result import Result


def plain(value: Any) -> Any:
    """Data that strict JSON can hold: what is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Limit(NamedTuple):
    """A constraint or a variable, with its multiplier as in `Result.v`."""

    kind: str
    name: str
    value: float
    multiplier: float


def limits_of(problem: Any, result: Result) -> list[Limit]:
    """The constraints of what `read_problem` gave, and then its variables, if they have bounds."""
    found = []
    for place, (kind, names, values) in enumerate(problem._limited(result.x)):
        multipliers = result.v[place] if place < len(result.v) else np.nan * values
        rows = zip(names, values.tolist(), np.ravel(multipliers).tolist())
        found += [Limit(kind, *row) for row in rows]
    return found


def write_solution(path: Path, result: Result, names: list[str], limits: list[Limit]) -> None:
    """JSON for the ending .json. Otherwise CSV, which has the variables alone."""
    values = dict(zip(names, result.x.tolist()))
    if path.suffix.lower() != ".json":
        rows = ((_as_text(name), value) for name, value in values.items())
        return _write_table(path, [("name", "value"), *rows])
    facts = {key: result[key] for key in ("success", "status", "message", "fun")} | {"x": values}
    facts["constraints"] = {
        one.name: {"value": one.value, "multiplier": one.multiplier}
        for one in limits
        if one.kind == "constraint"
    }
    facts["bound_multipliers"] = {one.name: one.multiplier for one in limits if one.kind == "bound"}
    write_text(path, json.dumps(plain(facts), indent=1, ensure_ascii=False) + "\n")


def write_multipliers(path: Path, limits: list[Limit]) -> None:
    _write_table(path, [Limit._fields, *(one._replace(name=_as_text(one.name)) for one in limits)])


def _write_table(path: Path, rows: list[Any]) -> None:
    table = io.StringIO()
    csv.writer(table).writerows(rows)
    write_text(path, table.getvalue())


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def _as_text(name: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return (
        "'" + name
        if name.lstrip().startswith(tuple("=+-@")) or name.startswith(("\t", "\r"))
        else name
    )
