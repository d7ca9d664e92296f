"""Linear programs, by HiGHS's simplex method. Time limits and Ctrl-C cut it short."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...core import Array, Linear, Matrix, Stop
from ...core._interrupts import check_time, deferred_interrupts
from ..linalg.matrices import largest_in_rows, reciprocal, scaled

TOLERANCE = 1e-10
"""The tightest that HiGHS accepts."""
_OPTIONS = {
    "output_flag": False,
    "small_matrix_value": 1e-12,
    "large_matrix_value": np.inf,
    "infinite_cost": np.inf,
    "infinite_bound": np.inf,
}
_LOOSER = 1e-7  # its default, with which it may still succeed
_COSTS = 1.0, 1e5  # a range for the largest, since the tolerance on them is absolute
_DOWNHILL = 1e-7  # a ray's slope, relative to its terms


class Vertex(NamedTuple):
    """There, q + Aᵀy + normal = 0."""

    x: Array
    y: Array
    normal: Array


def simplex(q: Array, limits: Linear) -> Vertex | None:
    """A minimiser of qᵀx, or None if none was found."""
    import highspy

    A, lb, ub, lower, upper = limits
    rows, size = np.maximum(reciprocal(largest_in_rows(A)), 1.0), np.abs(q).max() or 1.0
    A, weight = sparse.csr_array(scaled(A, rows)), np.clip(size, *_COSTS) / size
    highs, none = highspy.Highs(), np.empty(0, np.int32)
    for name, value in _OPTIONS.items():
        highs.setOptionValue(name, value)
    highs.addCols(len(q), weight * q, lower, upper, 0, none, none, np.empty(0))
    highs.addRows(len(lb), rows * lb, rows * ub, A.nnz, A.indptr[:-1], A.indices, A.data)
    for tolerance in (TOLERANCE, _LOOSER):
        for side in ("primal", "dual"):
            highs.setOptionValue(f"{side}_feasibility_tolerance", tolerance)
        _run(highs)
        if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            found = highs.getSolution()
            y, normal = (np.array(dual) / -weight for dual in (found.row_dual, found.col_dual))
            return Vertex(np.clip(found.col_value, lower, upper), rows * y, normal)
    return None


def _run(highs: Any) -> None:
    """No exception may pass through its compiled code, so each waits until that has returned."""
    stops: list[Stop] = []

    def poll(event: Any) -> None:
        try:
            check_time()
        except Stop as stop:
            stops.append(stop)
        event.data_in.user_interrupt = bool(stops or interrupts)

    highs.cbSimplexInterrupt.subscribe(poll)
    with deferred_interrupts() as interrupts:
        highs.run()
    highs.cbSimplexInterrupt.unsubscribe(poll)
    if interrupts or stops:
        raise KeyboardInterrupt if interrupts else stops[0]


def has_ray(P: Matrix, q: Array, limits: Linear) -> bool:
    """Whether ½xᵀPx + qᵀx falls for ever along a feasible direction that has Pd = 0."""
    A, lb, ub, lower, upper = limits
    B, zero = sparse.vstack([sparse.csr_array(A), sparse.csr_array(P)], "csr"), 0 * q
    low, high = (np.append(np.where(np.isfinite(v), 0.0, v), zero) for v in (lb, ub))
    found = simplex(q, Linear(B, low, high, -1.0 * np.isinf(lower), 1.0 * np.isinf(upper)))
    if found is None:
        return False
    d = np.where(np.abs(found.x) > TOLERANCE**1.5, found.x, 0.0)
    excess = np.abs(B @ d - np.clip(B @ d, low, high))
    holds = (excess <= TOLERANCE * (abs(B) @ np.abs(d))).all()
    return bool(holds and q @ d < -_DOWNHILL * np.abs(q * d).sum())
