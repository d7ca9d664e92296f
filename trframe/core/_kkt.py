"""The KKT conditions, to the tolerances in the options."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ._products import absolute, product, transposed_product
from ._remote import DenseRows
from ._run import Run
from ._thresholds import THRESHOLDS
from ._types import EPS, HALF_DIGITS, Array, Multipliers, Point, Vector

ROW_ERROR = 16 * EPS
"""The round-off in a constraint's value, relative to the sum of its terms' sizes."""
LIMIT_MET = 1e-10
"""The relative distance within which a computed step or projection has met a limit."""


@dataclass(slots=True)
class Sample:
    """The user's functions at one point. Derivatives are added when they are needed."""

    x: Vector
    f: float
    c: Any = None
    g: Any = None
    J: Any = None


class KktResult(NamedTuple):
    """A point with its measures, and whether it meets `ctol` and `gtol`."""

    point: Point
    multipliers: Multipliers | None
    """The multipliers of the feasible set."""
    holds: bool


def evaluate(run: Run, x: Vector) -> Sample:
    """The values and first derivatives at x, from the user's functions."""
    f, g = run.objective.both(x)
    if not run.constraints:
        return Sample(x, f, g=g)
    return Sample(x, f, run.constraints.values(x), g, run.constraints.jacobian(x))


def sample_at(run: Run, point: Point) -> Sample:
    """The point's own value and gradient, with the constraints and their Jacobian there."""
    at = Sample(point.x, point.value, g=point.gradient)
    if run.constraints:
        at.c, at.J = run.constraints.values(at.x), run.constraints.jacobian(at.x)
    return at


def first_multipliers(run: Run) -> Array:
    """Return the multipliers of the warm start if they fit `run.constraints`, and else zeros."""
    y, earlier = np.zeros(len(run.constraints.lb)), run.problem.y0
    pieces = run.constraints.split(y)
    if [np.shape(piece) for piece in earlier] == [piece.shape for piece in pieces]:
        for piece, given in zip(pieces, earlier):
            piece[:] = given
    return y if np.count_nonzero(np.isfinite(y)) == len(y) else np.zeros(len(y))


def kkt_test(run: Run, at: Sample, y: Array | None) -> KktResult:
    """Test feasibility, stationarity and complementarity against the tolerances."""
    region, options, point = run.region, run.options, measured_point(run, at, y)
    if run._optimality_in_norm and point.optimality < math.inf:
        slackness = complementarity(run, at, point.y) if point.y is not None else 0.0
        point.optimality = max(run._optimality_in_norm(at.x, point.reduced), slackness)
    point.feasible = point.feasible and region.contains(at.x, options.ctol)
    is_finite = point.optimality < math.inf
    multipliers = region.multipliers(at.x, point.reduced) if is_finite else None
    holds = point.feasible and max(point.optimality, run.objective.error) <= options.gtol
    return KktResult(point, multipliers, bool(holds))


def measured_point(run: Run, at: Sample, y: Array | None) -> Point:
    """The measures of `kkt_test`, for an x that is known to lie in the feasible set."""
    point, slackness = Point(at.x, at.f, at.g, at.g, math.inf), 0.0
    if run.constraints:
        point.y = y = np.zeros(len(at.c)) if y is None else y
        point.reduced = at.g + transposed_product(at.J, y)
        point.violation, point.feasible = feasibility(run, at)
        slackness = complementarity(run, at, y)
    if math.isfinite(at.f + slackness + run.backend.norm_inf(point.reduced)):
        point.optimality = max(run.region.measure(at.x, point.reduced, None)[1], slackness)
    return point


def feasibility(run: Run, at: Sample) -> tuple[float, bool]:
    """The largest violation of `run.constraints`, and whether each holds to ctol or round-off."""
    violations = np.abs(run.constraints.violations(at.c))
    largest, ctol = _largest(violations), run.options.ctol
    if largest <= ctol:
        return largest, True
    if hasattr(at.J, "matvec"):  # its entries' sizes would cost products at every iterate
        return largest, False
    norm_inf, largest_x = run.backend.norm_inf, run.backend.norm_inf(at.x)
    if not isinstance(at.J, DenseRows):  # this test bounds the next, and spares it nearly always
        entries = at.J.ravel() if isinstance(at.J, np.ndarray) else at.J.data
        if not largest <= ctol + ROW_ERROR * len(at.x) * largest_x * norm_inf(entries):
            return largest, False
    if not largest_x < THRESHOLDS.runaway:
        return largest, False
    allowed = ctol + ROW_ERROR * product(absolute(at.J), abs(at.x))
    return largest, bool((violations <= allowed).all())


def active_sides(values: Any, lower: Any, upper: Any, margin: Any) -> Array:
    """+1 within `margin` of the upper limit and for an equality, −1 near the lower, else 0."""
    is_upper = (values >= upper - margin) | (lower == upper)
    return np.where(is_upper, 1, -1 * (values <= lower + margin))


def complementarity(run: Run, at: Sample, y: Array) -> float:
    """Return the largest min(|multiplier|, slack), for the limit that each sign points to."""
    if not run.constraints._has_inequalities:
        return 0.0
    sizes, slack = np.abs(y), slacks(at.c, run.constraints.lb, run.constraints.ub, y)
    if run.options.ctol > run.options.gtol:  # a row that may miss its limit by ctol is at it
        slack = slack * (slack > run.options.ctol)
    error = _largest(np.minimum(sizes, slack))
    if not 0 < error <= run.options.gtol:
        return error
    # A tiny multiplier of a steep row still counts, so test it in the units of x too.
    norms = np.maximum(product(absolute(at.J), 0.0 * at.x + 1.0), 1.0)
    return max(error, _largest(np.minimum(sizes * norms, slack / norms)))


def slacks(values: Array, lb: Array, ub: Array, y: Array) -> Array:
    """The distance of each row from the limit that the sign of its multiplier tells."""
    return np.where(lb == ub, 0.0, np.where(y > 0, ub - values, values - lb))


def complementarity_gap(values: Array, lb: Array, ub: Array, y: Array, terms: Array) -> float:
    """The largest product of a row's multiplier and its slack, where that is beyond rounding."""
    slack = slacks(values, lb, ub, y)
    slack = np.where(np.isfinite(slack), slack, terms)  # a wrong sign, and nothing to hold it
    return _largest(np.abs(y) * slack * (slack > HALF_DIGITS * terms))


def _largest(values: Array) -> float:
    """At least zero, and NaN if any is. `argmax` starts several times as fast as `max`."""
    return max(values.item(values.argmax()), 0.0) if values.size else 0.0
