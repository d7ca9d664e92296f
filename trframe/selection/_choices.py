"""The user's choice of components, as data."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, Self

from ..core import Component
from ..core._mix import check_requirements
from ..core._names import unknown
from ..core._registry import KINDS, Registry, registry
from ._config import read_config

_OUTER = {"auto": None, "none": "feasible", "augmented-lagrangian": "augmented-lagrangian"}
_KEYS = (*KINDS, "outer", "preset")
_MAY_BE_IDLE = ("model", "projector", "subproblem", "globalization", "linear_solver")
"""A result says "none" for those that had no work, which leaves them open as "auto" does."""


@dataclass(frozen=True)
class Choices:
    """The fields of a `Solver`, kept apart so that `minimize` can use them without importing it."""

    model: Any = "auto"
    projector: Any = "auto"
    subproblem: Any = "auto"
    globalization: Any = "auto"
    backend: Any = "auto"
    outer: str = "auto"
    strategy: Any = "auto"
    linear_solver: Any = "auto"
    _preset: str | None = field(default=None, repr=False, compare=False, kw_only=True)
    _is_scipy_method: bool = field(default=False, repr=False, compare=False, kw_only=True)
    _continued: tuple[Any, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    """From a result's record: the mixes that went on after a stall."""

    def __post_init__(self) -> None:
        known, parts = registry(), []
        possible = {"hessian", "residuals", "bounded-fit", "tangent"}  # some problem has each
        for kind in KINDS:
            part = getattr(self, kind)
            open_names = ("auto", "none") if kind in _MAY_BE_IDLE else ("auto",)
            if not (isinstance(part, str) and part in open_names):
                parts.append(part := known.build(kind, part))
                object.__setattr__(self, kind, part)
            possible.update(*(c.provides for c in known.entries[kind].values() if is_open(part)))
        if not isinstance(self.outer, str) or self.outer not in _OUTER:
            raise unknown("outer loop", self.outer, _OUTER)
        if not is_open(self.strategy) and _OUTER[self.outer] not in (None, self.strategy.name):
            raise ValueError(
                f"outer={self.outer!r} contradicts the strategy {self.strategy.name!r}. "
                "Leave outer out."
            )
        check_requirements(parts, frozenset(possible.union(*(part.provides for part in parts))))

    @classmethod
    def preset(cls, name: str, **parts: Any) -> Self:
        """Return the solver of a preset.

        Args:
            name: The preset's name. The docstring of `minimize` lists them.
            **parts: Components that replace the preset's, as in `preset("gltr", backend="numba")`.

        Raises:
            ValueError: If there is no such preset.
        """
        return cls.from_config({"preset": name, **parts})

    @classmethod
    def from_config(cls, source: Mapping[str, Any] | str | os.PathLike[str]) -> Self:
        """Make a solver from a configuration. Nothing in a configuration is run as code.

        Args:
            source: A dict, such as `result.solver`, or the path of a TOML or JSON file. The keys
                are the arguments of `Solver`, and `preset`, which names a preset to extend. A
                pyproject.toml is read at `[tool.trframe]`.

        Raises:
            ValueError: If the file is malformed, or a key or a name is unknown.
            OSError: If the file cannot be read.
        """
        if isinstance(source, Mapping):
            later = source.get("continued", [])
            if not (isinstance(later, list) and all(isinstance(mix, Mapping) for mix in later)):
                raise TypeError(f"continued must be a list of configurations, not {later!r}.")
            mixes = tuple(given_parts(cls.from_config(mix)) for mix in later)
            return cls(**_extended(source, ()), _preset=source.get("preset"), _continued=mixes)
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"A configuration must be a dict or a path, not {source!r}.")
        try:
            return cls.from_config(read_config(source))
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{os.fspath(source)}: {error}") from None

    def to_config(self) -> dict[str, Any]:
        """Return a dict of plain data, from which `from_config` makes this solver again."""
        parts = {kind: getattr(self, kind) for kind in KINDS}
        config = {k: p.to_config() if isinstance(p, Component) else p for k, p in parts.items()}
        return config | self._other_keys()

    def _other_keys(self) -> dict[str, Any]:
        """The keys of a configuration that name no component."""
        config = {"outer": self.outer} if self.outer != "auto" else {}
        return config | ({"preset": self._preset} if self._preset else {})


def preset(name: str) -> Choices:
    """`Choices.preset`, which is built once."""
    return _built_preset(registry(), name)


@lru_cache(64)
def _built_preset(known: Registry, name: str) -> Choices:
    return Choices.preset(name)


def given_parts(solver: Choices) -> dict[str, Any]:
    """The components that are not left open, by kind."""
    parts = {kind: part for kind in KINDS if not is_open(part := getattr(solver, kind))}
    if isinstance(solver.linear_solver, Component):  # even `auto` has an option
        parts["linear_solver"] = solver.linear_solver
    if "strategy" not in parts and _OUTER[solver.outer]:
        parts["strategy"] = registry().build("strategy", _OUTER[solver.outer])
    return parts


def kept_in_fallback(solver: Choices) -> dict[str, Any]:
    """The components that the user chose. Those of the preset `sqp` go with its strategy."""
    own = given_parts(preset("sqp")) if solver._preset == "sqp" else {}
    parts = given_parts(solver).items()
    return {k: p for k, p in parts if k not in ("strategy", "linear_solver") and p != own.get(k)}


def is_open(part: Any) -> bool:
    return not isinstance(part, Component) or part.name == "auto"


def _extended(config: Mapping[str, Any], seen: tuple[str, ...]) -> dict[str, Any]:
    config = {key: part for key, part in config.items() if key != "continued"}
    for key in config:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    parts = dict(config)
    name = parts.pop("preset", None)
    if name is None:
        return parts
    if not isinstance(name, str):
        raise TypeError(f"preset must be a name, not {name!r}.")
    if name in seen:
        raise ValueError(f"The preset {name!r} extends itself.")
    base = _extended(registry().find("preset", name), (*seen, name))
    if "strategy" in parts:
        base.pop("outer", None)
    for key, part in parts.items():  # options alone go to the preset's component
        inherited = base.get(key)
        if isinstance(part, Mapping) and "name" not in part and inherited is not None:
            named = {"name": inherited} if isinstance(inherited, str) else inherited
            parts[key] = {**named, **part}
    return base | parts
