"""On a small problem, the time goes to Python calls. A change that needs more must say so here."""

import pytest

from trframe.core._registry import registry
from trframe.problems._calls import by_kind, calls_of_a_trivial_solve, calls_of_an_iteration

# For an iteration, and for a trivial solve. Each leaves about 15% for other round-off.
BUDGETS = {
    "unconstrained": (60, 610),
    "bounds": (70, 720),
    "linear": (80, 770),
    "nonlinear": (110, 630),
    "differences": (110, 665),
    "newton": (130, 490),
    "sqp": (145, 560),
    "barrier": (480, 580),
    "augmented-lagrangian": (190, 515),
    "active-set-newton": (145, 480),
    "sequential-convex": (470, 700),
    "moving-asymptotes": (590, 760),
    "active-set": (125, 555),
    "dual-active-set": (0, 660),
    "interior-point": (90, 655),
}


@pytest.mark.parametrize("kind", BUDGETS)
def test_the_budget_of_calls_holds(kind):
    of_iteration, of_solve = BUDGETS[kind]
    assert of_iteration / 2 <= calls_of_an_iteration(kind) <= of_iteration
    assert of_solve / 2 < calls_of_a_trivial_solve(kind) <= of_solve


def test_each_strategy_has_one():
    records = (solve().solver["strategy"] for solve in by_kind().values())
    names = {record if isinstance(record, str) else record["name"] for record in records}
    built_in = {
        name
        for (kind, name), package in registry().packages.items()
        if (kind, package) == ("strategy", "trframe")
    }
    assert BUDGETS.keys() == by_kind().keys() and names == built_in - {"newton-krylov"}
