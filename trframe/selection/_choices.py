"""The user's choice of components, as data."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, Self

from ..core import Component
from ..core._mix import check_requirements
from ..core._registry import KINDS, Registry, registry
from ._configuration import Parts, built, chosen, components, extended
from ._file import read_config
from ._rule import Rule, as_rules

_OF_SOME_PROBLEM = frozenset({"hessian", "residuals", "bounded-fit", "tangent", "arrays"})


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
    rules: Sequence[Rule | str] = ()
    _preset: str | None = field(default=None, repr=False, compare=False, kw_only=True)
    _continued: tuple[Parts, ...] = field(default=(), repr=False, compare=False, kw_only=True)
    """From a result's record: the mixes that went on after a stall."""

    def __post_init__(self) -> None:
        for kind in KINDS:
            object.__setattr__(self, kind, built(kind, getattr(self, kind)))
        for rule in self._rules:  # a mistake shows now, and not when the rule first applies
            _ = rule._parts, rule._nested, rule._fallback_parts
        object.__setattr__(self, "rules", tuple(self.rules))
        known, given = registry().entries, self._given
        others = (one for kind in KINDS if kind not in given for one in known[kind].values())
        steps = given.keys() & {"model", "subproblem", "globalization"}
        usable = (one for one in others if steps <= getattr(one, "uses", steps))
        provided = (one.provides for one in (*given.values(), *usable))
        check_requirements(given.values(), _OF_SOME_PROBLEM.union(*provided))

    def __getstate__(self) -> dict[str, Any]:
        return {one.name: getattr(self, one.name) for one in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "rules" not in state:  # it is from a release in which the preset `sqp` needed none
            is_sqp = state.get("_preset") == "sqp" and not state.get("_is_scipy_method")
            state = state | {"rules": preset("sqp").rules if is_sqp else ()}
        vars(self).update(state)

    @cached_property
    def _given(self) -> Parts:
        """The components that are not left open."""
        return chosen({kind: getattr(self, kind) for kind in KINDS}, self.outer)

    @cached_property
    def _inherited(self) -> Parts:
        """The components that a fallback keeps. Those of a preset go with its strategy."""
        of_preset = preset(self._preset)._given if self._preset else {}
        own = self._given.items()
        return {k: part for k, part in own if k != "strategy" and part != of_preset.get(k)}

    @cached_property
    def _rules(self) -> list[Rule]:
        return as_rules(self.rules)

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
            mixes = tuple(map(components, later))
            return cls(**extended(source), _preset=source.get("preset"), _continued=mixes)
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"A configuration must be a dict or a path, not {source!r}.")
        try:
            return cls.from_config(read_config(source))
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{os.fspath(source)}: {error}") from None

    def to_config(self) -> dict[str, Any]:
        """Return a dict of plain data, from which `from_config` makes this solver again.

        Components and rules are given by name, so a plugin has to register those of your own.
        """
        parts = {kind: getattr(self, kind) for kind in KINDS}
        config = {k: p.to_config() if isinstance(p, Component) else p for k, p in parts.items()}
        if self.rules != (preset(self._preset).rules if self._preset else ()):
            config["rules"] = [rule.name for rule in self._rules]
        return config | self._other_keys()

    def _other_keys(self) -> dict[str, Any]:
        """Return the keys of a result's record that name no component."""
        config = {"outer": self.outer} if self.outer != "auto" else {}
        return config | ({"preset": self._preset} if self._preset else {})


def preset(name: str) -> Choices:
    """`Choices.preset`, which is built once."""
    return _built_preset(registry(), name)


@lru_cache(64)
def _built_preset(known: Registry, name: str) -> Choices:
    return Choices.preset(name)
