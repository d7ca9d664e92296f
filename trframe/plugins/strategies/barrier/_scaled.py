"""The user's functions, as the interior method sees them."""

import math
from typing import Any

import numpy as np
from scipy import sparse

from ...._numerics.linalg.matrices import is_finite, largest_in_rows
from ....core import (
    Array,
    Point,
    Run,
    Sample,
    State,
    complementarity,
    feasibility,
    transposed_product,
)
from ._form import Form, Iterate

_LEAST = 1.0  # gradients at the start are scaled up to this, but no row is
_MOST = 100.0  # and down to this, as in IPOPT
_FURTHEST = 1e6  # the objective's largest factor, as its gradient may be small by chance


class Scaled(State):
    """The objective times `weight`, and the constraints times `rows`, less their `offset`."""

    persistent = ("weight", "rows", "offset", "relaxation")
    form: Form
    relaxation: Any = 0.0
    """A further offset, which `Relaxation` sets."""

    def __init__(self, run: Run) -> None:
        self.run, self.n = run, len(run.problem.x0)
        *_, self.lower, self.upper = run.region.linear(run.problem.x0)

    def choose_units(self, at: Sample) -> None:
        free = self.lower < self.upper
        steepness, sizes = np.abs(at.g[free]).max(initial=0.0), largest_in_rows(at.J)
        if len(own := np.flatnonzero(self.defines_objective(at))):
            rows, columns, _ = sparse.find(at.J[:, own])
            slopes = np.abs(at.g[own[columns]]) * sizes[rows]  # the slopes of f itself
            steepness = max(steepness, slopes.max(initial=0.0))
        self.weight = float(_factors(steepness, _FURTHEST))
        self.rows, self.offset = _factors(sizes, 1.0), np.zeros(len(at.c))
        self.relaxation = 0.0
        self.make_form()

    def defines_objective(self, at: Sample) -> Array:
        """Marks each t of "minimise t with t = f(x)": a free variable with one entry in J, of ±1.

        Models from GAMS have that form. The row then holds the objective's slopes and curvature.
        """
        if isinstance(at.J, np.ndarray):
            counts, sums = np.count_nonzero(at.J, axis=0), at.J.sum(axis=0)
        else:
            counts, sums = (np.bincount(at.J.indices, w, self.n) for w in (None, at.J.data))
        is_free = np.isinf(self.lower) & np.isinf(self.upper)
        return (counts == 1) & (np.abs(sums) == 1) & (at.g != 0) & is_free

    def make_form(self) -> None:
        constraints = self.run.constraints
        ends = (self.lower, constraints.lb), (self.upper, constraints.ub)
        lower, upper = (np.append(of_x, self.rows * of_c) for of_x, of_c in ends)
        self.form = Form(lower, upper, self.n)
        # A slack with one limit may be moved away from it for free, to where its row is.
        curved = ~constraints.is_linear
        up, down = (
            np.flatnonzero(curved & np.isinf(far) & np.isfinite(near))
            for near, far in ((constraints.lb, constraints.ub), (constraints.ub, constraints.lb))
        )
        self._lone = [pair for pair in ((up, np.fmax), (down, np.fmin)) if len(pair[0])]

    def iterate(self, w: Array, at: Sample | None = None) -> Iterate:
        """The values at w, which is ours to write into."""
        w = self.form.clipped(w)
        if at is None:
            x = w[: self.n].copy()
            at = Sample(x, self.run.objective.value(x), self.run.constraints.values(x))
        c, s = self.rows * at.c - (self.offset + self.relaxation), w[self.n :]
        for which, further in self._lone:
            s[which] = further(s[which], c[which])
        return Iterate(w, self.form.distances(w), c - s, self.weight * at.f, at)

    def differentiate(self, it: Iterate) -> bool:
        """Add the first derivatives, and tell whether they are finite."""
        at = it.at
        at.g, at.J = self.run.objective.gradient(at.x), self.run.constraints.jacobian(at.x)
        return is_finite(at.g) and is_finite(at.J)

    def value(self, it: Iterate, mu: float) -> float:
        """The barrier function, which is infinite where anything is not finite."""
        value = it.f + mu * self.form.barrier(it.distances)
        return value if math.isfinite(value + it.violation) else math.inf

    def resolution(self, it: Iterate, value: float) -> float:
        """The smallest change of the barrier function that is not round-off."""
        return self.weight * self.run.objective.resolution((abs(it.f) + abs(value)) / self.weight)

    def dual(self, it: Iterate, point: Point) -> Array:
        """The gradient in w of the Lagrangian, without the limits' terms."""
        return np.concatenate([self.weight * point.reduced, -it.y])

    def point(self, it: Iterate) -> Point:
        """The iterate in the user's terms, measured as the certificate will."""
        run, at, y = self.run, it.at, it.y * self.rows / self.weight
        gradient = at.g + transposed_product(at.J, y)
        optimality = run.region.measure(at.x, gradient, None)[1]
        optimality = max(optimality, complementarity(run, at, y))
        return Point(at.x, at.f, at.g, gradient, optimality, y, *feasibility(run, at))


def _factors(sizes: Array, furthest: float) -> Array:
    sizes = np.where(sizes > 0, sizes, 1.0)
    return np.minimum(np.clip(sizes, _LEAST, _MOST) / sizes, furthest)
