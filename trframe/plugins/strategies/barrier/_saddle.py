"""Leaves a KKT point at which the Lagrangian curves downwards along the constraints."""

import numpy as np

from ...._numerics.linalg.vectors import dot, norm_inf
from ....core import Array
from ._form import Iterate
from ._newton import Newton
from ._scaled import Scaled

_FLAT = 1e-6  # in scaled units, curvature that is no more negative is not worth a step
_TIGHTENINGS = 6  # they bring a first shift within a factor of three of the eigenvalue
_SWEEPS = 20  # of inverse iteration
_LENGTHS, _SHORTER = 8, 4  # trials go down from the size of x to 1e-4 of it
_SHARE = 0.1  # of the predicted decrease, which a trial has to achieve


def escape(scaled: Scaled, newton: Newton, it: Iterate, mu: float) -> Iterate | None:
    """A point further down, if there is one. `newton` holds the Hessian at this one."""
    form, n, zero = scaled.form, scaled.n, 0 * it.residual
    if not newton.factor(it, _FLAT) or not newton.shift:
        return None
    for _ in range(_TIGHTENINGS):  # each starts below the last shift
        before = newton.shift
        if not newton.factor(it, _FLAT) or newton.shift >= before:
            break
    d = scaled.run.backend.random(it.w, 1)
    for _ in range(_SWEEPS):
        pull, d = d, newton.solve(-d, zero).w
        # The shifted matrix takes d to `pull`, up to the constraints' normals.
        bend, size = dot(d, pull) / (dot(d, d) or 1.0) - newton.shift, norm_inf(d) or 1.0
        d = d / size
    bend *= dot(d, d)

    def lagrangian(point: Iterate, w: Array) -> float:
        """With the slacks of w, though the point's own have followed their rows inwards."""
        return scaled.value(point, mu) + dot(it.y, point.residual + (point.w - w)[n:])

    length, value = max(1.0, norm_inf(it.w[:n])), lagrangian(it, it.w)
    for _ in range(_LENGTHS if bend < -_FLAT else 0):
        for step in (length * d, -length * d):
            part = form.longest(it.distances, form.along(step), 1.0) / 2
            trial = scaled.iterate((w := it.w + part * step).copy())
            wanted = max(-_SHARE * bend * (part * length) ** 2 / 2, scaled.run.options.gtol)
            if value - lagrangian(trial, w) > wanted and scaled.differentiate(trial):
                trial.y, trial.z = it.y, np.maximum(it.z, mu / trial.distances)
                return trial
        length /= _SHORTER
    return None
