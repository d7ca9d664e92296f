"""The nearest point of a box on which equalities hold, by products with A and Aᵀ alone.

It is clip(z − Aᵀy) for the y that maximises a concave, piecewise quadratic dual. Conjugate
gradients, in Polak and Ribière's form, change the active bounds at each product, where Newton's
method would need a solve. Once those have settled, they are the linear method.
"""

from typing import Any, NamedTuple

from ..core import EPS, LinearMap, Vector, check_time
from ..core._scalars import Scalar, Scalars, scalars_for

_FLATTEST = 1e-3  # the least curvature, beside that without bounds
_WARIER = 8  # the factor by which that grows
# Round-off may keep the residual from its goal. Below this level, the goal rises little by little.
_NEAR_ROUNDOFF, _RELENTING = 1e-12, 1.02
_LOOKS = 8, 2.0
_PER_ROW, _FEWEST = 2, 500


class Nearest(NamedTuple):
    x: Vector
    y: Vector
    pull: Vector
    """Aᵀy."""
    is_done: bool


def nearest(
    backend: Any,
    rows: tuple[LinearMap, LinearMap, Vector],
    box: tuple[Vector, Vector],
    z: Vector,
    share: float,
) -> Nearest:
    """`rows` is (A, Aᵀ, b), of unit length. The residual is to be that `share` of the answer."""
    s, floor = scalars_for(backend, z), EPS ** (2 if share else 4)
    at = s.fused(_first)(rows, box, z, max(share, 2 * EPS) ** 2, floor)
    step, is_over = s.fused(_next), s.lookout(*_LOOKS)
    for count in range(_FEWEST + _PER_ROW * rows[2].shape[0]):
        check_time()
        if is_done := is_over(count, at.rr, at.goal):
            break
        at = step(rows, box, at)
    return Nearest(at.x, at.y, rows[1](at.y), is_done)


class _State(NamedTuple):
    """x = clip(z) has the residual r, and p is the next direction of y."""

    z: Vector
    x: Vector
    y: Vector
    r: Vector
    p: Vector
    xx: Scalar
    rr: Scalar
    pr: Scalar
    goal: Scalar
    floor: Scalar
    """The goal for an answer of zero."""
    squared_share: Scalar
    flattest: Scalar = _FLATTEST


def _first(
    s: Scalars, rows: Any, box: Any, z: Vector, squared_share: float, floor: float
) -> _State:
    (times, _, b), x = rows, s.clip(z, *box)
    xx, floor = s.dot(x, x), floor * s.dot(z, z)
    rr = s.short.dot(r := times(x) - b, r)
    return _State(z, x, 0.0 * b, r, r, xx, rr, rr, squared_share * xx + floor, floor, squared_share)


def _next(s: Scalars, rows: Any, box: Any, at: _State) -> _State:
    (times, transposed, b), short = rows, s.short
    w, slope = transposed(at.p), s.where(at.rr > at.goal, at.pr, 0.0)
    t, flattest = _length(s, (at.z, at.x, w), box, slope, at.flattest)
    x = s.clip(z := s.combine((1.0, at.z), (-t, w)), *box)
    xx, r = s.dot(x, x), times(x) - b
    y = short.combine((1.0, at.y), (t, at.p))
    rr, shared, along = (short.dot(r, v) for v in (r, at.r, at.p))
    ratio = s.larger(s.over(rr - shared, at.rr), 0.0)
    ratio = s.where(rr + ratio * along > 0, ratio, 0.0)
    p = short.combine((1.0, r), (ratio, at.p))
    relents = (rr < _NEAR_ROUNDOFF**2 * at.xx) & (rr > at.goal)
    squared_share = s.where(relents, _RELENTING * at.squared_share, at.squared_share)
    goals = squared_share * xx + at.floor, at.floor, squared_share
    return _State(z, x, y, r, p, xx, rr, short.dot(p, r), *goals, flattest)


def _length(
    s: Scalars,
    line: tuple[Vector, Vector, Vector],
    box: tuple[Vector, Vector],
    slope: Scalar,
    flattest: Scalar,
) -> tuple[Scalar, Scalar]:
    """A step along which the dual rises, and the least curvature to reckon with next time.

    It is Newton's, or a secant's where that passes the peak. If it would even lose, the curvature
    without bounds gives a safe one.
    """
    (z, x, w), steepest = line, s.dot(line[2], line[2])
    bend = s.larger(s.dot(s.free(z, *box) * w, w), flattest * steepest)
    t = s.where(bend > 0, s.over(slope, bend), 0.0)
    moved = s.clip(ahead := z - t * w, *box)
    d = x - moved
    fall, gain = s.dot(w, d), t * slope - s.dot(d, moved - ahead + d / 2)
    t = s.where(fall > slope, t * s.over(slope, fall), t)
    loses = (gain < 0) & (fall > slope)
    flattest = s.where(loses, _WARIER * s.over(bend, steepest), s.larger(flattest / 2, _FLATTEST))
    return s.where(loses, s.over(slope, steepest), t), flattest
