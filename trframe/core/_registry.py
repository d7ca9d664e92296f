"""Finds components, presets and rules through pluggy, on first use."""

import threading
import warnings
from collections.abc import Iterator, Mapping
from functools import cache
from importlib import import_module, metadata
from typing import Any

import pluggy

from ._component import Component
from ._names import unknown

KINDS = (
    "model",
    "projector",
    "subproblem",
    "globalization",
    "backend",
    "strategy",
    "linear_solver",
)

hookimpl = pluggy.HookimplMarker("trframe")
_hookspec = pluggy.HookspecMarker("trframe")


class _Hooks:
    @_hookspec
    def trframe_components(self) -> Any:
        """Return a list of component and backend classes."""

    @_hookspec
    def trframe_presets(self) -> Any:
        """Return a dict from names to configuration dicts."""

    @_hookspec
    def trframe_rules(self) -> Any:
        """Return a list of `trframe.selection.Rule`, which a `Solver` may then name in `rules`."""


class Registry:
    """Components, presets and rules by kind and name, and the package that each came from."""

    def __init__(self) -> None:
        self.entries: dict[str, dict[str, Any]] = {kind: {} for kind in (*KINDS, "preset", "rule")}
        self.packages: dict[tuple[str, str], str] = {}
        self.failures: dict[str, str] = {}
        self._shared: dict[type, Component] = {}

    def add(self, package: str, load: Any) -> None:
        """Register the plugin that `load()` returns. A broken one only warns."""
        try:
            offers = list(_offers(load()))
        except (Exception, SystemExit) as error:
            self.failures[package] = f"{type(error).__name__}: {error}"
            message = f"The trframe plugin {package} failed to load: {self.failures[package]}"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
            return
        for kind, name, entry in offers:
            if name in self.entries[kind]:
                raise ValueError(
                    f"Two packages define the {kind} {name!r}: {self.packages[kind, name]} and "
                    f"{package}. Uninstall one of them."
                )
            self.entries[kind][name] = entry
            self.packages[kind, name] = package

    def find(self, kind: str, name: str) -> Any:
        if name not in self.entries[kind]:
            raise unknown(kind, name, self.entries[kind])
        return self.entries[kind][name]

    def build(self, kind: str, given: Any) -> Any:
        """A component from its name, from a dict with its name and options, or as it is."""
        if isinstance(given, Component) and given.kind == kind:
            return given
        if isinstance(given, str):
            return self._with_defaults(kind, given)
        if not isinstance(given, Mapping) or not isinstance(given.get("name"), str):
            raise TypeError(
                f"{kind} must be a name, a dict with a 'name', or a {kind} instance, not {given!r}."
            )
        cls = self.find(kind, given["name"])
        options = {key: value for key, value in given.items() if key != "name"}
        for key in options:
            if key not in cls.defaults():
                raise unknown(f"option of {kind} {cls.name!r}:", key, cls.defaults())
        return cls(**options)

    def _with_defaults(self, kind: str, name: str) -> Any:
        """A component is immutable, so one of each built-in class serves all runs."""
        cls = self.find(kind, name)
        if self.packages.get((kind, name)) != "trframe" or kind in ("backend", "linear_solver"):
            return cls()  # those two keep notes of a run, and a third party's might
        return self._shared.get(cls) or self._shared.setdefault(cls, cls())

    def providers(self, capability: str) -> list[str]:
        return [
            f"{kind} {name!r}"
            for kind in KINDS
            for name, cls in self.entries[kind].items()
            if capability in cls.provides and not cls._is_automatic
        ]


def _offers(plugin: Any) -> Iterator[tuple[str, str, Any]]:
    # A manager for each plugin tells whose hook failed, and whose names clash.
    manager = pluggy.PluginManager("trframe")
    manager.add_hookspecs(_Hooks)
    manager.register(plugin)
    manager.check_pending()
    for classes in manager.hook.trframe_components():
        for cls in classes:
            if not (isinstance(cls, type) and issubclass(cls, Component) and cls.kind in KINDS):
                raise TypeError(f"trframe_components returned {cls!r}, not a component class")
            yield cls.kind, cls.name, cls
    for presets in manager.hook.trframe_presets():
        for name, config in presets.items():
            yield "preset", name, dict(config)
    for rules in manager.hook.trframe_rules():
        for rule in rules:
            if getattr(rule, "kind", None) != "rule":
                raise TypeError(f"trframe_rules returned {rule!r}, not a Rule")
            yield "rule", rule.name, rule


@cache
def _discover() -> Registry:
    found = Registry()
    built_in = import_module("trframe.plugins")
    found.add("trframe", lambda: built_in)
    for entry in metadata.entry_points(group="trframe"):
        package = entry.dist.name if entry.dist else entry.module
        found.add(f"{package} ({entry.name} = {entry.value})", entry.load)
    return found


_lock = threading.RLock()


def registry() -> Registry:
    """The built-in plugin, and those in the entry-point group `trframe`."""
    with _lock:
        return _discover()
