"""Finds the modules that have moved since a release, as a pickle names a class by its module."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "_algorithms": "_numerics.algorithms",
    "_algorithms.box_rows": "sets._dual_ascent",
    "_algorithms.face": "plugins.strategies.sqp._face",
    "_algorithms.normal_step": "plugins.strategies.sqp._normal_step",
    "_algorithms.shell": "plugins.strategies._shell",
    "_ampl": "_modelling.ampl",
    "_derivatives": "_numerics.derivatives",
    "_derivatives.graph": "_modelling.graph",
    "_linalg": "_numerics.linalg",
    "_linalg.pivoted": "plugins.linear_solvers._pivoted",
    "_linalg.spqr": "plugins.projectors._spqr",
    "_solution": "_numerics.solution",
    "io._casadi": "_modelling.casadi",
    "io._charts": "io.reports._charts",
    "io._conflicts": "_modelling.conflicts",
    "io._method": "api._method",
    "io._nl": "io.nl._file",
    "io._nl_expressions": "io.nl._expressions",
    "io._nl_records": "io.nl._records",
    "io._nl_segments": "io.nl._segments",
    "io._nl_tokens": "io.nl._tokens",
    "io._nonlinear": "_modelling.nonlinear",
    "io._plot": "io.reports._plot",
    "io._problems": "_modelling.problems",
    "io._report": "io.reports._html",
    "io._write": "io.reports._solutions",
    "api._choices": "selection._choices",
}
"""The present name of each module or package, by its former one."""


def _present_name(name: str) -> str | None:
    package, _, former = name.partition(".")
    inside = ""
    while package == "trframe" and former:
        if former in _MOVED:
            return f"{package}.{_MOVED[former]}{inside}"
        former, _, last = former.rpartition(".")
        inside = f".{last}{inside}"
    return None


class _Finder:
    """Finds and loads a former module, by putting the present one in its place."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        present = _present_name(name)
        return ModuleSpec(name, self, origin=present) if present else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(module.__spec__.origin)  # type: ignore[union-attr, arg-type]


def install() -> None:
    # It goes first, or Python would load a second copy of each module in a package that has moved.
    sys.meta_path.insert(0, _Finder())
