"""The state of a run, as the sections of a checkpoint."""

import math
from functools import partial
from typing import Any

from .._attempt import Attempt
from .._component import State
from .._objective import Estimator
from .._problem import Nonlinear
from .._run import Run
from .._strategy import Course
from .._types import Point
from ..termination._assessment import Scales
from ._file import Checkpoint, Sections

_POINTS = ("point", "best", "closest")
"""A point that is the same as the one before it in this list is not stored."""
_VECTORS = ("x", "gradient", "reduced")
_REST = ("value", "optimality", "y", "violation", "feasible")


def snapshot(driver: State, attempt: Attempt) -> Sections:
    course, run, previous = attempt.course, attempt.course.run, None
    saved = {name: state.snapshot() for name, state in _states(driver, course).items()}
    saved["termination"], saved["noise"] = (
        attempt.history.snapshot(),
        attempt.history.noise.snapshot(),
    )
    for name in _POINTS:
        point = getattr(course, name)
        if point is not previous:
            saved[name] = {key: getattr(point, key) for key in _REST}
            saved[name] |= {key: run.backend.to_host(getattr(point, key)) for key in _VECTORS}
        previous = point
    if run.constraints:
        saved["point"]["checksum"] = float(run.constraints.values(course.point.x).sum())
    return saved


def restore(driver: State, attempt: Attempt, checkpoint: Checkpoint) -> None:
    """The scales come first, as all the rest is in their units."""
    saved, outer, history = checkpoint.saved, attempt.run, checkpoint.saved.get("termination", {})
    scales = Scales.from_dict(history | {"start": outer.problem.x0})
    vector = partial(outer.backend.vector, like=outer.problem.x0)
    if scales.scaling:
        scales.scaling.variables = vector(scales.scaling.variables)
    if scales.scaling and outer.constraints:  # their sizes show only in their values
        size = len(outer.constraints.values(scales.scaling.x(vector(saved["point"]["x"]))))
        checkpoint.confirm("constraints", len(scales.scaling.constraints), size)
    course = attempt.set_up(outer.problem.x0, scales)
    attempt.history.resume(history)
    attempt.history.noise.resume(saved.get("noise", {}))
    attempt.aim_at(history.get("tolerance", outer.options.gtol))
    run = course.run
    point = _point(run, saved["point"])
    checkpoint.confirm("objective", point.value, run.objective.value(point.x))
    checksum = float(run.constraints.values(point.x).sum()) if run.constraints else 0.0
    checkpoint.confirm("constraints", saved["point"].get("checksum", 0.0), checksum)
    if point.gradient is None:  # format version 1 did not always keep it
        point = course.point_at(point.x, point.y)
    for name in _POINTS:
        point = _point(run, saved[name]) if name in saved and name != "point" else point
        setattr(course, name, point)
    _resume(_estimators(run), saved)  # a course may take a Jacobian as it is restored
    course.restore()
    _resume(_states(driver, course), saved)


def _resume(states: dict[str, State], saved: Sections) -> None:
    for name, state in states.items():
        if name in saved:
            state.resume(saved[name])


def _point(run: Run, fields: dict[str, Any]) -> Point:
    point = Point(None, math.nan, None, None, math.inf)
    for key in fields.keys() & {*_VECTORS, *_REST}:
        value = fields[key]
        setattr(point, key, run.backend.vector(value, run.problem.x0) if key in _VECTORS else value)
    return point


def _estimators(run: Run) -> dict[str, State]:
    parts = enumerate(run.constraints.parts)
    found = {f"estimator{i}": part.jac for i, part in parts if isinstance(part, Nonlinear)}
    found["estimator"] = run.objective.estimator
    return {name: state for name, state in found.items() if isinstance(state, Estimator)}


def _states(driver: State, course: Course) -> dict[str, State]:
    run = course.run
    shared = {"driver": driver, "counts": run.objective, "region": run.region}
    return {**shared, **_estimators(run), **course.states()}
