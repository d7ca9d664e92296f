"""The built-in rules, and those that a user or a plugin adds."""

import pickle
from dataclasses import FrozenInstanceError, dataclass
from types import SimpleNamespace

import numpy as np
import pytest

import trframe
from tests.selection.calls import BOX, CALLS, SUM, disk, quartic, steps
from trframe import Solver, Strategy
from trframe.core import Course
from trframe.core._registry import registry
from trframe.selection import RULES, Rule


def always(traits):
    return True


@pytest.mark.parametrize("name", CALLS)
def test_the_result_names_the_rule(name):
    rule, call = CALLS[name]
    result = call(method="auto")
    assert result.success and result.rule == rule


def test_each_built_in_rule_is_reached():
    dense = quartic(30, "hess", constraints=disk(30))(method=Solver(subproblem="active-set"))
    remote = [
        quartic(n, constraints=steps(n))(method=Solver(backend="array-api")) for n in (6, 102)
    ]
    reached = {rule for rule, _ in CALLS.values()} | {found.rule for found in (dense, *remote)}
    assert reached == {rule.name for rule in RULES}


def test_the_traits_describe_the_problem():
    seen = []
    solver = Solver(rules=[Rule("look", seen.append, {})])
    quartic(6, "hessp", constraints=[disk(6), SUM, steps(6)], bounds=BOX)(method=solver)
    (traits,) = seen
    counts = traits.nonlinear_constraints, traits.linear_equalities, traits.linear_inequalities
    assert (traits.n, traits.kind, counts) == (6, "minimum", (1, 1, 5))
    assert traits.has_bounds and traits.has_gradient and traits.has_hessian
    assert not (traits.has_hessian_matrix or traits.is_warm or traits.is_square)
    assert not (traits.is_convex_qp or traits.has_norm_limit or traits.is_on_a_mesh)
    with pytest.raises(FrozenInstanceError):
        traits.n = 7
    for name, kind in (("fit", "fit"), ("root", "root"), ("tiny qp", "quadratic")):
        CALLS[name][1](method=solver)
        assert (seen[-1].kind, seen[-1].has_gradient) == (kind, kind == "quadratic")


def test_the_first_rule_that_applies_and_can_run_wins():
    rules = [
        Rule("never", lambda traits: traits.n > 6, {"model": "spectral"}),
        Rule("unfit", always, {"preset": "gltr"}),  # it cannot keep bounds
        Rule("fit", always, {"preset": "pqn", "model": {"memory": 3}}),
        Rule("late", always, {"model": "lsr1"}),
    ]
    result = quartic(6, bounds=BOX)(method=Solver(rules=rules))
    by_hand = quartic(6, bounds=BOX)(method=Solver.from_config(rules[2].config))
    assert result.rule == "fit" and np.array_equal(result.x, by_hand.x)
    assert result.solver["model"] == {"name": "lbfgs", "memory": 3}


def test_the_users_components_replace_those_of_a_rule():
    rule = Rule("mine", always, {"model": "lbfgs", "subproblem": "compact-l2"})
    kept = quartic(6)(method=Solver(model="lsr1", rules=[rule]))
    assert (kept.rule, kept.solver["model"]["name"]) == ("mine", "lsr1")
    assert quartic(6, "hess")(method=Solver(model="exact", rules=[rule])).rule == "feasible"
    named = Solver(strategy="sqp", rules=[Rule("other", always, {"strategy": "barrier"})])
    assert quartic(6)(method=named).rule == "given"


def test_a_rule_runs_a_preset_as_method_does():
    call, rule = quartic(6, bounds=BOX), Rule("mine", always, {"preset": "sqp"})
    result = call(method=Solver(rules=[rule]))
    assert (
        result.rule == "mine" and result.solver["strategy"] == call(method="sqp").solver["strategy"]
    )


def test_a_rule_may_choose_the_backend():
    rules = [Rule("arrays", always, {"backend": "array-api"})]
    rules.append(Rule("multigrid", always, {"backend": "amg"}))
    result = quartic(6)(method=Solver(rules=rules))
    assert (result.rule, result.solver["backend"]["name"]) == ("multigrid", "amg")


@dataclass(frozen=True)
class Idle(Strategy):
    name, uses = "idle", frozenset()

    def refusal(self, problem):
        return None

    def start(self, run):
        return Standing(run)


class Standing(Course):
    def iterates(self):
        return iter(())


def test_the_fallbacks_of_a_rule_take_over_in_turn():
    fallbacks = [{"strategy": Idle()}, {"preset": "gltr"}, {"preset": "lmtr"}, {"preset": "spg"}]
    solver = Solver(rules=[Rule("hopeless", always, {"strategy": Idle()}, fallbacks)])
    result = quartic(6, bounds=BOX)(method=solver)
    idle, later = result.solver["continued"]  # the preset gltr keeps no bounds
    assert idle["strategy"] == "idle"
    assert (result.rule, later["subproblem"]["name"]) == ("hopeless", "lin-more")
    assert result.x == pytest.approx(np.clip(np.sin(np.arange(6) + 1.0), -0.5, 0.5), abs=1e-6)


@dataclass(frozen=True)
class Unregistered(registry().find("model", "lsr1")):
    name = "unregistered"


@pytest.mark.parametrize("is_in_the_rule", [True, False])
def test_a_checkpoint_keeps_the_rule_and_unregistered_components(is_in_the_rule, tmp_path):
    own, options = {"model": Unregistered()}, {}
    config, named = (own, {}) if is_in_the_rule else ({}, own)
    solver = Solver(**named, rules=[Rule("mine", always, config)])
    whole, options["checkpoint"] = quartic(6)(method=solver), tmp_path / "run.npz"
    quartic(6)(method=solver, options=options | {"maxiter": 2})
    resumed = quartic(6)(method=solver, options=options)
    assert resumed.rule == "mine" and np.array_equal(resumed.x, whole.x)


@pytest.fixture
def installed(monkeypatch):
    monkeypatch.setitem(registry().entries, "rule", dict(registry().entries["rule"]))
    monkeypatch.setattr(registry(), "packages", dict(registry().packages))
    offer = trframe.hookimpl(lambda: [Rule("spectral", always, {"preset": "spg"})])
    registry().add("a plugin", lambda: SimpleNamespace(trframe_rules=offer))


def test_the_rule_of_a_plugin_applies_only_where_it_is_named(installed, tmp_path):
    assert quartic(6)().rule == "feasible"
    (tmp_path / "solver.toml").write_text('rules = ["spectral"]')
    solver = Solver.from_config(tmp_path / "solver.toml")
    assert solver == Solver(rules=["spectral"]) == Solver.from_config(solver.to_config())
    result = quartic(6)(method=pickle.loads(pickle.dumps(solver)))
    assert (result.rule, result.solver["model"]) == ("spectral", "spectral")
    assert np.array_equal(quartic(6)(method=Solver.from_config(result.solver)).x, result.x)


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda: Solver(rules="feasible"), "rules must be a list"),
        (lambda: Solver(rules=[always]), "rules must hold rules"),
        (lambda: Solver(rules=["feasable"]), "Unknown rule 'feasable'. Did you mean 'feasible'"),
        (lambda: Solver(rules=[Rule("r", always, {"modle": "lbfgs"})]), "rule 'r'.*'model'"),
        (lambda: Solver(rules=[Rule("r", always, {}, [{"model": "x"}])]), "rule 'r'.*model 'x'"),
        (lambda: Solver.from_config({"rules": "feasible"}), "rules must be a list"),
        (lambda: Rule("r", True, {}), "applies of the rule 'r'"),
        (lambda: Rule("r", always, "gltr"), "config of the rule 'r'"),
        (lambda: Rule("r", always, {}, {"preset": "spg"}), "fallbacks of the rule 'r'"),
        (lambda: Rule("r", always, {}, accepts={"model": "exact"}), "accepts of the rule 'r'"),
    ],
)
def test_a_mistake_is_named_at_once(make, fault):
    with pytest.raises((TypeError, ValueError), match=fault):
        make()


def test_an_error_in_a_condition_is_not_hidden():
    rules = [Rule("first", always, {}), Rule("broken", lambda traits: int("n"), {})]
    with pytest.raises(ValueError, match="invalid literal"):
        quartic(6)(method=Solver(rules=rules))
