"""Reads a solver's configuration from TOML or JSON, as data only."""

import json
import os
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..core._files import decode

_MAX_BYTES = 1 << 20


def read_config(source: str | os.PathLike[str]) -> dict[str, Any]:
    """The file's table, or its `[tool.trframe]` if it is a pyproject.toml."""
    path = Path(source)
    with open(path, "rb") as file:
        data = file.read(_MAX_BYTES + 1)
    if len(data) > _MAX_BYTES:
        raise ValueError("a configuration may take at most 1 MB")
    text = decode(data)
    if not text.strip():
        raise ValueError("the file is empty")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    parse: Callable[[str], Any] = _json if is_json else tomllib.loads
    try:
        table = parse(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"it is not valid {'JSON' if is_json else 'TOML'}: {error}") from None
    if isinstance(table, dict) and ("tool" in table or path.name.lower() == "pyproject.toml"):
        tools = table.get("tool")
        table = tools.get("trframe") if isinstance(tools, dict) else None
        if table is None:
            raise ValueError("it has no table [tool.trframe]")
    if not isinstance(table, dict):
        raise ValueError(f"it must hold a table of keys, not {table!r:.40}")
    return table


def _json(text: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise ValueError(f"the key {max(set(keys), key=keys.count)!r} is given twice")
        return dict(pairs)

    return json.loads(text, object_pairs_hook=without_repeats)
