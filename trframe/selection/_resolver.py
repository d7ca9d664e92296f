"""Goes through the rules, until one gives a mix that can run."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from ._conditions import Failure
from ._configuration import Parts
from ._rule import Rule
from ._table import FALLBACKS
from ._traits import Traits

Plan = TypeVar("Plan")
Planner = Callable[[Parts], Plan | ValueError]
"""Completes some components to a mix for the problem, or returns the reason why they cannot run."""

GIVEN = Rule("given", lambda traits: True, {})
"""Stands for the rule that has won, where the user has named the strategy."""


def resolve(
    rules: Sequence[Rule], traits: Traits, given: Parts, plan: Planner[Plan]
) -> tuple[Rule, Plan | ValueError]:
    """Return the first rule that applies and can run the `given` components, and its plan.

    If none can, the plan is the refusal of the last rule that applies, which is the most general.
    """
    found: Plan | ValueError = ValueError("No rule has a strategy for these components.")
    for i, rule in enumerate(rules):
        is_overruled = "strategy" in given and "strategy" in rule._parts
        if is_overruled or (given and not rule._takes(given)) or not rule.applies(traits):
            continue
        if "strategy" in (parts := rule._parts | given):
            found = plan(parts)
        else:
            found = resolve([*rule._nested, *rules[i + 1 :]], traits, parts, plan)[1]
        if not isinstance(found, ValueError):
            return rule, found
    return GIVEN, plan(given) if "strategy" in given else found


def fallbacks(failure: Failure, given: Parts) -> list[Parts]:
    """Return the built-in fallbacks that apply, in order, with the `given` components in each.

    For one that names no strategy, the rules have to choose it.
    """
    return [row._parts | given for row in FALLBACKS if row._takes(given) and row.applies(failure)]
