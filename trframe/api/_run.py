"""From a parsed problem to a result in the user's terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import Backend, Course, Options, Problem, Run, Strategy
from ..core._attempt import Plan
from ..core._driver import Driver
from ..core._mix import Mix
from ..core._names import warn_caller
from ..core._objective import Estimator
from ..core._ownership import changed
from ..core._problem import Nonlinear
from ..core._result import Infeasible, Result, Status
from ..core._workspace import Workspace
from ..core.checkpoint._file import Checkpoint
from ..core.checkpoint._identity import identity, recorded_mix
from ..core.termination._assessment import OptimalityTest
from ..core.termination._minimum import MinimumTest
from ..selection import RULES, Rule, Traits
from ..selection._choices import Choices
from ..selection._conditions import Failure
from ..selection._configuration import Parts, components
from ..selection._defaults import choose_mix
from ..selection._resolver import GIVEN, resolve, successor
from ..selection._table import WARM_START
from ..sets._bounded import BoundedSet
from ._functions import start_vector
from ._layout import Layout
from ._monitor import Monitor

Posed = tuple[Problem, Layout]
_STALLS = Status.ROUNDOFF, Status.NOT_FOUND
_REFUTABLE = Status.INFEASIBLE, Status.NOT_FINITE  # another strategy may show them to be wrong


class Remembered(dict[str, Any]):
    """A function's answers. Setting up `functools.cache` would take longer than they do."""

    def __init__(self, function: Callable[[str], Any]) -> None:
        self.function = function

    def __missing__(self, key: str) -> Any:
        return self.setdefault(key, self.function(key))


@dataclass
class Request:
    """One call of an entry point, which all of its plans share."""

    problem: Problem
    """The objective, with no constraints yet."""
    constraints: Sequence[Any]
    """The parsed constraints, without the bounds."""
    layout_for: Callable[[str], Layout]
    """Sorts them and the bounds, for a strategy with this `keeps`."""
    solver: Choices
    backend: Backend
    options: Options
    monitor: Monitor
    test: Callable[[Run, Course], OptimalityTest] = MinimumTest
    workspace: Workspace | None = None

    def __post_init__(self) -> None:
        # A bound method would form a cycle, and keep the user's arrays after the call.
        self.posed = Remembered(partial(_posed, self.problem, self.layout_for, self.options))

    def posed_for(self, strategy: Strategy) -> Posed:
        return self.posed[strategy.keeps]

    def traits(self) -> Traits:
        problem, options, known = self.problem, self.options, self.posed
        curves = [part for part in self.constraints if isinstance(part, Nonlinear)]
        has_hessian = bool(problem.hess or problem.hessp) and all(part.hess for part in curves)
        residuals, capabilities = problem._residuals, self.backend.provides
        if solver := self.solver._given.get("linear_solver"):
            capabilities = capabilities - {"matrix-free"} | solver.provides
        return Traits(
            n=self.backend.size(problem.x0),
            kind=problem.kind,
            nonlinear_constraints=len(curves),
            has_gradient=not (
                residuals.differences if residuals else isinstance(problem.jac, Estimator)
            ),
            has_hessian=has_hessian,
            has_hessian_matrix=has_hessian and bool(problem.hess),
            is_warm=options.warm_start is not None and _starts_near_a_solution(options),
            has_inner_product=options.has_inner_product,
            has_checkpoint=options.checkpoint is not None,
            capabilities=capabilities,
            _constraints=self.constraints,
            _posed=lambda keeps: known[keeps][0],
        )

    def plan(self, parts: Parts, failed: tuple[Mix, ...] = ()) -> "_Plan | ValueError":
        """Return the plan around these components, or the reason why they cannot run."""
        try:
            plan = _Plan(self, parts, failed)
        except ValueError as refusal:
            return refusal.with_traceback(None)  # its frames would hold the problem
        if (plan.mix.strategy, plan.mix.model) in [(mix.strategy, mix.model) for mix in failed]:
            return ValueError("This strategy has failed with this model already.")
        return plan


class _Plan(Plan):
    """A mix that can run. `failed` are the mixes that it goes on from."""

    rule: Rule = GIVEN
    """The rule that chose the first mix."""

    def __init__(self, request: Request, parts: Parts, failed: tuple[Mix, ...]) -> None:
        self.request, self.failed, self.earlier = request, failed, []
        self.problem, self.layout = request.posed_for(parts["strategy"])
        self.is_cold = bool(failed) and "local" not in failed[-1].strategy.provides
        if self.is_cold:  # the multipliers or the scaling may be at fault
            self.problem = replace(self.problem, y0=(), scale_factors=None)
        backend = failed[0].backend if failed else _backend(request, parts)
        self.mix = choose_mix(parts, self.problem, backend)
        self.capabilities = self.mix.check(self.problem, request.options)

    def make_test(self, run: Run, course: Course) -> OptimalityTest:
        return self.request.test(run, course)

    def announce(self, run: Run) -> None:
        self.request.monitor.follow(run, self.layout)

    def fallback(self, status: Status, nit: int) -> Plan | None:
        """Return the plan that a record names next, or else the rule's or a built-in fallback."""
        request, mix, place = self.request, self.mix, len(self.failed)
        may_refute = nit > 0 or "local" in self.capabilities
        if not (status in _STALLS or (status in _REFUTABLE and may_refute)):
            return None
        solver, failed = request.solver, (*self.failed, mix)
        make = partial(request.plan, failed=failed)
        if place < len(solver._continued) and isinstance(
            plan := make(solver._continued[place]), Plan
        ):
            return plan
        traits = changed(request.traits(), is_warm=False)
        tried = frozenset().union(*(one.strategy.provides for one in failed))
        failure = (
            Failure(traits, status, self.capabilities, tried) if mix.strategy.fallback else None
        )
        rules, own = (*solver._rules, *RULES), self.rule._fallback_parts
        if found := successor(own, failure, rules, traits, solver._inherited, make):
            found.rule = self.rule
        return found

    def describe(self, conflict: Infeasible) -> str:
        return self.layout.describe(conflict.rows, conflict.variables)

    def translated(self, result: Result) -> Result:
        result.v = self.layout.multipliers(result.v[0], result.v[1], result.x) if result.v else []
        result.solver |= self.request.solver._other_keys()
        result.rule = self.rule.name
        return result


def run(request: Request) -> Result:
    """Choose what the user has left open, by a checkpoint or the rules, and call the driver."""
    options, backend, monitor = request.options, request.backend, request.monitor
    given, traits, checkpoint = request.solver._given, request.traits(), _open(options, backend)
    is_old = checkpoint and checkpoint.saved and checkpoint.version < 3
    if checkpoint and is_old and isinstance(traits.feasible_set, BoundedSet):
        checkpoint.keep_only_the_point()  # its bounds were constraints of the strategy's
    is_resumed = checkpoint and checkpoint.saved
    parts = components(recorded_mix(checkpoint, given)) | given if is_resumed else given  # type: ignore[arg-type]
    rule, plan = resolve((*request.solver._rules, *RULES), traits, parts, request.plan)
    if isinstance(plan, ValueError):
        raise plan
    if checkpoint:
        explicit = {kind: part.to_config() for kind, part in given.items()}
        checkpoint.claim(identity(plan.problem, backend, checkpoint), explicit)
    if checkpoint and checkpoint.successor:
        first, kept = plan.mix, {k: given[k] for k in given.keys() & {"linear_solver"}}
        plan = _Plan(request, components(checkpoint.successor) | kept, (first,))
        plan.earlier = [first.to_config()]
    plan.rule, clash = rule, plan.layout.clash
    driver = Driver(plan, options, monitor if monitor.needed else None, checkpoint)
    if warning := rule._warning.format(plan.mix.strategy.name) * ("strategy" not in parts):
        warn_caller(warning)
    result = driver.result(Infeasible([], clash)) if len(clash) else driver.solve(request.workspace)
    result.message = f"{result.message} {warning}".strip()
    return result


def _backend(request: Request, parts: Parts) -> Backend:
    """The start is a vector already, so a rule can only exchange backends that use NumPy's."""
    if "backend" in request.solver._given or "backend" not in parts:
        return request.backend
    if "host" not in request.backend.provides & parts["backend"].provides:
        raise ValueError("A rule can only choose among the backends for NumPy arrays.")
    return parts["backend"].for_one_run()


def _starts_near_a_solution(options: Options) -> bool:
    """Whether the warm start is from a success, or from multipliers that the user gave.

    A run without iterations only tests its start. It does so in the form in which that has passed,
    so it counts as warm only if the earlier run was warm from its start to its end.
    """
    if not getattr(earlier := options.warm_start, "success", True):
        return False
    if options.maxiter or not (record := getattr(earlier, "solver", None)):
        return True
    return "continued" not in record and getattr(earlier, "rule", None) == WARM_START.name


def _posed(
    problem: Problem, layout_for: Callable[[str], Layout], options: Options, keeps: str
) -> Posed:
    """Return the problem with its constraints, as a strategy with this `keeps` takes them."""
    layout, earlier = layout_for(keeps), getattr(options.warm_start, "v", None) or []
    sign = (getattr(options.warm_start, "scales", None) or {}).get("sign", 1)
    y0 = tuple(sign * np.asarray(earlier[i]) for i in layout.relaxed if i < len(earlier))
    constraints = layout.constraints()
    return changed(problem, feasible=layout.feasible, constraints=constraints, y0=y0), layout


def warm_started(backend: Backend, x: Any, options: Options) -> Any:
    if options.warm_start is None:
        return x
    earlier = start_vector(backend, options.warm_start.x, "warm_start.x")
    if backend.size(earlier) != backend.size(x):
        raise ValueError(
            f"warm_start has {backend.size(earlier)} variables, not {backend.size(x)}."
        )
    return earlier


def _open(options: Options, backend: Backend) -> Checkpoint | None:
    opener = getattr(backend, "_checkpoint", Checkpoint)
    return None if options.checkpoint is None else opener(options.checkpoint)
