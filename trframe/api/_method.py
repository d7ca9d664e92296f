"""The solver that some words on a command line stand for."""

from pathlib import Path
from typing import Any

from ._qp import METHODS
from ._scipy import translate
from ._solver import Solver


def chosen_method(name: str | None, config: Path | str | None, parts: dict[str, Any]) -> Any:
    """A preset, under a configuration file, under single components."""
    if not (config or parts):
        if name and name not in METHODS:
            translate(name, None, METHODS)  # a misspelt name should not wait for a long file
        return name or "auto"
    solver = Solver.from_config(config or {})
    if not (name or parts):
        return solver
    chosen = {key: part for key, part in solver.to_config().items() if part != "auto"}
    return Solver.from_config(chosen | parts | ({"preset": name} if name else {}))
