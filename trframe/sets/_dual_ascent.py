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
    (times, transposed, b), short = rows, backend.row_backend
    s, short_dot = scalars_for(backend, z), scalars_for(short, z).dot
    x, y, is_over = backend.clip(z, *box), 0.0 * b, s.lookout(*_LOOKS)
    p = r = times(x) - b
    rr, squared_share, flattest = short_dot(r, r), max(share, 2 * EPS) ** 2, _FLATTEST
    floor = EPS ** (2 if share else 4) * s.dot(z, z)  # for an answer of zero
    for count in range(_FEWEST + _PER_ROW * b.shape[0]):
        check_time()
        xx = s.dot(x, x)
        if is_over(count, rr, goal := squared_share * xx + floor):
            return Nearest(x, y, transposed(y), True)
        w, slope = transposed(p), s.where(rr > goal, short_dot(p, r), 0.0)
        t, flattest = _length(backend, s, (z, x, w), box, slope, flattest)
        z, y = backend.combine((1.0, z), (-t, w)), short.combine((1.0, y), (t, p))
        x, old, previous = backend.clip(z, *box), r, rr
        rr = short_dot(r := times(x) - b, r)
        ratio = s.larger(s.over(rr - short_dot(r, old), previous), 0.0)
        ratio = s.where(rr + ratio * short_dot(p, r) > 0, ratio, 0.0)
        p = short.combine((1.0, r), (ratio, p))
        relents = (rr < _NEAR_ROUNDOFF**2 * xx) & (rr > goal)
        squared_share = s.where(relents, _RELENTING * squared_share, squared_share)
    return Nearest(x, y, transposed(y), False)


def _length(
    backend: Any,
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
    bend = s.larger(s.dot(backend.free(z, *box) * w, w), flattest * steepest)
    t = s.where(bend > 0, s.over(slope, bend), 0.0)
    moved = backend.clip(ahead := z - t * w, *box)
    d = x - moved
    fall, gain = s.dot(w, d), t * slope - s.dot(d, moved - ahead + d / 2)
    t = s.where(fall > slope, t * s.over(slope, fall), t)
    loses = (gain < 0) & (fall > slope)
    flattest = s.where(loses, _WARIER * s.over(bend, steepest), s.larger(flattest / 2, _FLATTEST))
    return s.where(loses, s.over(slope, steepest), t), flattest
