"""Chooses an internal scaling in which all variables have a like effect on f."""

import numpy as np

from .._kkt import Sample
from .._problem import Equalities
from .._products import absolute, product
from .._result import Status, Stop
from .._run import Run
from .._strategy import Course
from .._thresholds import THRESHOLDS
from .._types import HUGE, NOISE, TINY, Array, Point
from ..scaling._scaling import Scaling, power_of_two, refined_scaling
from ..scaling._sizes import sizes_from_rows
from ._assessment import Occasion, Scales
from ._neighbourhood import Neighbourhood


def is_small(run: Run) -> bool:
    return "host" in run.capabilities and len(run.problem.x0) <= THRESHOLDS.examined_start


def choose_scaling(
    run: Run,
    course: Course,
    point: Point,
    scales: Scales,
    occasion: Occasion,
    near: Neighbourhood | None,
) -> Scaling | None:
    """A scaling for a minimum, or None to keep the present one. `near` may be measured already."""
    if occasion is Occasion.START and run.problem.scale_factors and "host" in run.capabilities:
        return _given_scaling(course.run, point.x, *run.problem.scale_factors)
    if occasion is Occasion.START and run.problem.quadratic:
        return _scaling_of_quadratic(course.run, point.x)
    if not _may_rescale(run, course, occasion) or (scales.scaling and not course.minds_units):
        return None
    is_start = occasion is Occasion.START
    is_stuck = occasion in (Occasion.CONVERGED, Occasion.STALLED)
    spread = THRESHOLDS.spread_at_start if is_start else THRESHOLDS.spread
    spread = THRESHOLDS.spread_with_hessian if "second-order" in run.capabilities else spread
    spread = THRESHOLDS.spread_in_stall if occasion is Occasion.STALLED else spread
    if is_start:
        spread = spread if course.minds_units else np.inf
        is_trusted = run.options.warm_start is not None or not run.options.is_unit_free
        if (is_trusted and point.optimality <= run.options.gtol) or _looks_scaled(point, spread):
            return None
        if _has_one_range(run):  # its variables have one unit, and the probes cost simulations
            return None
        if not np.array_equal(x := course.nearest_allowed(run.problem.x0), point.x):
            point = course.point_at(x, point.y)  # the course has moved by a length in wrong units
    elif is_stuck and near is None:
        point = course.point_at(point.x, point.y)
    if not np.isfinite(point.optimality):
        return None
    near = near or Neighbourhood(course, point, scales)
    # A projection in the wrong units says nothing of a variable's size.
    sizes = np.abs(scales.start) if is_start else near.sizes
    longest = THRESHOLDS.longest_unit_at_start if is_start else THRESHOLDS.longest_unit
    while near.sharpen():
        pass
    found = _lengths_on_a_mesh(near) or _lengths(near, sizes, longest, spread, is_stuck or is_start)
    if not found:
        return None
    has_rows = course.is_descent and isinstance(run.problem.feasible, Equalities)
    if has_rows and not _suits_equalities(course.run, near.at, *found, must_gain=not is_stuck):
        return None
    return refined_scaling(course.run, point.x, scales.scaling, *found)


def _given_scaling(run: Run, x: Array, objective: float, variables: Array, rows: Array) -> Scaling:
    """A row's factor below one is left to the strategy, or it would loosen ctol."""
    scaling = refined_scaling(run, x, None, 1 / objective, 1 / variables)
    if len(scaling.constraints) == len(rows):
        scaling.constraints = np.maximum(scaling.constraints, power_of_two(rows))
    return scaling


def _scaling_of_quadratic(run: Run, x: Array) -> Scaling | None:
    """Return one that gives P a unit diagonal, if its entries span more than twelve decades."""
    P = run.problem.quadratic.P  # type: ignore[union-attr]
    if (
        run.constraints
        or run.options.has_inner_product
        or hasattr(P, "matvec")
        or not is_small(run)
    ):
        return None
    sizes, bends = absolute(P), np.abs(P.diagonal())
    lengths = np.where(bends > 0, bends, 1.0) ** -0.5
    if not bends.all():  # as for xy: such a variable's row gets a sum of about one
        sums = product(sizes, np.where(bends > 0, lengths, 0.0)) ** 2 + product(
            sizes, 1.0 * (bends == 0)
        )
        bends = np.where(bends > 0, bends, sums)
        lengths = np.where(bends > 0, bends, 1.0) ** -0.5
    if not bends.max() > THRESHOLDS.spread_with_hessian**3 * bends.min(
        initial=np.inf, where=bends > 0
    ):
        return None
    return refined_scaling(run, x, None, 1.0, lengths)


def _may_rescale(run: Run, course: Course, occasion: Occasion) -> bool:
    problem, options = run.problem, run.options
    if "host" not in run.capabilities or options.has_inner_product or course._scales_itself:
        return False
    if occasion is Occasion.CONVERGED and not course.minds_units:
        return False  # a lower tolerance costs it a few steps, and a new start all of them
    if occasion in (Occasion.CONVERGED, Occasion.STALLED):
        return not (problem.quadratic and problem.constraints)
    # Along equalities a variable's own curvature says little, and a given gtol vouches for units.
    has_rows = isinstance(problem.feasible, Equalities)
    if problem.quadratic or (has_rows and not options.is_unit_free):
        return False
    return is_small(run) if occasion is Occasion.START else course.is_descent


def _has_one_range(run: Run) -> bool:
    """Whether there are many variables, all with the same finite range, as a field has."""
    box, is_large = run.problem.feasible_set, len(run.problem.x0) > THRESHOLDS.dense_search
    return is_large and box.has_bounds and np.ptp(box.upper - box.lower) == 0


def _looks_scaled(point: Point, spread: float) -> bool:
    """Whether a start is too ordinary to repay a few more gradients."""
    for v in (np.abs(point.x), np.abs(point.gradient)):
        if len(v := v[v > 0]):
            least, most = v.item(v.argmin()), v.item(v.argmax())
            if not 1 / THRESHOLDS.moderate < most < spread * len(v) ** 0.5 * least:
                return False
    return np.abs(point.x).max() <= THRESHOLDS.moderate


def _lengths_on_a_mesh(near: Neighbourhood) -> tuple[float, Array] | None:
    """Return a change of f and the lengths of Jacobi's scaling, if the Hessian is nearly diagonal.

    So it is for a control on a graded mesh, whose cells weigh very differently. Two moves with
    other signs then show the same curvatures. Bounds have to keep a flat variable from leaping.
    """
    first, second = near.probe.earlier_secants, near.probe.secants
    if len(first) <= THRESHOLDS.dense_search or not near.box or near.run.constraints:
        return None
    if not (np.isfinite(near.box[1] - near.box[0]).all() and first.all() and second.all()):
        return None
    curvatures, change = np.sqrt(first * second), near.magnitude + near.fall
    is_diagonal = np.median(np.abs(np.log(first / second))) < np.log(THRESHOLDS.same_secants)
    is_uneven = np.divide(*np.quantile(curvatures, [0.9, 0.1])) > THRESHOLDS.spread
    is_usable = is_diagonal and is_uneven and TINY < change < HUGE
    return (change, np.sqrt(change / curvatures)) if is_usable else None


def _lengths(
    near: Neighbourhood, sizes: Array, longest: float, spread: float, overall: bool
) -> tuple[float, Array] | None:
    """A change of f, and for each variable the length over which it makes that change.

    None unless the lengths differ by more than `spread`. With `overall`, f alone is scaled where
    its slopes are all tiny.
    """
    run, at, probe = near.run, near.at, near.probe
    h, residuals, slopes = probe.curvatures, np.abs(near.residual), np.abs(at.g)
    if survey := probe.survey:
        h, slopes = np.maximum(h, survey.blurs), np.abs(survey.slopes)
        residuals = np.minimum(residuals, slopes + near.constraint_terms)
    sizes, is_free = sizes_from_rows(run, at, sizes), near.rooms() > 0
    moves = np.where(sizes == near.sizes, probe.sizes, sizes)
    gains = (residuals**2 / h)[is_free & (h > 0) & (residuals > NOISE * h * probe.sizes)]
    gain = min(gains.max(initial=0.0), near.magnitude) or _typical(gains)
    change = max(_typical((h * moves**2 + slopes * moves)[is_free]), gain)
    # An offset in x would make it a change that f never comes near.
    change = min(change, THRESHOLDS.moderate * max(near.magnitude, near.fall, gain) or np.inf)
    change = change or near.span or near.magnitude or float(max(slopes.max(), h.max()))
    if not TINY < change < HUGE:
        return None
    lengths = 2 * change / (slopes + np.sqrt(slopes**2 + 4 * h * change))
    if isinstance(run.problem.feasible, Equalities):
        # Projecting onto equalities adds the other variables' slopes to a variable's own.
        residuals = np.minimum(residuals, slopes)
    # A variable with little effect would be free to leap to where it has none at all.
    steps = np.where(probe.secants > 0, residuals / probe.secants, 0.0)
    lengths = np.minimum(lengths, np.where(sizes > 0, longest * np.maximum(sizes, steps), np.inf))
    if near.box:
        widths = near.box[1] - near.box[0]
        lengths = np.minimum(lengths, np.where(widths > 0, widths, np.inf))
    if not (is_known := (lengths > TINY) & (lengths < HUGE)).any():
        return None
    judged = lengths[is_known & is_free] if (is_known & is_free).any() else lengths[is_known]
    typical = _typical(judged)
    is_uneven = judged.max() > spread * len(judged) ** (1 / 3) * judged.min()
    if is_uneven and not run.problem.feasible_set._is_round:
        return change, np.where(is_known, lengths, np.minimum(judged.min(), 1.0))
    is_flat = overall and change < typical / THRESHOLDS.moderate
    return (change, np.ones(len(lengths))) if is_flat else None


def _suits_equalities(run: Run, at: Sample, size: float, lengths: Array, must_gain: bool) -> bool:
    """Along equalities each variable's own curvature is a poor guide, so the scaling is tried.

    The projector has to work in it. With `must_gain`, steepest descent has to gain no less.
    """
    if np.ptp(lengths) == 0:
        return True
    try:
        region = run.mix.projector.start(Scaling(1.0, lengths, np.empty(0)).applied(run, at.x))
        region.project(0 * at.x)
    except np.linalg.LinAlgError:
        return False
    except Stop as stop:
        if stop.status in (Status.INFEASIBLE, Status.NOT_FOUND):
            return False
        raise
    if not must_gain or run.objective.estimator:
        return True
    old = run.region.measure(at.x, at.g, None)[0]
    new = lengths * region.measure(at.x / lengths, lengths * at.g, None)[0]
    old_bend, new_bend = (
        _bend(run, at, d * (THRESHOLDS.trial_share * size / (old @ d))) for d in (old, new)
    )
    return not new_bend > old_bend > 0


def _bend(run: Run, at: Sample, s: Array) -> float:
    """Of two steps with one slope, that which bends less leads further down."""
    return float((at.g - run.objective.gradient(at.x - s)) @ s)


def _typical(values: Array) -> float:
    """The median of those that are positive."""
    values = values[(values > 0) & (values < HUGE)]
    return float(np.exp(np.median(np.log(values)))) if len(values) else 0.0
