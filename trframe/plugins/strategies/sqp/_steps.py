"""Steps on the quadratic model under the linearised constraints."""

import math
from dataclasses import dataclass

import numpy as np

from ...._numerics.algorithms.dual import nearest
from ...._numerics.linalg.vectors import dot, norm_inf
from ....core import LIMIT_MET, TINY, Array, Linear, Point, Problem, Run, Sample, Step, active_sides
from ....sets import Polyhedron
from .._given import Given
from ._face import Face
from ._normal_step import NormalStep

_NORMAL = 0.8  # the radius's share for a step that only approaches feasibility, as is customary


@dataclass(slots=True)
class Trial(Step):
    """`x` is the step itself, and `norm` its largest entry."""

    y: Array = None  # type: ignore[assignment]
    sides: Array = None  # type: ignore[assignment]
    left: float = 0.0
    """The violation that the linearised constraints keep, where the step cannot satisfy them."""


class Linearised:
    """Tries Newton's step on the last active set, and otherwise takes a composite one.

    That goes to the linearised constraints, or as near as the radius allows. From there the mix's
    subproblem solver minimises the model without losing what was gained. `low` and `high` are the
    limits on (s, Js), and `weights` scale the rows' violations.
    """

    def __init__(
        self,
        inner: Run,
        at: Sample,
        B: Array,
        limits: tuple[Array, Array],
        weights: Array,
        soft: Array,
    ) -> None:
        self.inner, self.at, self.B, self.n = inner, at, B, len(B)
        (self.low, self.high), self.weights, self.soft = limits, weights, soft
        self.is_direct = "dense-qp" in inner.capabilities
        self.has_failed = False
        """Whether `solve_dense` has failed on a quadratic program that has a solution."""
        self._newton: Trial | None = None
        self._normal: NormalStep | None = None

    def size(self, radius: float) -> float:
        """The curvature that matters within the radius."""
        return max(norm_inf(self.B.ravel()), norm_inf(self.at.g) / radius) or 1.0

    def guess(self, face: Face, radius: float) -> None:
        found = face.minimiser(self.B, self.at.g, self.at.J, self.low, self.high, self.size(radius))
        self._newton = found and self._trial(*found, face.sides)

    @property
    def normal(self) -> NormalStep:
        if self._normal is None:
            n, weights, soft = self.n, self.weights, self.soft
            lb, ub = self.low[n:] * weights, self.high[n:] * weights
            if not soft.all():  # linear rows hold up to round-off, which is forgiven
                lb = np.where(soft, lb, np.minimum(lb, 0.0))
                ub = np.where(soft, ub, np.maximum(ub, 0.0))
            limits = Linear(self.at.J * weights[:, None], lb, ub, self.low[:n], self.high[:n])
            self._normal = NormalStep(limits, soft)
        return self._normal

    def step(self, radius: float) -> Trial:
        if self._newton and self._newton.norm <= radius:
            return self._newton
        if self.is_direct and (trial := self._direct(radius)):
            return trial
        trial = self._composite(radius)
        self.has_failed |= self.is_direct and not trial.left
        return trial

    def _direct(self, radius: float) -> Trial | None:
        """The solution of the whole quadratic program, if the radius leaves it one."""
        n, low, high, J = self.n, self.low.copy(), self.high.copy(), self.at.J
        below, above = self.low[:n], self.high[:n]
        np.maximum(below, -radius, out=low[:n])
        np.minimum(above, radius, out=high[:n])
        if not (found := self.inner.mix.subproblem.solve_dense(self.B, self.at.g, J, low, high)):
            return None
        s, y = found[0], found[1][n:]
        sides = np.concatenate([np.subtract(s >= above, s <= below, dtype=float), np.sign(y)])
        np.putmask(sides, self.low == self.high, 1)
        return self._trial(s, y, sides.astype(int))

    def _composite(self, radius: float) -> Trial:
        reaching = self.normal.reaching(radius)
        v = self.normal.approaching(_NORMAL * radius) if reaching is None else reaching
        s, y = self._along(v, radius)
        n, (lb, ub) = self.n, (ends[self.n :] for ends in (self.low, self.high))
        of_bounds = active_sides(s, self.low[:n], self.high[:n], LIMIT_MET * norm_inf(s))
        of_rows = np.where((y > 0) & (ub < np.inf) | (lb == ub), 1, -1 * ((y < 0) & (lb > -np.inf)))
        trial = self._trial(s, y, np.concatenate([of_bounds, of_rows]))
        if reaching is None:
            trial.left = max(self.normal.violation(s), TINY)
            trial.norm = max(trial.norm, dot(v, v) ** 0.5 / _NORMAL)  # as the radius measures it
        return trial

    def _along(self, v: Array, radius: float) -> tuple[Array, Array]:
        """The subproblem solver's step from v, and the rows' multipliers."""
        inner, n, J, g = self.inner, self.n, self.at.J, self.at.g + self.B.dot(v)
        lb, ub, rows = self.low[n:], self.high[n:], J.dot(v)
        is_equal = lb == ub
        lb = np.where(is_equal, rows, np.minimum(lb, rows))
        ub = np.where(is_equal, rows, np.maximum(ub, rows))
        box = np.maximum(self.low[:n], -radius), np.minimum(self.high[:n], radius)
        polyhedron = Polyhedron._of(Linear(J, lb, ub, *box))
        inner.problem = Problem(v, math.fsum, True, feasible=polyhedron)
        inner.region = region = inner.mix.projector.start(inner)
        inner.curvature = Given(inner, self.B.dot, self.B)
        point = Point(v, 0.0, g, g, norm_inf(g) or TINY)
        inner.curvature.update(None, point)
        stepper = inner.mix.subproblem.start(inner)
        stepper.prepare(point)
        s = stepper.step(2 * radius * n**0.5).x  # the box binds first, in any norm
        y = region.suggested()
        return s, region.multipliers(s, self.at.g + self.B.dot(s)).rows if y is None else y

    def _trial(self, s: Array, y: Array, sides: Array) -> Trial:
        slope = dot(self.at.g, s)
        return Trial(s, -slope - dot(s, self.B.dot(s)) / 2, norm_inf(s), slope, 0.0, y, sides)

    def corrected(self, trial: Trial, low: Array, high: Array) -> Array | None:
        """The step with a second-order correction, given the limits at its end.

        What it has made active stays so. A correction that is not much shorter is no such thing.
        """
        ends = np.where(trial.sides > 0, high, low), np.where(trial.sides < 0, low, high)
        found = nearest(np.zeros(self.n), self.at.J, *ends)
        return trial.x + found[0] if found and norm_inf(found[0]) <= trial.norm / 2 else None
