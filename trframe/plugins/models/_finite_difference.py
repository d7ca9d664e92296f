"""Hessian products from differences of gradients."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ...core import Curvature, Point, QuasiNewtonModel, Run, Vector, check_curvature

_ROOM = 30  # steps, since a projection may take back most of the way inside
_TRIES = 1.0, 0.75, 0.5, 0.25  # parts of the step, until the gradient does not fail


@dataclass(frozen=True)
class FiniteDifference(QuasiNewtonModel):
    """Newton's method without a Hessian: each product costs one gradient, at a feasible point."""

    name: ClassVar[str] = "finite-difference"

    def start(self, run: Run) -> Curvature:
        return _FiniteDifference(run)


class _FiniteDifference(Curvature):
    def update(self, old: Point | None, new: Point) -> None:
        self.point = new
        self._anchor: tuple[Vector, Vector] | None = None

    def product(self, v: Vector) -> Vector:
        backend, objective, region = self.backend, self.run.objective, self.run.region
        size, x = backend.norm_inf(v), self.point.x
        if size == 0:
            return backend.copy(v)
        precision = math.sqrt(objective.precision) if objective.estimator else objective.precision
        distance = math.sqrt(precision) * max(1.0, backend.norm_inf(x))
        flat = "tangent" in self.run.capabilities
        if self._anchor is None:
            # From a little way inside a set, there is room to step in every direction.
            anchor = x if flat else region.inside(x, _ROOM * distance)
            self._anchor = anchor, self.point.gradient if flat else objective.gradient(anchor)
        for h in (part * distance / size for part in _TRIES):
            sample = backend.combine((1.0, self._anchor[0]), (h, v))
            moved = objective.gradient(sample if flat else region.project(sample))
            product = backend.combine((1 / h, backend.subtract(moved, self._anchor[1])))
            if math.isfinite(largest := backend.norm_inf(product)):
                break
            self._anchor = x, self.point.gradient  # the failure may have been the anchor's
        check_curvature(largest)
        return product
