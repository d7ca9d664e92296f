"""What all components share: a name, options and capabilities, and a state for each run."""

import math
from dataclasses import dataclass, field, fields
from functools import cache
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True)
class Component:
    """Immutable configuration. The dataclass fields of a subclass are its options.

    An option has the type of its default, and a number must not be negative, nor zero
    unless that is its default.
    """

    kind: ClassVar[str]
    name: ClassVar[str]
    requires: ClassVar[frozenset[str]] = frozenset()
    provides: ClassVar[frozenset[str]] = frozenset()
    _is_automatic: ClassVar[bool] = False
    """Whether it only stands for a choice among the other components of its kind."""

    def __post_init__(self) -> None:
        for option, default in _defaults(type(self)).items():  # type: ignore[arg-type]
            if (value := getattr(self, option)) is not default:
                where = f"Option {option!r} of {self.kind} {self.name!r}"
                object.__setattr__(self, option, _checked(value, default, where))

    def _require(self, holds: bool, condition: str) -> None:
        if not holds:
            raise ValueError(f"The options of the {self.kind} {self.name!r} need {condition}.")

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        """The options and their default values."""
        return dict(_defaults(cls))  # type: ignore[arg-type]

    def to_config(self) -> str | dict[str, Any]:
        """The name, or a dict with the name and the options."""
        if not (defaults := self.defaults()):
            return self.name
        usual = _quiet_defaults(type(self))  # type: ignore[arg-type]
        values = ((option, getattr(self, option)) for option in defaults)
        options = {k: v for k, v in values if k not in usual or v != usual[k]}
        return {"name": self.name, **options} if options else self.name


def quiet(default: Any) -> Any:
    """Declare a keyword-only option that a configuration names only if it was changed."""
    return field(default=default, kw_only=True, metadata={"quiet": True})


class State:
    """The mutable side of a component, which lives for one run."""

    persistent: ClassVar[tuple[str, ...]] = ()
    """The attributes that a checkpoint keeps: numbers, lists of them, arrays or None."""

    def snapshot(self) -> dict[str, Any]:
        """Return the `persistent` attributes, for a checkpoint."""
        return {name: getattr(self, name) for name in self.persistent}

    def resume(self, snapshot: dict[str, Any]) -> None:
        """Set the attributes from a `snapshot`. Those that it lacks keep their first values."""
        for name in filter(snapshot.__contains__, self.persistent):
            setattr(self, name, snapshot[name])

    def reset(self) -> None:
        """Forget what was learnt. The strategy calls this when progress has stopped."""


@cache
def _defaults(cls: Any) -> dict[str, Any]:
    return {f.name: f.default for f in fields(cls) if not f.name.startswith("_")}


@cache
def _quiet_defaults(cls: Any) -> dict[str, Any]:
    return {f.name: f.default for f in fields(cls) if f.metadata.get("quiet")}


def _checked(value: Any, default: Any, where: str) -> Any:
    kind = type(default)
    accepted: Any = {bool: (bool, np.bool_), int: Integral, float: Real, str: str}.get(kind)
    if accepted is None:
        return value
    if not isinstance(value, accepted) or (kind is not bool and isinstance(value, bool)):
        raise TypeError(f"{where} must be of type {kind.__name__}, not {value!r}.")
    if kind in (int, float) and (math.isnan(value) or value < 0 or (value == 0 and default > 0)):
        raise ValueError(f"{where} must be positive, not {value!r}.")
    return kind(value)
