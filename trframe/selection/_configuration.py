"""From a configuration, which is plain data, to components."""

from collections.abc import Mapping
from typing import Any

from ..core import Component
from ..core._names import unknown
from ..core._registry import KINDS, registry

Parts = dict[str, Any]
"""Components by their kind. A kind that is left open is missing."""
OUTER = {"auto": None, "none": "feasible", "augmented-lagrangian": "augmented-lagrangian"}
"""The strategy that each value of the key `outer` stands for."""
_KEYS = (*KINDS, "outer", "preset", "rules")


def components(config: Mapping[str, Any]) -> Parts:
    """Return the components that a configuration and its preset name."""
    keys = extended(config)
    parts = {kind: built(kind, keys.get(kind, "auto")) for kind in KINDS}
    return chosen(parts, keys.get("outer", "auto"))


def built(kind: str, part: Any) -> Any:
    """Return the component, or the word that leaves it open.

    A result says "none" for a component that had no work, which leaves it open as "auto" does.
    """
    words = ("auto",) if kind in ("backend", "strategy") else ("auto", "none")
    return part if isinstance(part, str) and part in words else registry().build(kind, part)


def chosen(parts: Mapping[str, Any], outer: Any) -> Parts:
    """Return the `built` parts that are not left open, with the strategy that `outer` means."""
    if not isinstance(outer, str) or outer not in OUTER:
        raise unknown("outer loop", outer, OUTER)
    found = {kind: part for kind, part in parts.items() if not is_open(part)}
    if isinstance(solver := parts["linear_solver"], Component):  # even `auto` has options
        found["linear_solver"] = solver
    if name := OUTER[outer]:
        strategy = found.setdefault("strategy", meant := registry().build("strategy", name))
        if not isinstance(strategy, type(meant)):
            raise ValueError(
                f"outer={outer!r} contradicts the strategy {strategy.name!r}. Leave outer out."
            )
    return found


def is_open(part: Any) -> bool:
    return not isinstance(part, Component) or part._is_automatic


def extended(config: Mapping[str, Any], seen: tuple[str, ...] = ()) -> dict[str, Any]:
    """Return the keys of a configuration, together with those that it inherits from its preset."""
    parts = {key: part for key, part in config.items() if key != "continued"}
    for key in parts:
        if key not in _KEYS:
            raise unknown("key", key, _KEYS)
    name = parts.pop("preset", None)
    if name is None:
        return parts
    if not isinstance(name, str):
        raise TypeError(f"preset must be a name, not {name!r}.")
    if name in seen:
        raise ValueError(f"The preset {name!r} extends itself.")
    base = extended(registry().find("preset", name), (*seen, name))
    if "strategy" in parts:
        base.pop("outer", None)
    for key, part in parts.items():  # options alone go to the preset's component
        inherited = base.get(key)
        if isinstance(part, Mapping) and "name" not in part and isinstance(inherited, str | dict):
            named = {"name": inherited} if isinstance(inherited, str) else inherited
            parts[key] = {**named, **part}
    return base | parts
