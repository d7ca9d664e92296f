"""Results as JSON and CSV."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from ..core._files import replacing
from ..core._result import Result


def plain(value: Any) -> Any:
    """Data that strict JSON can hold: what is not finite becomes None."""
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic) or hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_solution(path: Path, result: Result, names: list[str]) -> None:
    """JSON for the ending .json, otherwise CSV."""
    values = dict(zip(names, result.x.tolist()))
    if path.suffix.lower() == ".json":
        facts = {key: result[key] for key in ("success", "status", "message", "fun")}
        text = json.dumps(plain(facts | {"x": values}), indent=1, ensure_ascii=False) + "\n"
    else:
        table = io.StringIO()
        csv.writer(table).writerows(
            [("name", "value"), *((_as_text(k), v) for k, v in values.items())]
        )
        text = table.getvalue()
    write_text(path, text)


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
