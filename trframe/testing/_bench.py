"""Small problems with known answers, and a mix around the component under test."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..api._layout import Layout
from ..api._monitor import Monitor
from ..api._request import Request
from ..api._run import run as run_request
from ..backends import NumpyBackend
from ..core import Array, Component, Equalities, Options, Point, Problem, Run
from ..core._mix import Mix
from ..core._objective import Objective
from ..core._result import Result
from ..fitting._optimality import FitTest, Tolerances
from ..fitting._residuals import Residuals
from ..plugins.strategies._feasible import Feasible
from ..selection._choices import Choices
from ..selection._defaults import choose_mix
from ..sets import Box

N = 8
_rng = np.random.default_rng(0)
_factor = _rng.standard_normal((N, N))
H = _factor @ _factor.T / N + np.eye(N)
ROWS = _rng.standard_normal((2, N))
ANSWER = np.array([1.0, -1.0, 0.5, 0.2, -0.3, 0.7, 0.0, -0.6])


class ConformanceError(AssertionError):
    """A component breaks its interface's contract."""


def expect(condition: Any, promise: str) -> None:
    if not condition:
        raise ConformanceError(promise)


def expect_close(value: Any, wanted: Any, promise: str, tolerance: float = 1e-6) -> None:
    same = np.shape(value) == np.shape(wanted)
    allowed = tolerance * max(1.0, np.abs(wanted).max(initial=0))
    expect(same and np.abs(value - np.asarray(wanted)).max(initial=0) <= allowed, promise)


def problems() -> Iterator[Problem]:
    """Quadratics that `ANSWER` minimises: free, on linear equalities, and in a box."""
    pushes = np.zeros(N), ROWS.T @ [1.0, -2.0], np.array([-1.0, 2.0, *np.zeros(N - 2)])
    for feasible, push in zip((None, Equalities(ROWS, ROWS @ ANSWER), Box(-1.0, 1.0)), pushes):
        yield Problem(
            np.zeros(N),
            lambda x, push=push: float((x - ANSWER) @ (H @ (x - ANSWER) / 2 + push)),  # type: ignore[misc]
            lambda x, push=push: H @ (x - ANSWER) + push,
            lambda x: H,
            feasible=feasible,
        )


def fits() -> Iterator[Problem]:
    """Yield each of `problems` as a linear least-squares problem."""
    R = np.linalg.cholesky(H).T
    for problem in problems():
        shift = np.linalg.solve(R.T, problem.jac(ANSWER)) - R @ ANSWER
        fun = partial(lambda shift, x: R @ x + shift, shift)
        limits = problem.feasible_set.lower, problem.feasible_set.upper
        lower, upper = (np.full(N, limit) for limit in limits)
        r = Residuals(fun, lambda x: R, None).within((lower, upper))
        yield replace(problem, fun=r.cost, jac=r, hess=r.hessian, _residuals=r, kind="fit")


def mixes(component: Component) -> list[tuple[Problem, Mix]]:
    """Each problem that the component takes, with automatic choices around it."""
    found, reason = [], ""
    given = {"strategy": Feasible(), component.kind: component}
    for problem in fits() if component.requires & {"residuals", "jacobian"} else problems():
        if component.kind == "projector":
            problem = replace(problem, hess=None)
        mix = choose_mix(given, problem, NumpyBackend())
        try:
            mix.check(problem)
            found.append((problem, mix))
        except ValueError as error:
            reason = str(error)
    expect(found, f"it must run on some standard problem. {reason}")
    return found


def solved(problem: Problem, mix: Mix) -> Result:
    options, layout = Options(maxiter=2000), Layout([], None, N, mix.backend)
    monitor = Monitor(None, options, mix.backend)
    solver = Choices.from_config({kind: part or "none" for kind, part in mix._asdict().items()})
    request = Request(problem, [], lambda keeps: layout, solver, mix.backend, options, monitor)
    request.posed[mix.strategy.keeps] = problem, layout
    if problem._residuals:
        request.test = partial(FitTest, problem._residuals, Tolerances())
    return run_request(request)


def started(component: Component) -> Iterator[tuple[Run, Mix, list[Point]]]:
    """For each problem, a run whose model has learnt from a few feasible points."""
    for problem, mix in mixes(component):
        objective = Objective(problem, mix.backend, Options())
        run = Run(problem, Options(), mix.backend, objective, mix.check(problem))
        run.mix = mix
        run.region = mix.projector.start(run)
        run.curvature = mix.model.start(run)
        points: list[Point] = []
        for x in samples(4):
            x = run.region.project(x / 2)
            gradient = objective.gradient(x)
            points.append(
                Point(x, objective.value(x), gradient, *run.region.measure(x, gradient, None))
            )
            run.curvature.update(points[-2] if len(points) > 1 else None, points[-1])
        yield run, mix, points


def samples(count: int) -> Array:
    return np.random.default_rng(count).standard_normal((count, N))
