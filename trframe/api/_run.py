"""From a parsed problem to a result in the user's terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..core import Backend, Course, Equalities, Options, Problem, Run, Strategy
from ..core._attempt import Plan
from ..core._driver import Driver
from ..core._mix import Mix
from ..core._names import warn_caller
from ..core._ownership import changed
from ..core._problem import Nonlinear
from ..core._registry import registry
from ..core._result import Infeasible, Result, Status
from ..core.checkpoint._file import Checkpoint
from ..core.checkpoint._identity import identity, recorded_mix
from ..core.termination._assessment import OptimalityTest
from ..core.termination._minimum import MinimumTest
from ..plugins.strategies._active_set_newton import ActiveSetNewton
from ..plugins.strategies._newton import Newton
from ..plugins.strategies.barrier._strategy import Barrier
from ..plugins.strategies.sqp._strategy import Sqp
from ..sets._bounded import BoundedSet
from ._auto import (
    ANY_PATTERN,
    MEDIUM,
    choose_mix,
    choose_strategy,
    fallbacks,
    starts_near_a_solution,
    suits_newton,
    suits_solving_again,
)
from ._choices import Choices, given_parts, kept_in_fallback
from ._functions import start_vector
from ._layout import Layout
from ._monitor import Monitor

Posing = Callable[[Strategy | None], tuple[Problem, Layout]]
"""The problem as a strategy wants it; or for None, with all that a projector can keep kept."""
_AGAIN = ActiveSetNewton()
_LOST = Status.ROUNDOFF, Status.NOT_FOUND, Status.INFEASIBLE, Status.NOT_FINITE


class Remembered(dict[str, Any]):
    """A function's answers. Setting up `functools.cache` would take longer than they do."""

    def __init__(self, function: Callable[[str], Any]) -> None:
        self.function = function

    def __missing__(self, key: str) -> Any:
        return self.setdefault(key, self.function(key))


@dataclass
class Request:
    """What all plans of one call share."""

    pose: Posing
    solver: Choices
    backend: Backend
    monitor: Monitor
    test: Callable[[Run, Course], OptimalityTest] = MinimumTest


class _Plan(Plan):
    """`failed` are the strategies that it goes on from."""

    def __init__(
        self, request: Request, parts: dict[str, Any], failed: tuple[Strategy, ...] = ()
    ) -> None:
        self.request, self.failed, self.earlier = request, failed, []
        self.problem, self.layout = request.pose(parts["strategy"])
        self.is_cold = bool(failed) and not isinstance(failed[-1], ActiveSetNewton)
        if self.is_cold:
            self.problem = replace(self.problem, y0=())
        self.mix = choose_mix(parts, self.problem, request.backend)

    def make_test(self, run: Run, course: Course) -> OptimalityTest:
        return self.request.test(run, course)

    def announce(self, run: Run) -> None:
        self.request.monitor.follow(run, self.layout)

    def fallback(self, status: Status, nit: int) -> Plan | None:
        """The first strategy that can run the user's own components; or what a record says."""
        solver, tried = self.request.solver, (*self.failed, self.mix.strategy)
        if isinstance(self.mix.strategy, ActiveSetNewton):
            hands_over = self.mix.strategy.fallback and status in _LOST
            return self._usual_plan(tried) if hands_over else None
        options = fallbacks(self.mix, self.problem, status, nit, tried, given_parts(solver))
        options = [parts | kept_in_fallback(solver) for parts in options]
        if options and len(self.failed) < len(solver._continued):
            recorded = solver._continued[len(self.failed)]
            options.insert(0, recorded | {"linear_solver": self.mix.linear_solver})
        plans = (_if_possible(self.request, parts, tried) for parts in options)
        return next(filter(None, plans), None)

    def _usual_plan(self, tried: tuple[Strategy, ...]) -> Plan:
        """The plan that a warm start would have had without `active-set-newton`."""
        parts = _built(given_parts(self.request.solver))
        kept = {kind: parts[kind] for kind in parts.keys() & {"backend", "linear_solver"}}
        if self.request.solver._continued:
            return _Plan(self.request, self.request.solver._continued[0] | kept, tried)
        return _first_plan(self.request, kept, tried)[0]

    def describe(self, conflict: Infeasible) -> str:
        return self.layout.describe(conflict.rows, conflict.variables)

    def translated(self, result: Result) -> Result:
        result.v = self.layout.multipliers(result.v[0], result.v[1], result.x) if result.v else []
        result.solver |= self.request.solver._other_keys()
        return result


def run(request: Request, preferred: dict[str, Any], options: Options) -> Result:
    """Fill in the open parts: from a checkpoint, or else as `preferred`, or else by the problem."""
    pose, backend, monitor = request.pose, request.backend, request.monitor
    given, checkpoint = given_parts(request.solver), _open(options, backend)
    is_old = checkpoint and checkpoint.saved and checkpoint.version < 3
    if checkpoint and is_old and isinstance(pose(None)[0].feasible, BoundedSet):
        checkpoint.keep_only_the_point()  # its bounds were constraints of the strategy's
    others = recorded_mix(checkpoint, given) if checkpoint and checkpoint.saved else preferred
    parts = _built(({"subproblem": "gltr"} if options._has_norm else {}) | others | given)
    plan = _plan_for_warm_start(request, parts, options)
    plan, notice = (plan, "") if plan else _first_plan(request, parts)
    if checkpoint:
        explicit = {kind: part.to_config() for kind, part in given.items()}
        checkpoint.claim(identity(plan.problem, backend, checkpoint), explicit)
    if options._has_norm:
        _check_norm(plan.mix, plan.problem)
    if checkpoint and checkpoint.successor:
        first, parts = plan.mix, _built(checkpoint.successor)
        plan = _Plan(request, parts | {"linear_solver": first.linear_solver}, (first.strategy,))
        plan.earlier = [first.to_config()]
    driver = Driver(plan, options, monitor if monitor.needed else None, checkpoint)
    clash = plan.layout.clash
    if notice:
        warn_caller(notice)
    result = driver.result(Infeasible([], clash)) if len(clash) else driver.solve()
    result.message = f"{result.message} {notice}".strip()
    return result


def _plan_for_warm_start(request: Request, parts: dict[str, Any], options: Options) -> _Plan | None:
    """That of `active-set-newton`, where `auto` takes it."""
    backend, is_open = request.backend, parts.keys() <= {"backend", "linear_solver"}
    is_open = is_open and request.solver._preset != "sqp" and "host" in backend.provides
    if not (is_open and starts_near_a_solution(options)):
        return None
    if np.size(options.warm_start.x) > ANY_PATTERN:  # only if all steps would factorize anyway
        usual = choose_strategy(request.pose(None)[0], parts, backend)
        if not isinstance(usual, Barrier):
            return None
    if not suits_solving_again(request.pose(_AGAIN)[0], backend):
        return None
    return _if_possible(request, parts | {"strategy": _AGAIN})


def _first_plan(
    request: Request, parts: dict[str, Any], failed: tuple[Strategy, ...] = ()
) -> tuple[_Plan, str]:
    """With a notice for the user, if the preset `sqp` cannot have its strategy."""
    if "strategy" in parts:
        return _Plan(request, parts), ""
    problem, solver = request.pose(None)[0], request.solver
    wants_sqp = solver._preset == "sqp" and not solver._is_scipy_method
    may_try = wants_sqp and request.backend.size(problem.x0) <= MEDIUM
    if may_try and (plan := _if_possible(request, parts | {"strategy": Sqp(fallback=True)})):
        return plan, ""
    if problem._seeks_root and not parts:
        return _Plan(request, {"strategy": Newton(fallback=True)}), ""
    has_curves = any(isinstance(part, Nonlinear) for part in problem.constraints)
    is_operator = hasattr(getattr(problem.feasible, "A", None), "matvec")
    if has_curves and not (parts or is_operator):
        newton = Newton(fallback=True)
        if suits_newton(request.pose(newton)[0], request.backend):
            return _Plan(request, {"strategy": newton}, failed), ""
    strategy = choose_strategy(problem, parts, request.backend)
    return _Plan(request, parts | {"strategy": strategy}, failed), wants_sqp * (
        f"The preset 'sqp' runs the strategy {strategy.name!r} on this problem: its own is dense, "
        f"and takes at most {MEDIUM:,} variables in NumPy arrays."
    )


def _if_possible(
    request: Request, parts: dict[str, Any], failed: tuple[Strategy, ...] = ()
) -> _Plan | None:
    try:
        plan = _Plan(request, parts, failed)
        plan.mix.check(plan.problem)
    except ValueError:
        return None
    return plan


def _check_norm(mix: Mix, problem: Problem) -> None:
    is_krylov = getattr(mix.subproblem, "name", "") in ("gltr", "steihaug")
    is_plain = mix.strategy.name == "feasible" and isinstance(problem.feasible, Equalities | None)
    if not (is_krylov and is_plain and "host" in mix.backend.provides):
        raise ValueError(
            "The options M and M_inv need the subproblem solver 'gltr' or 'steihaug', NumPy "
            "arrays, and no constraints but linear equalities."
        )


def _built(parts: dict[str, Any]) -> dict[str, Any]:
    chosen = (kind for kind, part in parts.items() if part not in ("auto", "none"))
    return {kind: registry().build(kind, parts[kind]) for kind in chosen}


def posing(problem: Problem, layout_for: Callable[[str], Layout], options: Options) -> Posing:
    """`problem` has no constraints yet. `layout_for` takes what a strategy `keeps`."""

    def posed(keeps: str) -> tuple[Problem, Layout]:
        layout, earlier = layout_for(keeps), getattr(options.warm_start, "v", None) or []
        sign = (getattr(options.warm_start, "scales", None) or {}).get("sign", 1)
        y0 = tuple(sign * np.asarray(earlier[i]) for i in layout.relaxed if i < len(earlier))
        constraints = layout.constraints()
        return changed(problem, feasible=layout.feasible, constraints=constraints, y0=y0), layout

    known = Remembered(posed)
    return lambda strategy: known[strategy.keeps if strategy else "linear"]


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
