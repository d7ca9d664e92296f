"""What the solvers on convex sets share: projected steps within the trust region."""

from abc import ABC
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from ..._numerics.algorithms.few_rows import penalised_projection
from ...core import HUGE, TINY, Array, Point, Step, Vector
from ._krylov import KrylovStepper

_OVER, _UNDER = 1e-12, 1e-3  # a step may exceed the radius by round-off, or fall a little short
_BRENT = {"xtol": TINY**3, "rtol": _UNDER / 10, "maxiter": 30, "disp": False}
_TRIALS = 60  # each at least halves the length, so it has then shrunk to round-off
_EXTRAPOLATION = 10  # the factor for a longer trial
_LEAST_MILD = 1e-8  # the share of the curvature that subtracting the penalty's leaves exact
_LONGER = 1.1  # what that must gain once it is projected
SUFFICIENT = 1e-2
"""The share of the slope's promise that a step must achieve, as in Lin and Moré (1999)."""


class Iterate(NamedTuple):
    """A feasible point x = point.x + s, with the model's value and gradient there."""

    x: Vector
    s: Vector
    value: float
    gradient: Vector


class ProjectedStepper(KrylovStepper, ABC):
    persistent = ("first_optimality", "length")
    _stiff: Array | None = None
    length = 0.0
    """The step length along the gradient that suited the curvature last seen."""

    def reset(self) -> None:
        self.length = 0.0

    def prepare(self, point: Point) -> None:
        super().prepare(point)
        rows, is_exact = (
            self.run.problem.stiff_rows,
            {"box", "second-order"} <= self.run.capabilities,
        )
        self._stiff = rows(point.x) if rows and is_exact else None

    def project(self, x: Vector, length: float, near: Vector) -> Vector:
        """The projection of x, which is the end of a gradient step of this length from `near`.

        A penalty ‖Wx‖² would cut such steps short, and costs no Hessian product. So it is left out
        of the step's length and put into the projection, as in a proximal gradient method.
        """
        if self._stiff is None or not length:
            return self.region.project(x)
        W, box = self._stiff * length**0.5, self.run.problem.feasible_set
        low, high = box.lower - near, box.upper - near
        try:
            s = penalised_projection(self.backend, x - near, W, np.zeros(len(W)), low, high)
        except np.linalg.LinAlgError:
            return self.region.project(x)
        return self.region.project(
            np.select([s <= low, s >= high], [box.lower, box.upper], near + s)
        )

    def mild(self, s: Vector, bend: float) -> float:
        """The curvature sᵀBs without the penalty that `project` takes care of."""
        if self._stiff is None:
            return bend
        stiff = float(np.sum((self._stiff @ s) ** 2))
        return max(bend - stiff, _LEAST_MILD * stiff) if bend > 0 else bend

    def within(
        self, direction: Vector, t: float, radius: float, length: float = 0.0, near: Vector = None
    ) -> tuple[Vector, Vector, float]:
        """x = P(point.x + t·direction), with t reduced until the step s to x fits the radius.

        For `project`, the gradient is taken at `near`, and has the factor `length` in `direction`.
        """
        backend, origin = self.backend, self.point.x
        best: tuple[Vector, Vector, float] | None = None

        def excess(part: float) -> float:
            nonlocal best
            if part == 0:
                return -1.0
            x = self.project(backend.combine((1.0, origin), (part, direction)), part * length, near)
            s = backend.subtract(x, origin)
            over = backend.norm(s) / radius - 1
            if over <= _OVER and (best is None or part > best[2]):
                best = x, s, part
            return 0.0 if -_UNDER < over <= _OVER else over

        if excess(t) > 0:
            # A projection shortens, so the first of these is inside the region.
            low = min(radius / backend.norm(direction), t / 2)
            if (over := excess(low)) > 0:  # only by the round-off of a step far shorter than x
                excess(low / 2)
            elif over < 0:
                brentq(excess, low, t, **_BRENT)
        return best or (origin, backend.combine((0.0, origin)), 0.0)

    def cauchy(self, radius: float, extrapolate: bool = False) -> Iterate:
        """A point on the projected gradient path that decreases the model enough."""
        backend, g = self.backend, self.point.reduced
        downhill = backend.combine((-1.0, g))
        t = self.length or radius / backend.norm(g)
        if "compact" in self.run.capabilities:
            t = 1 / self.curvature.scale
        best: Iterate | None = None
        for _ in range(_TRIALS):
            x, s, fitted = self.within(downhill, t, radius, 1.0, self.point.x)
            if best and backend.norm(s) < _LONGER * backend.norm(best.s):
                break
            Bs = self.curvature.product(s)
            slope, bend, squared = backend.dots((g, s), (s, Bs), (s, s))
            if best and slope + bend / 2 >= best.value:
                break
            self.length = (
                squared / self.mild(s, bend) if bend > 0 else min(_EXTRAPOLATION * fitted, HUGE)
            )
            if slope + bend / 2 <= SUFFICIENT * slope or squared == 0:
                best = Iterate(x, s, slope + bend / 2, backend.combine((1.0, g), (1.0, Bs)))
                if not (extrapolate and bend < -slope / 3):
                    break
                t = _EXTRAPOLATION * fitted
            else:
                t, extrapolate = min(fitted / 2, self.length), False
        return best or Iterate(self.point.x, backend.combine((0.0, g)), 0.0, g)

    def criticality(self, at: Iterate) -> float:
        return self.region.measure(at.x, at.gradient, self.point)[1]

    def finish(self, at: Iterate) -> Step:
        slope, squared = self.backend.dots((self.point.reduced, at.s), (at.s, at.s))
        return Step(at.x, -at.value, squared**0.5, slope)
