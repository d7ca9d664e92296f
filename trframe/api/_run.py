"""From a request to a result in the user's terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from ..core import Backend, Course, Run, Vector
from ..core._attempt import Plan, Replan
from ..core._driver import Driver
from ..core._mix import Mix, is_preconditioned
from ..core._names import warn_caller
from ..core._ownership import changed
from ..core._result import Infeasible, Result, Status
from ..core.checkpoint._file import Checkpoint
from ..core.checkpoint._identity import identity, recorded_mix
from ..core.termination._assessment import OptimalityTest
from ..selection import RULES, Rule
from ..selection._conditions import BY_GRADIENTS, STALLS, Failure
from ..selection._configuration import Parts, components
from ..selection._defaults import choose_mix
from ..selection._resolver import GIVEN, fallbacks, resolve
from ..sets._bounded import BoundedSet
from ._request import Request

_REFUTABLE = Status.INFEASIBLE, Status.NOT_FINITE  # another strategy may show them to be wrong


class _Plan(Plan):
    """A mix that can run. `failed` are the mixes that it goes on from."""

    rule: Rule = GIVEN
    """The rule that chose the first mix."""
    untried: Sequence[Parts] = ()
    """The fallbacks of that rule, or of a result's record, that are left."""

    def __init__(self, request: Request, parts: Parts, failed: tuple[Mix, ...]) -> None:
        self.request, self.failed, self.earlier = request, failed, []
        self.problem, self.layout = request.posed_for(parts["strategy"])
        self.is_cold = bool(failed) and "local" not in failed[-1].strategy.provides
        if self.is_cold:  # the multipliers or the scaling may be at fault
            self.problem = replace(self.problem, y0=(), scale_factors=None)
        backend = failed[0].backend if failed else _backend(request, parts)
        self.mix = choose_mix(parts, self.problem, backend)
        self.capabilities = self.mix.check(self.problem, request.options)
        if self.problem.inner_product and is_preconditioned(self.problem, self.capabilities):
            self.problem = replace(self.problem, inner_product=None)

    def review(self, **facts: Any) -> None:
        request = self.request
        if self.failed or all(getattr(request.traits(), key) == facts[key] for key in facts):
            return
        request.facts |= facts
        rule, plan = _first_plan(request)
        if isinstance(plan, ValueError) or rule is self.rule:
            return
        # A checkpoint has been claimed for the problem in its present form.
        if request.options.checkpoint is None or plan.layout is self.layout:
            raise Replan(_with_fallbacks(plan, rule))

    def make_test(self, run: Run, course: Course) -> OptimalityTest:
        return self.request.test(run, course)

    def announce(self, run: Run) -> None:
        self.request.monitor.follow(run, self.layout)

    def fallback(self, status: Status, nit: int) -> Plan | None:
        """Return the plan of the first fallback that can run: a configured one, or a built-in."""
        may_refute = nit > 0 or "local" in self.capabilities
        if not (status in STALLS or (status in _REFUTABLE and may_refute)):
            return None
        if self.patience < math.inf:
            return self.successor(self.request.problem.x0)
        request, failed = self.request.with_hessians or self.request, (*self.failed, self.mix)
        traits, rules = changed(request.traits(), is_warm=False), (*request.solver._rules, *RULES)
        rules = tuple(rule for rule in rules if rule is not self.rule)
        candidates, make = list(self.untried), partial(_plan, request, failed)
        if self.mix.strategy.fallback:
            tried = frozenset().union(*(mix.strategy.provides for mix in failed))
            failure = Failure(traits, status, self.capabilities, tried)
            candidates += fallbacks(failure, request.solver._inherited)
        for i, parts in enumerate(candidates):
            plan = make(parts) if "strategy" in parts else resolve(rules, traits, parts, make)[1]
            if isinstance(plan, _Plan) and (i < len(self.untried) or plan.is_new()):
                plan.rule, plan.untried = self.rule, self.untried[i + 1 :]
                return plan
        return None

    def successor(self, x: Vector) -> Plan:
        """Return the plan that a run with second derivatives would have begun with."""
        whole = self.request.with_hessians
        assert whole
        whole = replace(whole, problem=changed(whole.problem, x0=x))
        whole.facts = self.request.facts
        if recorded := whole.solver._continued:
            plan = _Plan(whole, recorded[0], ())
            plan.untried = recorded[1:]
        else:
            rule, first = _first_plan(whole)
            if isinstance(first, ValueError):
                raise first
            plan = _with_fallbacks(first, rule)
        plan.rule = self.rule
        return plan

    def is_new(self) -> bool:
        """Whether its strategy has not yet failed with its model."""
        return (self.mix.strategy, self.mix.model) not in [
            (m.strategy, m.model) for m in self.failed
        ]

    def describe(self, conflict: Infeasible) -> str:
        return self.layout.describe(conflict.rows, conflict.variables)

    def translated(self, result: Result) -> Result:
        result.v = self.layout.multipliers(result.v[0], result.v[1], result.x) if result.v else []
        result.solver |= self.request.solver._other_keys()
        result.rule = self.rule.name
        return result


def run(request: Request) -> Result:
    """Choose what the user has left open, by the rules or a checkpoint, and call the driver."""
    solver, options, monitor = request.solver, request.options, request.monitor
    checkpoint, (rule, plan) = _open(request), _first_plan(request)
    if checkpoint and checkpoint.saved:
        recorded = recorded_mix(checkpoint, solver._given)
        plan = _plan(request, (), _revived(recorded, [rule._parts], solver._given))
    if isinstance(plan, ValueError):
        raise plan
    if checkpoint:
        plan = _claimed(checkpoint, plan, rule)
    plan = _with_fallbacks(plan, rule)
    clash = plan.layout.clash
    driver = Driver(plan, options, monitor if monitor.needed else None, checkpoint)
    warning = "" if "strategy" in solver._given else rule._warning.format(plan.mix.strategy.name)
    if warning:
        warn_caller(warning)
    result = driver.result(Infeasible([], clash)) if len(clash) else driver.solve(request.workspace)
    result.message = f"{result.message} {warning}".strip()
    return result


def _first_plan(request: Request) -> tuple[Rule, _Plan | ValueError]:
    solver, make = request.solver, partial(_plan, request, ())
    return resolve((*solver._rules, *RULES), request.traits(), solver._given, make)


def _with_fallbacks(plan: _Plan, rule: Rule) -> _Plan:
    solver, plan.rule = plan.request.solver, rule
    options = plan.request.options
    if plan.request.with_hessians and (solver._continued or "model" not in solver._given):
        plan.patience = min(BY_GRADIENTS, options.maxiter // 2 + 1, options.maxfev / 4)
    plan.untried = solver._continued or [one | solver._inherited for one in rule._fallback_parts]
    return plan


def _plan(request: Request, failed: tuple[Mix, ...], parts: Parts) -> _Plan | ValueError:
    """Return the plan around these components, or the reason why they cannot run."""
    try:
        return _Plan(request, parts, failed)
    except ValueError as refusal:
        return refusal.with_traceback(None)  # its frames would hold the problem


def _backend(request: Request, parts: Parts) -> Backend:
    """The start is a vector already, so a rule can only exchange backends that use NumPy's."""
    if "backend" in request.solver._given or "backend" not in parts:
        return request.backend
    if "host" not in request.backend.provides & parts["backend"].provides:
        raise ValueError("A rule can only choose among the backends for NumPy arrays.")
    return parts["backend"].for_one_run()


def _open(request: Request) -> Checkpoint | None:
    if (path := request.options.checkpoint) is None:
        return None
    checkpoint = getattr(request.backend, "_checkpoint", Checkpoint)(path)
    is_old = checkpoint.saved and checkpoint.version < 3
    if is_old and isinstance(request.posed["linear"][0].feasible, BoundedSet):
        checkpoint.keep_only_the_point()  # its bounds were constraints of the strategy's
    return checkpoint


def _claimed(checkpoint: Checkpoint, first: _Plan, rule: Rule) -> _Plan:
    """Refuse the file of another run. Return the plan that had taken over, or else the first."""
    request, given = first.request, first.request.solver._given
    explicit = {kind: part.to_config() for kind, part in given.items()}
    checkpoint.claim(identity(first.problem, request.backend, checkpoint), explicit)
    if not checkpoint.successor:
        return first
    parts = _revived(checkpoint.successor, rule._fallback_parts, request.solver._inherited)
    plan = _Plan(request, parts, (first.mix,))
    plan.earlier = [first.mix.to_config()]
    return plan


def _revived(recorded: dict[str, Any], of_rules: list[Parts], given: Parts) -> Parts:
    """Return the recorded components. The user's and a rule's may have no registered name."""
    own = (pair for parts in of_rules for pair in parts.items())
    known = {kind: part for kind, part in own if part.to_config() == recorded.get(kind)}
    return components(recorded | {"backend": "auto"} | known | given)
