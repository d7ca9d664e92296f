"""The trust-region step of Byrd and Omojokun, from the mix's projector and subproblem solver."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...._numerics.linalg import matrices
from ....core import Affine, Array, Equalities, LinearMap, Point, Problem, Search, Step, Stepper
from .._given import Given
from ._form import Iterate
from ._line_search import with_multipliers
from ._newton import Direction
from ._scaled import Scaled

_NORMAL = 0.8  # the normal step's share of the radius (Waltz et al., 2006)
_FEASIBILITY = 0.1  # the violation's least share of the predicted decrease (the same)
_LOOSE = 1e-12  # the curvature given to a slack that is far from any limit
_FORCING = 1e-2  # the inner gtol over μ
_MAX_REJECTIONS = 30  # each at least halves the step
_CURVED = 0.1  # a step that leaves this much of the violation has met the constraints' curvature


class Composite(Stepper):
    """A step towards the linearised constraints, and then one along them.

    It works on u = dw/unit, where the barrier's curvature is at most one. The decrease that it
    predicts is that of the barrier function plus `penalty` times the residual's 2-norm.
    """

    def __init__(self, scaled: Scaled, it: Iterate, mu: float, times: LinearMap) -> None:
        run, form, n = scaled.run, scaled.form, scaled.n
        self.scaled, self.it, self.mu, self.backend, self.penalty = scaled, it, mu, run.backend, 0.0
        barrier = form.gather(it.z / it.distances)
        floor = np.append(np.maximum(np.abs(it.at.x), 1.0) ** -2.0, np.full(len(it.y), _LOOSE))
        self.unit = unit = form.free / np.sqrt(barrier + floor)
        J = matrices.scaled(matrices.as_sparse(it.at.J), scaled.rows, unit[:n])
        slacks = sparse.diags_array(-unit[n:], format="csr") if len(it.y) else None
        self.A = J if slacks is None else sparse.hstack([J, slacks], format="csr")
        self.g = unit * form.barrier_gradient(it.distances, mu, mu)
        self.g[:n] += unit[:n] * scaled.weight * it.at.g

        def product(u: Array) -> Array:
            whole = barrier * unit * u
            whole[:n] += scaled.weight * times(unit[:n] * u[:n])
            return unit * whole

        zero, rows = 0 * unit, Equalities(self.A, 0 * it.y) if len(it.y) else None
        problem = Problem(zero, math.fsum, True, feasible=rows)
        self.run = inner = run.inner(problem, replace(run.options, gtol=_FORCING * mu))
        inner.capabilities = run.capabilities - {"compact", "positive-definite"}
        inner.curvature = self.curvature = Given(run, product)
        inner.region = self.region = inner.mix.projector.start(inner)
        self.point, self.normal = Point(zero, 0.0, self.g, self.g, 1.0), self._towards(it.residual)
        self._bent, self._part = product(self.normal), math.nan
        self._tangential: Stepper | None = None

    def _towards(self, residual: Array) -> Array:
        """The shortest u with Au = −residual, or the nearest to that."""
        u = 0 * self.unit
        if len(residual):
            assert isinstance(self.region, Affine)
            space = self.region.space
            for _ in range(self.region.passes + 1):
                u = u - space.lift(space.scales * residual + space.forward(u))
        return u

    def step(self, radius: float) -> Step:
        length, residual = float(np.linalg.norm(self.normal)), self.it.residual
        part = min(1.0, _NORMAL * radius / length) if length else 0.0
        part *= self._room(2 * part * self.normal)  # half of the room is left for the rest
        left = math.sqrt(radius**2 - (part * length) ** 2)
        self.whole = part * self.normal + self._along(part, left)
        self.taken = part * (room := self._room(self.whole))
        u = room * self.whole
        slope, bend = float(self.g @ u), self.curvature.quadratic(u) / 2
        gain = max(float(np.linalg.norm(residual) - np.linalg.norm(residual + self.A @ u)), 0.0)
        if gain:
            self.penalty = max(self.penalty, (slope + max(bend, 0.0)) / ((1 - _FEASIBILITY) * gain))
        gain *= self.penalty
        return Step(u, gain - slope - bend, float(np.linalg.norm(u)), slope - gain)

    def _along(self, part: float, radius: float) -> Array:
        """The subproblem solver's step, from that part of the normal one."""
        zero = self.point.x
        if part != self._part:
            reduced, optimality = self.region.measure(zero, self.g + part * self._bent, None)
            self._part, self._tangential = part, None
            if 0 < optimality < math.inf:
                self.curvature.update(None, start := Point(zero, 0.0, reduced, reduced, optimality))
                self._tangential = self.run.mix.subproblem.start(self.run)
                self._tangential.prepare(start)
        return self._tangential.step(radius).x if self._tangential else zero

    def _room(self, u: Array) -> float:
        form = self.scaled.form
        return form.longest(self.it.distances, form.along(self.unit * u), self.mu)

    def search(self, search: Search) -> Iterate | None:
        """Try steps until the globalization accepts one."""
        it, mu, scaled = self.it, self.mu, self.scaled
        value = scaled.value(it, mu)
        noise = scaled.resolution(it, value)

        def tried(u: Array) -> tuple[Iterate, float]:
            trial = scaled.iterate(it.w + self.unit * u)
            gain = float(np.linalg.norm(it.residual) - np.linalg.norm(trial.residual))
            decrease = value - scaled.value(trial, mu) + self.penalty * gain
            return trial, decrease if decrease == decrease else -math.inf

        for _ in range(_MAX_REJECTIONS):
            step = search.propose(self)
            if not 0 < step.norm < math.inf:
                break
            trial, decrease = tried(u := step.x)
            is_poor = -math.inf < decrease < step.predicted_decrease / 2
            if is_poor and trial.violation > _CURVED * it.violation:
                u = u + self._towards(trial.residual - it.residual - self.A @ u)
                corrected = tried(self._room(u) * u)
                trial, decrease = corrected if corrected[1] > decrease else (trial, decrease)
            if max(abs(decrease), abs(step.predicted_decrease)) <= noise:
                decrease = step.predicted_decrease = noise
            if search.accept(step, decrease) and scaled.differentiate(trial):
                gradient = self.g + self.curvature.product(self.whole)
                dy = self.region.multipliers(self.point.x, gradient).rows - it.y
                direction = Direction(self.unit * self.whole, dy, 0.0)
                return with_multipliers(scaled, it, trial, direction, 1.0, mu, mu)
        search.reset()
        return None
