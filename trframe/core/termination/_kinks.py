"""Tells a kink from curvature and from noise, by second differences over three lengths."""

import numpy as np

from .._run import Run
from .._types import NOISE, LinearMap, Point, Vector
from ._entries import Entries
from ._evidence import scales

_STRIDE = 8  # between lengths: a second difference grows by it at a kink, or else by its square
_ALIKE = 2.0
_CLEAR = 10  # times the round-off


def is_kinked(run: Run, point: Point, start: Vector, finest: float, nearest: LinearMap) -> bool:
    """Whether the slope jumps within the part `finest` of each variable's size."""
    backend, objective, x = run.backend, run.objective, point.x
    entries = Entries(backend, x)
    xp = entries.xp
    sizes = scales(xp, entries.of(x), entries.of(start))
    sizes = xp.where(sizes > 0, sizes, xp.full_like(sizes, entries.largest(sizes) or 1.0))
    d = entries.vector(finest * _STRIDE**2 * sizes * entries.signs(0))
    for sign in (1.0, -1.0, 1.0):  # the line has to be feasible on both sides
        wanted = d
        d = backend.combine(
            (sign, backend.subtract(nearest(backend.combine((1.0, x), (sign, d))), x))
        )
    if backend.norm_inf(backend.subtract(d, wanted)) > NOISE * backend.norm_inf(x):
        return False
    blur = _CLEAR * (objective.precision * abs(point.value) + objective.noise)
    jumps = []
    for t in (_STRIDE**-2, 1 / _STRIDE, 1.0):
        ends = (nearest(backend.combine((1.0, x), (part, d))) for part in (t, -t))
        bend = abs(sum(map(objective.value, ends)) - 2 * point.value)
        if not blur < bend < np.inf:
            return False
        jumps.append(bend / t)
        if max(jumps) > _ALIKE * min(jumps):
            return False
    return True
