"""A problem's functions at a solution, measured anew and as accurately as they allow."""

from copy import deepcopy
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...backends import NumpyBackend
from ...core import (
    EPS,
    NOISE,
    TINY,
    Array,
    Constraints,
    LinearMap,
    Matrix,
    Options,
    Problem,
    transposed_product,
)
from ...core._names import warn_caller
from ...core._objective import Estimator
from ...core._simulation import objective_for
from ..derivatives.differences import Differences
from ..derivatives.lagrangian import Lagrangian
from ..derivatives.second_differences import hessian_from_values
from ..linalg.matrices import dense, explicit

DENSE = 2000
"""Up to this many variables, a matrix with a row and a column for each may be dense."""
_SAME = 1e-6  # the relative change of f that may be round-off or noise
_SEEN = 1e-3  # the square root of a row's size, over the largest, below which it may be noise
_DOUBTFUL = 1e-3  # a relative gap between two estimates of a Hessian that the user hears of


def warn_if_doubtful(gap: float) -> None:
    if not gap <= _DOUBTFUL:
        warn_caller(
            f"Second derivatives by differences are inaccurate: two estimates disagree by {gap:.0e}"
            ". The functions are noisy, in single precision, or not smooth at x."
        )


def _asymmetry(H: Array) -> float:
    sizes = np.sqrt(np.abs(H).max(axis=1))
    is_seen = sizes > _SEEN * sizes.max()
    gaps = (np.abs(H - H.T) / np.outer(sizes, sizes))[np.ix_(is_seen, is_seen)]
    return gaps.max(initial=0.0)


class Measured(Lagrangian):
    """`v` has the multipliers of each of the problem's constraints, or None where it has none."""

    def __init__(self, problem: Problem, box: tuple[Array, Array], x: Array, v: list[Any]) -> None:
        objective = objective_for(problem, NumpyBackend(), Options())
        constraints = Constraints._beside(problem.constraints, objective)
        super().__init__(objective, constraints)
        if objective.estimator:
            objective.estimator = estimator = deepcopy(objective.estimator)
            while estimator.refine():
                pass
        for jac in (objective.estimator, *(getattr(c, "jac", None) for c in problem.constraints)):
            if isinstance(jac, Estimator):
                jac.take_sizes_from(problem.x0)
        self.x, self.box, self.has_hessians = x, box, "hessian" in problem.provides
        self.reach = box
        """The bounds on differences. They are wider than `box` where that ties x to p."""
        jacobians = problem.jac, *(getattr(part, "jac", None) for part in problem.constraints)
        self.has_gradients = not any(isinstance(jac, Estimator) for jac in jacobians)
        (self.f, self.g), self.c = objective.both(x), constraints.values(x)
        self.J, pieces = constraints.jacobian(x), zip(v, constraints.split(self.c))
        self.y = np.concatenate([[], *(0 * c if y is None else y for y, c in pieces)])
        self.reduced = self.g + transposed_product(self.J, self.y)
        """The Lagrangian's gradient."""

    def has_value(self, value: float, terms: float = 0.0) -> bool:
        """Whether the objective is what it was in the run, which may have summed other terms."""
        noise = 100 * self.objective.noise + NOISE * abs(terms) + EPS**2
        return abs(self.f - value) <= _SAME * abs(value) + noise

    def gradient(self, x: Array) -> Array:
        self.constraints.values(x)  # differences start from them
        return super().gradient(x)

    def matrices(self) -> list[Matrix]:
        """Return the matrices whose sum is the Lagrangian's Hessian."""
        x, n = self.x, len(self.x)
        if self.has_hessians:
            return list(map(explicit, self.terms(x)))
        if n > DENSE:
            H = explicit(LinearOperator((n, n), self.product(x), dtype=float))
        else:
            differences = Differences("3-point", self.reach)
            differences.take_sizes_from(self.objective.problem.x0)
            differences.refine()
            units = differences.sizes(x)  # before any step has been shortened
            H = differences(lambda xs: np.array(list(map(self.gradient, xs))), x, self.gradient(x))
            H = np.where(differences.unmeasured, H.T, H)  # a fixed variable has only its row
            self._confirm(H, units)
        return [(H + H.T) / 2]

    def dense_hessian(self, is_free: Array) -> Array:
        """Return the Lagrangian's Hessian, of which only the free variables' part need be right."""
        estimator, x = self.objective.estimator, self.x
        if self.has_hessians or not isinstance(estimator, Differences) or estimator.is_exact:
            return reduce(add, map(dense, self.matrices()))
        terms = abs(self.f) + np.abs(self.y) @ (np.abs(self.c) + abs(self.J) @ np.abs(x))
        noise = self.objective.precision * terms + self.objective.noise + TINY**3
        H, gap = hessian_from_values(self.value, x, estimator.sizes(x), self.reach, noise, is_free)
        warn_if_doubtful(gap)
        return H

    def _confirm(self, H: Array, units: Array) -> None:
        """Each entry off the diagonal has been measured in two ways, which have to agree.

        Small rows may be noise. Which those are depends on the units of x, so both the user's and
        the variables' own sizes are tried.
        """
        warn_if_doubtful(max(map(_asymmetry, (H, H * units * units[:, None]))))

    def product(self, x: Array) -> LinearMap:
        """Return the product with the Lagrangian's Hessian at x."""
        if self.has_hessians:
            terms = self.terms(x)
            return lambda v: sum(H @ v for H in terms)
        return lambda v: self._by_differences(x, v.ravel())

    def _by_differences(self, x: Array, v: Array) -> Array:
        """Central ones, or one-sided ones of the same order next to a bound."""
        moving, t = v != 0, EPS ** (1 / 3) * (np.abs(x).max() or 1.0) / (np.abs(v).max() or 1.0)
        ends = [(bound - x)[moving] / v[moving] for bound in self.reach]
        back, forth = np.minimum(*ends).max(initial=-np.inf), np.maximum(*ends).min(initial=np.inf)
        if min(-back, forth) >= t:
            return (self.gradient(x + t * v) - self.gradient(x - t * v)) / (2 * t)
        if not (t := min(t, forth / 2) if forth > -back else max(-t, back / 2)):
            return 0 * x
        here, near, far = (self.gradient(x + k * t * v) for k in range(3))
        return (4 * near - 3 * here - far) / (2 * t)
