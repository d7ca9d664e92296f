"""The one test behind every success."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._run import Run
from .._types import EPS, HALF_DIGITS, Array, Multipliers, Point, Vector

ROW_ERROR = 16 * EPS
"""The round-off in a constraint's value, relative to the sum of its terms' sizes."""
_RUNAWAY = 1e12  # beyond this size of x, round-off would excuse any violation


@dataclass(slots=True)
class Sample:
    """The user's functions at one point. Derivatives are added when they are needed."""

    x: Vector
    f: float
    c: Any = None
    g: Any = None
    J: Any = None


class Verdict(NamedTuple):
    point: Point
    kept: Multipliers | None
    """The multipliers of the feasible set."""
    success: bool


def evaluate(run: Run, x: Vector) -> Sample:
    """Everything at x, from the user's functions and from nobody else."""
    f, g = run.objective.both(x)
    if not run.constraints:
        return Sample(x, f, g=g)
    return Sample(x, f, run.constraints.values(x), g, run.constraints.jacobian(x))


def kkt_test(run: Run, at: Sample, y: Array | None) -> Verdict:
    """Feasibility, stationarity and complementarity."""
    backend, region, options = run.backend, run.region, run.options
    point, kept = Point(at.x, at.f, at.g, at.g, math.inf), None
    slackness = 0.0
    if run.constraints:
        point.y = y = np.zeros(len(at.c)) if y is None else y
        point.reduced = at.g + y @ at.J
        point.violation, point.feasible = feasibility(run, at)
        slackness = complementarity(run, at, y)
    point.feasible = point.feasible and region.contains(at.x, options.ctol)
    if math.isfinite(at.f + slackness + backend.norm_inf(point.reduced)):
        point.optimality = max(region.measure(at.x, point.reduced, None)[1], slackness)
        kept = region.multipliers(at.x, point.reduced)
    success = point.feasible and max(point.optimality, run.objective.error) <= options.gtol
    return Verdict(point, kept, bool(success))


def feasibility(run: Run, at: Sample) -> tuple[float, bool]:
    """The largest violation of `run.constraints`, and whether each holds to ctol or round-off."""
    violations = np.abs(run.constraints.violations(at.c))
    largest, ctol = float(violations.max(initial=0.0)), run.options.ctol
    if largest <= ctol:
        return largest, True
    entries = at.J.ravel() if isinstance(at.J, np.ndarray) else at.J.data
    squared = float(at.x @ at.x)
    # The first test bounds the second, and spares it nearly always.
    if not (
        largest <= ctol + ROW_ERROR * (squared * (entries @ entries)) ** 0.5
        and np.abs(at.x).max() < _RUNAWAY
    ):
        return largest, False
    return largest, bool((violations <= ctol + ROW_ERROR * (abs(at.J) @ np.abs(at.x))).all())


def complementarity(run: Run, at: Sample, y: Array) -> float:
    """The largest multiplier that has a slack as large, on the side that its sign tells."""
    lb, ub, sizes = run.constraints.lb, run.constraints.ub, np.abs(y)
    slack = np.where(lb == ub, 0.0, np.where(y > 0, ub - at.c, at.c - lb))
    error = float(np.minimum(sizes, slack).max(initial=0.0))
    if not 0 < error <= run.options.gtol:
        return error
    # A tiny multiplier of a steep row is still a force, so test it in the units of x too.
    norms = np.maximum(abs(at.J) @ np.ones(len(at.x)), 1.0)
    return max(error, float(np.minimum(sizes * norms, slack / norms).max()))


def complementarity_gap(values: Array, lb: Array, ub: Array, y: Array, terms: Array) -> float:
    """The largest product of a row's multiplier and its slack, where that is beyond rounding."""
    slack = np.where(lb == ub, 0.0, np.where(y > 0, ub - values, values - lb))
    slack = np.where(np.isfinite(slack), slack, terms)  # a wrong sign, and nothing to hold it
    return float(np.max(np.abs(y) * slack * (slack > HALF_DIGITS * terms), initial=0.0))
