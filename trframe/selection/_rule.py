"""One row of a table that chooses components."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from typing import Any, ClassVar

from ..core import Strategy
from ..core._names import unknown
from ..core._registry import KINDS, registry
from ._configuration import Parts, components, extended


@dataclass(frozen=True)
class Rule:
    """A configuration, and the problems to take it for. Pass rules as `Solver(rules=[...])`.

    A rule wins if it is the first that applies and whose mix can run. A component that the user
    names replaces the rule's, but a rule with a strategy is passed over if the user names one too.
    Where the configuration names no strategy, the later rules choose it.

    Args:
        name: The name that `result.rule` reports, and by which a configuration asks for the rule.
        applies: `applies(traits)` returns whether the rule suits a problem with these `Traits`.
        config: A dict of components, as `Solver.from_config` takes it. It may extend a `preset`.
        fallbacks: Configurations that take over in turn if the run stalls.
        accepts: For a kind of component, the capabilities of which the user's own has to provide
            one. Use it where the strategy could run another component, but would give it no work.
        when: The condition in words, for `trframe list`.

    Raises:
        TypeError: If an argument has the wrong type.

    Examples:
        >>> import trframe
        >>> from trframe.selection import Rule
        >>> tiny = Rule("tiny", lambda traits: traits.n <= 3, {"model": "lsr1"})
        >>> solver = trframe.Solver(rules=[tiny])
        >>> for n in (3, 4):
        ...     result = trframe.minimize(lambda x: x @ x, [1.0] * n, method=solver)
        ...     print(result.rule, result.solver["model"]["name"])
        tiny lsr1
        feasible lbfgs
    """

    kind: ClassVar[str] = "rule"
    name: str
    applies: Callable[[Any], object]
    config: Mapping[str, Any] = field(hash=False)
    fallbacks: Sequence[Mapping[str, Any]] = field(default=(), hash=False)
    _: KW_ONLY
    accepts: Mapping[str, Sequence[str]] = field(default_factory=dict, hash=False)
    when: str = ""
    _warning: str = field(default="", repr=False)
    """For the user if this rule wins, with a place for the name of the strategy."""

    def __post_init__(self) -> None:
        if not (isinstance(self.name, str) and self.name):
            raise TypeError(f"The name of a rule must be a word, not {self.name!r}.")
        if not callable(self.applies):
            raise self._wrong("applies", "a function of the traits")
        if not isinstance(self.config, Mapping):
            raise self._wrong("config", "a dict, such as {'preset': 'gltr'}")
        if not _is_list_of(self.fallbacks, Mapping):
            raise self._wrong("fallbacks", "a list of dicts")
        if not isinstance(self.accepts, Mapping) or not all(
            _is_list_of(capabilities, str) for capabilities in self.accepts.values()
        ):
            raise self._wrong("accepts", "a dict from kinds to lists of capabilities")
        for kind in self.accepts.keys() - set(KINDS):
            raise unknown("kind of component", kind, KINDS)

    def _wrong(self, argument: str, wanted: str) -> TypeError:
        given = getattr(self, argument)
        return TypeError(f"{argument} of the rule {self.name!r} must be {wanted}, not {given!r}.")

    @cached_property
    def _parts(self) -> Parts:
        """The components of `config`. A plugin makes its rules before those are registered."""
        return self._built(self.config)

    @cached_property
    def _nested(self) -> list["Rule"]:
        """The rules that `config` or its preset names, as `sqp` does to choose its strategy."""
        found = as_rules(extended(self.config).get("rules", ()))
        return [rule for rule in found if rule is not self]

    @cached_property
    def _fallback_parts(self) -> list[Parts]:
        return [self._built(config) for config in self.fallbacks]

    def _built(self, config: Mapping[str, Any]) -> Parts:
        try:
            return components(config)
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"The rule {self.name!r}: {error}") from None

    def _takes(self, given: Parts) -> bool:
        """Whether it has work for the user's components. This is known before any evaluation."""
        strategy = self._parts.get("strategy")
        if strategy and not (Strategy.uses - strategy.uses).isdisjoint(given):
            return False
        wanted = self.accepts.items()
        return not any(k in given and given[k].provides.isdisjoint(any_of) for k, any_of in wanted)


def as_rules(given: Any) -> list[Rule]:
    """Return the rules of a list that may hold their registered names."""
    if not isinstance(given, list | tuple):
        raise TypeError(f"rules must be a list of rules or their names, not {given!r}.")
    for rule in given:
        if not isinstance(rule, Rule | str):
            raise TypeError(f"rules must hold rules or their names, not {rule!r}.")
    return [rule if isinstance(rule, Rule) else registry().find("rule", rule) for rule in given]


def _is_list_of(items: Any, kind: type) -> bool:
    return isinstance(items, list | tuple) and all(isinstance(item, kind) for item in items)
