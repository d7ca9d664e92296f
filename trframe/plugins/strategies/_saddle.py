"""Leaves a stationary point at which the objective curves downwards."""

import math
from collections.abc import Iterator

from ...core import LinearMap, Point, Run, Vector

_MAX_PRODUCTS = 200  # curvature that so many do not show is too slight to gain from
_MISS_PROBABILITY = 1e-3
_DEPTH = 10  # in units of gtol: deeper than a gradient that passes the test can push back
_LENGTHS, _SHORTER = 8, 4  # trials go down from the size of x to 1e-4 of it
_SPARE = 5  # iterations beyond twice the dimension, for round-off in a tiny problem


def downhill_trials(run: Run, point: Point) -> Iterator[tuple[Vector, float]]:
    """Ever nearer feasible points along negative curvature, with their predicted decrease."""
    backend, region = run.backend, run.region
    size = max(1.0, backend.norm_inf(point.x))
    if "tangent" in run.capabilities:
        face: LinearMap = region.tangent
    elif "face" in run.capabilities:
        # From just inside, the gradient pushes back only to the constraints that bind.
        inner = region.inside(point.x, _DEPTH * run.options.gtol)
        face = region.face(region.project(backend.subtract(inner, point.gradient)))
    else:
        face = backend.copy
    direction = _negative_curvature(run, point, face)
    if direction is None:
        return
    length = size / backend.norm_inf(direction)
    for _ in range(_LENGTHS):
        for t in (length, -length):
            x = region.project(backend.combine((1.0, point.x), (t, direction)))
            step = backend.subtract(x, point.x)
            slope, bend = backend.dot(point.reduced, step), run.curvature.quadratic(step) / 2
            if bend < 0 and slope < -bend / 2:
                yield x, -slope - bend
        length /= _SHORTER


def _negative_curvature(run: Run, point: Point, face: LinearMap) -> Vector | None:
    """Conjugate gradients from a random right-hand side.

    Until they meet negative curvature, the residual's part along a negative eigenvector
    cannot shrink. So a residual well below the usual size of that part rules one out.
    """
    backend, n = run.backend, run.backend.size(point.x)
    direction = residual = face(backend.random(point.x, 1))
    squared, largest = backend.dot(residual, residual), 0.0
    for _ in range(min(2 * n + _SPARE, _MAX_PRODUCTS)):
        if not squared > _MISS_PROBABILITY**2:
            break
        product = run.curvature.product(direction)
        bend, length = backend.dots((direction, product), (direction, direction))
        largest = max(largest, abs(bend) / length)
        shift = run.options.gtol + math.sqrt(run.objective.precision) * largest
        if bend + shift * length < 0:
            return direction
        if not bend + shift * length > 0:
            break
        t = squared / (bend + shift * length)
        residual = face(backend.combine((1.0, residual), (-t, product), (-t * shift, direction)))
        previous, squared = squared, backend.dot(residual, residual)
        direction = backend.combine((1.0, residual), (squared / previous, direction))
    return None
