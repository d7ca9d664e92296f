"""Chooses units in which the variables count alike."""

import numpy as np
from scipy import sparse

from .._result import Status, Stop
from .._run import Run
from .._types import HUGE, TINY, Array, Point
from ..termination._evidence import Evidence
from ..termination._kkt import Sample
from ._scaling import Scaling

_MODERATE = 1e4  # sizes and slopes within this factor of one suit the solvers' constants
_TRIAL = 1e-6  # the share of a change of f that is enough to show the curvature
_SWEEPS, _VOID = 6, 1e-4  # a size that is so small a share of what its rows suggest is an accident


def looks_unbalanced(point: Point, spread: float) -> bool:
    """Whether a start is odd enough to repay a few more gradients."""
    for v in (np.abs(point.x), np.abs(point.gradient)):
        if len(v := v[v > 0]) and not (1 / _MODERATE < v.max() < spread * len(v) ** 0.5 * v.min()):
            return True
    # A fit under constraints often starts at its data, where the gradient is zero in any units.
    is_flat = point.feasible and not point.gradient.any()
    return is_flat or np.abs(point.x).max() > _MODERATE


def balance(
    evidence: Evidence, scales: Array, spread: float, overall: bool, loose: float
) -> tuple[float, Array] | None:
    """A change of f, and for each variable the length over which it makes that change.

    None unless the lengths differ by more than `spread`, or with `overall` are all far from one.
    """
    while evidence.sharpen():
        pass
    run, at, probe = evidence.run, evidence.at, evidence.probe
    h, residuals, slopes = probe.curvatures, np.abs(evidence.residual), np.abs(at.g)
    if survey := probe.survey:
        h, slopes = np.maximum(h, survey.blurs), np.abs(survey.slopes)
        residuals = np.minimum(residuals, slopes + evidence.held)
    scales, is_free = _with_rows(run, at, scales), evidence.rooms() > 0
    sizes = np.where(scales == evidence.scales, probe.sizes, scales)
    gains = (residuals**2 / h)[is_free & (h > 0)]
    gain = min(gains.max(initial=0.0), abs(at.f)) or _typical(gains)
    size = (
        max(_typical((h * sizes**2 + slopes * sizes)[is_free]), gain) or evidence.span or abs(at.f)
    )
    if not TINY < (size := size or float(max(slopes.max(), h.max()))) < HUGE:
        return None
    lengths = 2 * size / (slopes + np.sqrt(slopes**2 + 4 * h * size))
    # A variable with little effect would be free to leap to where it has none at all.
    steps = np.where(probe.secants > 0, residuals / probe.secants, 0.0)
    lengths = np.minimum(lengths, np.where(scales > 0, loose * np.maximum(scales, steps), np.inf))
    if evidence.box:
        widths = evidence.box[1] - evidence.box[0]
        lengths = np.minimum(lengths, np.where(widths > 0, widths, np.inf))
    if not (is_known := (lengths > TINY) & (lengths < HUGE)).any():
        return None
    judged = lengths[is_known & is_free] if (is_known & is_free).any() else lengths[is_known]
    typical = _typical(judged)
    is_uneven = judged.max() > spread * len(judged) ** (1 / 3) * judged.min()
    if is_uneven and not getattr(run.problem.feasible, "_is_round", False):
        return size, np.where(is_known, lengths, np.minimum(judged.min(), 1.0))
    if overall and not 1 / _MODERATE < typical < _MODERATE:
        return size, np.full(len(lengths), typical)
    return (size, np.ones(len(lengths))) if overall and size < typical / _MODERATE else None


def suits_equalities(run: Run, at: Sample, size: float, lengths: Array, must_gain: bool) -> bool:
    """Along equalities each variable's own curvature is a poor guide, so the units are tried.

    The projector has to work in them. With `must_gain`, steepest descent has to gain no less.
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
    old_bend, new_bend = (_bend(run, at, d * (_TRIAL * size / (old @ d))) for d in (old, new))
    return not new_bend > old_bend > 0


def _bend(run: Run, at: Sample, s: Array) -> float:
    """Of two steps with one slope, that which bends less leads further down."""
    return float((at.g - run.objective.gradient(at.x - s)) @ s)


def _typical(values: Array) -> float:
    values = values[(values > 0) & (values < HUGE)]
    return float(np.exp(np.median(np.log(values)))) if len(values) else 0.0


def _with_rows(run: Run, at: Sample, scales: Array) -> Array:
    """A variable with no size of its own takes that at which it counts in its constraints."""
    blocks = [(at.J, at.c, run.constraints.lb, run.constraints.ub)] if run.constraints else []
    if run.problem.feasible is not None and "polyhedral" in run.capabilities:
        A, lb, ub, *_ = run.region.linear(at.x)
        blocks += [(A, A @ at.x, lb, ub)] if len(lb) else []
    if not blocks:
        return scales
    entries = abs(sparse.vstack([sparse.coo_array(block[0]) for block in blocks], "coo"))
    entries.eliminate_zeros()
    values, lb, ub = map(np.concatenate, list(zip(*blocks))[1:])
    gaps = np.nan_to_num(np.minimum(np.abs(values - lb), np.abs(values - ub)), posinf=0.0)
    n, found = len(scales), scales
    for _ in range(_SWEEPS):
        terms = entries.data * found[entries.col]
        largest = gaps.copy()
        np.maximum.at(largest, entries.row, terms)
        known = largest[entries.row] > 0
        columns, logs = entries.col[known], np.log(largest[entries.row] / entries.data)[known]
        counts = np.bincount(columns, minlength=n)
        suggested = np.where(counts, np.exp(np.bincount(columns, logs, n) / counts), 0.0)
        found = np.where(scales < _VOID * suggested, suggested, scales)
    return found
