"""The step on the convex model, moved onto an estimate of the curved constraints."""

from typing import TYPE_CHECKING

import numpy as np

from ...._numerics.linalg.matrices import diagonal_matrix, scaled
from ...._numerics.linalg.quasidefinite import Hessian
from ...._numerics.linalg.vectors import dot
from ....core import ROW_ERROR, Array, Linear, Step, Stepper
from ...subproblems._as_hessian import as_hessian
from ._course import leaves_a_row_violated

if TYPE_CHECKING:
    from ._safeguarded import SafeguardedCourse

MOVE = 0.5
"""The first radius, and the most that a positive variable falls in a step, divided by its size."""
_CORRECTIONS = 2  # Newton steps onto the estimated constraints
_MET = 0.05  # the share of a row's estimated bend that is not worth another of those
_MARGIN = 1.2  # on an inequality's estimated curvature, so that the step ends inside it


class CorrectedSteps(Stepper):
    """The radius limits each variable's move, relative to its size.

    Row i is estimated as cᵢ + Jᵢs + bendsᵢ·Σⱼ|Jᵢⱼ|sⱼ²/sizeⱼ, which for a sum of reciprocals is
    right to second order with bendsᵢ = 1.
    """

    y: Array
    """The multipliers of the latest step."""
    is_restoring: bool
    """Whether it leaves a linearised constraint violated."""

    def __init__(self, course: "SafeguardedCourse") -> None:
        self.course, self.backend, self.point = course, course.backend, course.point
        self.H = as_hessian(course.model.curvature, course.run.capabilities)
        self.sizes, self.penalties = course.sizes.at(course.at.x), course.penalties()

    def step(self, radius: float) -> Step:
        course, at, sizes = self.course, self.course.at, self.sizes
        radius = min(float(radius), course.longest_move())
        backend, up = self.backend, radius * sizes
        down = course.xp.where(course.sizes.is_positive, MOVE * sizes, up) if radius > MOVE else up
        limits = course.limits(down, up)
        s, self.y = course.solve(self.H, at.g, limits, self.penalties, course.y)
        self._change, self.is_restoring = at.J @ s, leaves_a_row_violated(self.y, self.penalties)
        slope, bend = backend.dots((at.g, s), (s, self.H @ s))
        self._length = length = backend.norm_inf(s / sizes)
        if course.bends.any() and not self.is_restoring:
            corrected = self._corrected(s, limits)
            s = corrected if backend.norm_inf((corrected - s) / sizes) <= length else s
        return Step(course.end_of(s), -slope - bend / 2, length, slope)

    def rows(self, step: Step) -> Array:
        """The linearised constraints after the latest step, or after a line search's part of it."""
        return self.course.at.c + self._change * (step.norm / self._length if step.norm else 0.0)

    def penalty(self, c: Array) -> float:
        """What the subproblem charges for these values of the constraints."""
        return dot(self.penalties, np.abs(self.course.constraints.violations(c)))

    def _corrected(self, s: Array, limits: Linear) -> Array:
        """Project the step in the norm of the model's diagonal. Limits that it has met stay met."""
        course, y, (J, lb, ub, low, high) = self.course, self.y, limits
        outwards = 1.0 * np.isinf(lb) - np.isinf(ub)
        bends = course.bends * _MARGIN ** (outwards * np.sign(course.bends))
        lb, ub = np.where(y > 0, ub, lb), np.where(y < 0, lb, ub)
        is_free = (s > course.lower - course.at.x) & (s < course.upper - course.at.x)
        free = course.xp.astype(is_free, s.dtype)
        noise = ROW_ERROR * (course.terms + course.changes)
        metric = Hessian(diagonal_matrix(self.backend, self.H.S.diagonal()))
        for count in range(_CORRECTIONS):
            bent = bends * (course.magnitudes @ (s * (relative := s / self.sizes)))
            rows = J @ s + bent
            if count and (np.maximum(lb - rows, rows - ub) <= _MET * np.abs(bent) + noise).all():
                break
            slopes = scaled(course.magnitudes, 2 * bends, relative)
            slopes += J
            near = Linear(slopes, lb - rows, ub - rows, free * (low - s), free * (high - s))
            move, pushes = course.solve(metric, 0 * s, near, self.penalties, 0 * y)
            if leaves_a_row_violated(pushes, self.penalties):
                break
            s = s + move
        return s
