"""A solver: the user's choice of components."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core import Component
from ..core._mix import check_requirements
from ..core._names import unknown
from ..core._registry import KINDS, registry
from ..core._result import Result
from ._config import read_config

_OUTER = ("auto", "none", "augmented-lagrangian")
_KEYS = (*KINDS, "outer", "preset")


@dataclass(frozen=True)
class Solver:
    """A mix of four components on one backend. It can be reused, pickled and shared by threads.

    Each part is a name, a dict `{"name": ..., option: value}` or an instance. `"auto"` leaves
    the choice to the problem, and `result.solver` records what it was. A Solver is also a
    custom `method` for `scipy.optimize.minimize`.

    Args:
        model: The source of curvature.
        projector: What handles the feasible set.
        subproblem: What computes a step.
        globalization: What judges a step.
        backend: What does the work on long vectors.
        outer: `"augmented-lagrangian"` hands all constraints but bounds and sets to that outer
            loop, `"auto"` only those that no projector can handle, and `"none"` refuses those.
    """

    model: Any = "auto"
    projector: Any = "auto"
    subproblem: Any = "auto"
    globalization: Any = "auto"
    backend: Any = "auto"
    outer: str = "auto"
    linear_solver: Any = "auto"
    _preset: str | None = field(default=None, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        known, parts = registry(), []
        possible = {"hessian"}
        for kind in KINDS:
            given = getattr(self, kind)
            if isinstance(given, str) and given in ("auto", "none"):
                possible.update(*(cls.provides for cls in known.entries[kind].values()))
                continue
            parts.append(known.build(kind, given))
            object.__setattr__(self, kind, parts[-1])
            is_open = parts[-1].name == "auto"
            possible.update(
                *(c.provides for c in (known.entries[kind].values() if is_open else parts[-1:]))
            )
        if self.outer not in _OUTER:
            raise unknown("outer loop", self.outer, _OUTER)
        # Without constraints, every projector has a tangent space.
        check_requirements(parts, frozenset(possible | {"tangent"}))

    @classmethod
    def preset(cls, name: str, **parts: Any) -> "Solver":
        """The method of that name. Keywords replace its parts."""
        return cls.from_config({"preset": name, **parts})

    @classmethod
    def from_config(cls, source: Mapping[str, Any] | str | os.PathLike[str]) -> "Solver":
        """A solver from a dict, or from a TOML or JSON file. Nothing in it is run as code.

        The keys are the arguments of `Solver`, and `preset`, which names a method to extend.
        A pyproject.toml is read at `[tool.trframe]`.
        """
        if isinstance(source, Mapping):
            return cls(**_extended(source, ()), _preset=source.get("preset"))
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"A configuration must be a dict or a path, not {source!r}.")
        try:
            return cls.from_config(read_config(source))
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"{os.fspath(source)}: {error}") from None

    def to_config(self) -> dict[str, Any]:
        """A dict of plain data, from which `from_config` makes this solver again."""
        parts = {kind: getattr(self, kind) for kind in KINDS}
        config = {k: p.to_config() if isinstance(p, Component) else p for k, p in parts.items()}
        config |= {"outer": self.outer} if self.outer != "auto" else {}
        return config | ({"preset": self._preset} if self._preset else {})

    def __call__(self, fun: Any, x0: Any, args: Any = (), **given: Any) -> Result:
        """Minimise. This is the form in which SciPy calls a custom method."""
        from ._minimize import minimize

        names = ("jac", "hess", "hessp", "bounds", "constraints", "tol", "callback")
        arguments = {name: given.pop(name) for name in names if name in given}
        return minimize(fun, x0, args, self, **arguments, options=given.pop("options", {}) | given)


def _extended(config: Mapping[str, Any], seen: tuple[str, ...]) -> dict[str, Any]:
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
    for key, part in parts.items():  # options alone go to the preset's component
        inherited = base.get(key)
        if isinstance(part, Mapping) and "name" not in part and inherited is not None:
            named = {"name": inherited} if isinstance(inherited, str) else inherited
            parts[key] = {**named, **part}
    return base | parts
