"""Points that pass the KKT test only because slopes or multipliers are huge."""

import numpy as np
from scipy import sparse
from scipy.linalg import lstsq
from scipy.sparse.linalg import lsmr

from .._kkt import ROW_ERROR
from .._products import absolute, product
from .._run import Run
from .._thresholds import THRESHOLDS
from .._types import HALF_DIGITS, NOISE, Array, LinearMap, Multipliers, Point
from ._assessment import Scales


def hides_a_violation(run: Run, point: Point, start: Array) -> bool:
    """Whether a violation passes for round-off only because the slopes have exploded on the way.

    It then exceeds ctol + 1e-8·(|cⱼ(x0)| + |cⱼ| + Σᵢ|Jⱼᵢ(x0)|·max(|xᵢ|, |x0ᵢ|)).
    """
    xp = run.backend.namespace(start)  # type: ignore[attr-defined]
    constraints, sizes = run.constraints, xp.maximum(abs(point.x), abs(start))
    c, first = constraints.values(point.x), constraints.values(start)
    terms = np.abs(first) + np.abs(c) + product(absolute(constraints.jacobian(start)), sizes)
    return bool((np.abs(constraints.violations(c)) > run.options.ctol + HALF_DIGITS * terms).any())


def plunges_at_a_bound(run: Run, point: Point, multipliers: Multipliers | None) -> bool:
    """Whether f is −∞ on a bound that holds the point without being met, as ln x is at zero."""
    box, normal = run.problem.feasible_set, multipliers and multipliers.normal
    if normal is None or "host" not in run.capabilities or not box.has_bounds:
        return False
    ends = np.where(np.greater(normal, 0), box.upper, box.lower)
    is_held = (np.abs(normal) > np.abs(point.gradient) / 2) & np.isfinite(ends)
    gains = np.abs(point.gradient * np.where(is_held, ends - point.x, 0.0))
    if run.problem.quadratic or not np.count_nonzero(gains):
        return False

    def value_with(moved: Array) -> float:
        (x := point.x.copy())[moved] = ends[moved]
        try:
            return run.objective.quiet_value(x)
        except (ArithmeticError, ValueError):
            return np.nan

    held = np.flatnonzero(gains)
    if not np.isnan(value := value_with(held)) or len(held) == 1:
        return value == -np.inf
    largest = held[np.argsort(-gains[held])][
        : THRESHOLDS.single_bounds
    ]  # another's 0·ln 0 may have hidden it
    return any(value_with(i) == -np.inf for i in largest)


def lower_feasible_point(
    run: Run, point: Point, scales: Scales, allowed: LinearMap
) -> Array | None:
    """A clearly lower feasible point near one with Σᵢ Cᵢsᵢ > 1e3·Σᵢ|gᵢ|sᵢ, if one is found.

    It goes downhill, and back to the constraints. `run` and `point` are in the user's units,
    and `allowed` gives the nearest point at which the user's functions may be called.
    """
    constraints = run.constraints
    if point.y is None or "host" not in run.capabilities or constraints.is_linear.all():
        return None
    if len(point.x) > THRESHOLDS.dense_search:
        return None
    sizes = np.maximum(np.abs(point.x), np.abs(scales.start))
    slopes, y = point.gradient * sizes, np.abs(point.y)
    work, J = np.abs(slopes).sum(), constraints.jacobian(point.x)
    if not y @ product(absolute(J), sizes) > THRESHOLDS.huge_multipliers * work > 0:
        return None
    x = allowed(point.x - THRESHOLDS.downhill_move * sizes * slopes / np.abs(slopes).max())
    return lower_on_the_constraints(run, point, x, sizes, allowed, THRESHOLDS.small_gain * work)


def rise_to(run: Run, point: Point, x: Array) -> float:
    """Return f(x) less the point's value. For a quadratic, no offset in x costs it any digits."""
    if quadratic := run.problem.quadratic:
        step = x - point.x
        return float(step @ (point.gradient + quadratic.P @ step / 2))
    return run.objective.quiet_value(x) - point.value


def lower_on_the_constraints(
    run: Run, point: Point, x: Array, sizes: Array, allowed: LinearMap, gain: float = 0.0
) -> Array | None:
    """Return x, moved back to the constraints, if f there is below the point's by over `gain`."""
    constraints, objective = run.constraints, run.objective
    gain += (
        NOISE * np.abs(point.gradient) @ np.abs(x - point.x)
        + THRESHOLDS.clear_margin * objective.noise
    )
    gain += 0.0 if run.problem.quadratic else NOISE * abs(point.value)
    if not constraints:
        return x if rise_to(run, point, x) < -gain else None
    y = np.abs(point.y)  # type: ignore[arg-type]
    bought = y @ np.abs(constraints.violations(constraints.values(point.x)))
    lower, upper = run.problem.feasible_set.lower, run.problem.feasible_set.upper
    rounding = ROW_ERROR * product(absolute(constraints.jacobian(point.x)), np.abs(point.x))
    for _ in range(THRESHOLDS.corrections):
        violations = constraints.violations(constraints.values(x))
        if not np.isfinite(violations).all():
            return None
        if (np.abs(violations) <= run.options.ctol + rounding).all():
            needed = THRESHOLDS.clear_margin * (bought + y @ np.abs(violations)) + gain
            return x if rise_to(run, point, x) < -needed else None
        rows = np.flatnonzero((violations != 0) | (constraints.lb == constraints.ub))
        free = sizes * ((x != lower) & (x != upper))
        J = constraints.jacobian(x)
        J = np.array([e @ J for e in np.eye(J.shape[0])]) if hasattr(J, "matvec") else J
        if not np.isfinite((A := sparse.csr_array(J)[rows]).data).all():
            return None
        if len(x) > THRESHOLDS.dense_search:
            step = lsmr(A @ sparse.diags_array(free), violations[rows], atol=NOISE, btol=NOISE)[0]
        else:
            step = lstsq(A.toarray() * free, violations[rows], lapack_driver="gelsy")[0]
        x = allowed(x - free * step)
    return None
