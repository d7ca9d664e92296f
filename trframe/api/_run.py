"""From a parsed problem to a result in the user's terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from ..core import Backend, Equalities, Problem, Strategy
from ..core._driver import Driver
from ..core._mix import Mix
from ..core._options import Options
from ..core._registry import registry
from ..core._result import Infeasible, Result, Status
from ..core.checkpoint._file import Checkpoint
from ..core.checkpoint._identity import identity, recorded_mix
from ..sets._bounded import BoundedSet
from ._auto import choose_mix, choose_strategy, choose_successor
from ._choices import Choices, given_parts
from ._functions import start_vector
from ._layout import Layout
from ._monitor import Monitor

Posing = Callable[[Strategy | None], tuple[Problem, Layout]]
"""The problem as a strategy wants it; or for None, with all that a projector can keep kept."""


def run(
    pose: Posing,
    solver: Choices,
    preferred: dict[str, Any],
    backend: Backend,
    options: Options,
    monitor: Monitor,
) -> Result:
    """Fill in the open parts: from a checkpoint, or else as `preferred`, or else by the problem."""
    given, checkpoint = given_parts(solver), _open(options, backend)
    is_old = checkpoint and checkpoint.saved and checkpoint.version < 3
    if checkpoint and is_old and isinstance(pose(None)[0].feasible, BoundedSet):
        checkpoint.keep_only_the_point()  # its bounds were constraints of the strategy's
    others = recorded_mix(checkpoint, given) if checkpoint and checkpoint.saved else preferred
    parts = _built(({"subproblem": "gltr"} if options._has_norm else {}) | others | given)
    if "strategy" not in parts:
        parts["strategy"] = choose_strategy(pose(None)[0], parts, backend)
    problem, layout = pose(parts["strategy"])
    if checkpoint:
        explicit = {kind: part.to_config() for kind, part in given.items()}
        checkpoint.claim(identity(problem, backend, checkpoint), explicit)
    observer, mix = monitor if monitor.needed else None, choose_mix(parts, problem, backend)
    if options._has_norm:
        _check_norm(mix, problem)
    mixes, results, driver = [], [], None
    if checkpoint and checkpoint.successor:
        mixes.append(mix)
        parts = _built(checkpoint.successor) | {"linear_solver": mix.linear_solver}
        problem, layout = pose(parts["strategy"])
        mix = choose_mix(parts, problem, backend)
    while True:
        driver = Driver(problem, mix, options, observer, checkpoint, driver)
        monitor.follow(driver.run, layout)
        results.append(_solved(driver, layout, solver))
        mixes.append(driver.run.mix)
        if not (following := choose_successor(mixes[-1], problem, results[-1])):
            return _joined(results, mixes)
        if checkpoint:
            checkpoint.hand_over(mixes[0].to_config())
        problem, layout = pose(following["strategy"])
        mix = choose_mix(following, problem, backend)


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


def _solved(driver: Driver, layout: Layout, solver: Choices) -> Result:
    try:
        result = (
            driver.result(Infeasible([], layout.clash)) if len(layout.clash) else driver.solve()
        )
    except BaseException as error:
        if hasattr(error, "trframe_result"):
            _translated(error.trframe_result, layout, solver)
        raise
    return _translated(result, layout, solver)


def _joined(results: list[Result], mixes: list[Mix]) -> Result:
    """The last ending, with the best point. The first mix repeats the whole run."""
    last = results[-1]
    if len(mixes) == 1:
        return last
    best = last if last.success else min(reversed(results), key=_rank)
    if (
        best is not last
        and last.status in (Status.INFEASIBLE, Status.NOT_FOUND)
        and _rank(best)[0] == 0
    ):
        last.update(status=best.status, message=best.message)  # a feasible point refutes it
    last.update(
        {key: best[key] for key in ("x", "fun", "jac", "optimality", "constr_violation", "v")}
    )
    last.solver |= mixes[0].to_config() | {"continued": [mix.to_config() for mix in mixes[1:]]}
    first, *later = (repr(mix.strategy.name) for mix in mixes)
    last.message += f" The strategy {first} stalled, and {', then '.join(later)} went on."
    return last


def _rank(result: Result) -> tuple[int, float]:
    violation = result.constr_violation if result.fun == result.fun else np.inf
    return (0, result.fun) if violation <= Options.ctol else (1, violation)


def posing(problem: Problem, layout_for: Callable[[str], Layout], options: Options) -> Posing:
    """`problem` has no constraints yet. `layout_for` takes what a strategy `keeps`."""

    @cache
    def posed(keeps: str) -> tuple[Problem, Layout]:
        layout, earlier = layout_for(keeps), getattr(options.warm_start, "v", None) or []
        y0 = tuple(earlier[i] for i in layout.relaxed if i < len(earlier))
        return replace(
            problem, feasible=layout.feasible, constraints=layout.constraints(), y0=y0
        ), layout

    return lambda strategy: posed(strategy.keeps if strategy else "linear")


def warm_started(backend: Backend, x: Any, options: Options) -> Any:
    if options.warm_start is None:
        return x
    earlier = start_vector(backend, options.warm_start.x, "warm_start.x")
    if backend.size(earlier) != backend.size(x):
        raise ValueError(
            f"warm_start has {backend.size(earlier)} variables, not {backend.size(x)}."
        )
    return earlier


def _translated(result: Result, layout: Layout, solver: Choices) -> Result:
    result.v = layout.multipliers(result.v[0], result.v[1], result.x) if result.v else []
    if result.status is Status.INFEASIBLE and "conflict" in result:
        result.message += " " + layout.describe(*result.pop("conflict"))
    wanted = solver.to_config()
    result.solver |= {key: wanted[key] for key in ("outer", "preset") if key in wanted}
    return result


def _open(options: Options, backend: Backend) -> Checkpoint | None:
    opener = getattr(backend, "_checkpoint", Checkpoint)
    return None if options.checkpoint is None else opener(options.checkpoint)
