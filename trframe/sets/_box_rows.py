"""Equalities with bounds, where no matrix can be factorized: on a device, or over MPI ranks."""

import math
from typing import Any

import numpy as np

from ..backends._rows import unit_rows
from ..core import Infeasible, Point, Region, Status, Stop, Vector
from ..core._affine import rows_hold
from ..core._types import GradientSplit, Linear, LinearMap, Multipliers
from ._base import placed
from ._dual_ascent import Nearest, nearest

_ON_THE_WAY = 1e-3  # a projection's relative residual, for the optimality of an iterate
_CERTAIN = 1e-6  # for a certificate
_ON_FACE = 1e-10  # for a step on a face
_FAR = 1e8  # times the size of x: a proof of infeasibility takes a missing bound to lie there
_INVOLVED, _RUNNING, _ROUNDS = 1e-6, 1e-2, 20


class BoxRows(Region):
    backend: Any
    persistent = ("is_nonempty",)

    def __init__(self, backend: Any, like: Vector, limits: Linear, ctol: float) -> None:
        super().__init__(backend)
        self.short, self.ctol = backend.row_backend, ctol
        self.lower, self.upper = placed(backend, like, lower=limits.lower, upper=limits.upper)
        scales, _, self.times, self.transposed = unit_rows(backend, limits.A, like)
        self.scales, self.b = (backend.upload(scales * v, like) for v in (1, limits.lb))
        self.limits, self.is_nonempty = limits._replace(lower=self.lower, upper=self.upper), False
        self._certified: tuple[Vector, Vector, Any] = None, None, None

    def project(self, x: Vector) -> Vector:
        found = self._nearest(x, self.b, (self.lower, self.upper), 0.0)
        if not (self.is_nonempty or self.contains(found.x, self.ctol)):
            raise Stop(
                Status.NOT_FOUND, "The rows are too ill-conditioned: use the backend 'numpy'."
            )
        self.is_nonempty = True
        return found.x

    def _nearest(self, z: Vector, b: Vector, box: tuple[Vector, Vector], share: float) -> Nearest:
        self.projections += 1
        y, pull = 0.0 * b, 0.0 * z
        for _ in range(_ROUNDS):
            found = nearest(self.backend, (self.times, self.transposed, b), box, z - pull, share)
            y, pull = y + found.y, pull + found.pull
            if found.is_done:
                break
            if not self.is_nonempty and b is self.b:
                self._refute(found)
        return found._replace(y=y, pull=pull)

    def _refute(self, found: Nearest) -> None:
        """Raise if y, or the residual that stays, combines the rows to one that no x can meet."""
        backend, xp = self.backend, self.backend.namespace(found.x)
        far = xp.full_like(found.x, _FAR * max(backend.norm_inf(found.x), 1.0))
        # With a missing bound the proof has to be exact, so the part of y that stays small goes.
        is_large = abs(found.y) > _RUNNING * self.short.norm_inf(found.y)
        for y in (self.times(found.x) - self.b, found.y, xp.where(is_large, found.y, 0.0 * self.b)):
            row = self.transposed(y)
            ends = backend.clip(xp.where(row > 0, -far, far), self.lower, self.upper)
            if backend.dot(row, ends) - self.short.dot(y, self.b) > self.ctol * self.short.norm(y):
                least = _INVOLVED * self.short.norm_inf(y)
                rows, bounds = (np.flatnonzero(abs(backend.to_host(v)) > least) for v in (y, row))
                raise Infeasible(rows, bounds, found.x)

    def _step(self, x: Vector, gradient: Vector, share: float) -> Nearest:
        """P(x − gradient) − x. However inexact y is, this is the KKT residual that it leaves."""
        return self._nearest(-gradient, 0.0 * self.b, (self.lower - x, self.upper - x), share)

    def _certificate(self, x: Vector, gradient: Vector) -> Nearest:
        if not (x is self._certified[0] and gradient is self._certified[1]):
            self._certified = x, gradient, self._step(x, gradient, _CERTAIN)
        return self._certified[2]

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        """The reduced gradient has the rows' terms in it, so projections along it start well."""
        backend = self.backend
        if near is None:
            found = self._certificate(x, gradient)
        else:
            moved = backend.combine((1.0, gradient), (-1.0, near.gradient), (1.0, near.reduced))
            old, new = backend.dots((gradient, gradient), (moved, moved))
            found = self._step(x, gradient := moved if new < old else gradient, _ON_THE_WAY)
        reduced = gradient + found.pull
        return reduced, backend.box_optimality(x, reduced, self.lower, self.upper)

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        found = self._certificate(x, gradient)
        return Multipliers(found.y * self.scales, -gradient - found.pull - found.x)

    def split_gradient(self, x: Vector, gradient: Vector) -> GradientSplit:
        pull = self._certificate(x, gradient).pull
        return GradientSplit(gradient + pull, pull, (self.lower, self.upper))

    def face(self, x: Vector) -> LinearMap:
        xp, zero = self.backend.namespace(x), 0.0 * x
        room = xp.where((x > self.lower) & (x < self.upper), xp.full_like(x, math.inf), zero)
        return lambda v: self._nearest(v, 0.0 * self.b, (-room, room), _ON_FACE).x

    def linear(self, x: Vector) -> Linear:
        return self.limits

    def violation(self, x: Vector) -> float:
        outside = self.backend.norm_inf(self.backend.clip(x, self.lower, self.upper) - x)
        return max(self.short.norm_inf((self.times(x) - self.b) / self.scales), outside)

    def contains(self, x: Vector, tolerance: float) -> bool:
        backend, excess = self.backend, abs(self.times(x) - self.b) - tolerance * self.scales
        is_inside = backend.norm_inf(backend.clip(x, self.lower, self.upper) - x) <= tolerance
        return is_inside and rows_hold(backend, self.short, x, excess)

    def restore(self, x: Vector, tolerance: float) -> Vector:
        return x if self.contains(x, tolerance / 10) else self.project(x)
