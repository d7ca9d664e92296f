"""Any model, applied to the Lagrangian."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ..._numerics.derivatives.lagrangian import Lagrangian
from ..._numerics.linalg.matrices import check_symmetric, dense, is_finite, largest_entry
from ...core import (
    Array,
    Matrix,
    Point,
    Problem,
    Run,
    Sample,
    check_curvature,
    transposed_product,
)
from ..models._exact import ASYMMETRY


class _WithSecant(Lagrangian):
    step: tuple[Sample, Sample]

    def secant(self, *points: Point) -> Array:
        """The change over `step` of the gradient of the terms that have no second derivatives."""
        (old, new), problem = self.step, self.objective.problem
        unknown = self.y * self.constraints.lacks_hessian
        change = transposed_product(new.J, unknown) - transposed_product(old.J, unknown)
        return change if problem.hess or problem.hessp else change + new.g - old.g


class LagrangianModel:
    """The mix's model of ∇²f + Σ yᵢ∇²cᵢ, in the user's units."""

    def __init__(self, run: Run) -> None:
        self.run, self.function = run, (function := _WithSecant(run.objective, run.constraints))
        derivatives = function.gradient, function.hessian
        problem = Problem(
            run.problem.x0,
            function.value,
            *derivatives,
            feasible=run.problem.feasible,
            secant=function.secant,
            inner_product=run.problem.inner_product,
        )
        inner = run.inner(problem)
        # Steps leave the bounds' face and the constraints' tangent space alike.
        inner.region, inner.capabilities = run.region, run.capabilities - {"tangent", "face"}
        inner.objective.precision = run.objective.precision
        self.curvature = run.mix.model.start(inner)
        self.is_exact = "exact" in run.capabilities
        self._symmetric = False

    def move(
        self, old: Sample | None, new: Sample, y: Any, gradient: Array, terms: Array | None = None
    ) -> None:
        """To `new`, where the Lagrangian has this gradient. Both ends of a secant have this y."""
        self.function.y, model, backend = y, self.curvature, self.run.backend
        point = Point(new.x, new.f, gradient, gradient, backend.norm_inf(gradient), terms=terms)
        if old is None or self.is_exact:
            return model.update(None, point)
        self.function.step, earlier = (old, new), old.g + transposed_product(old.J, y)
        model.update(Point(old.x, old.f, earlier, earlier, 1.0), point)
        # The usual yᵀy/sᵀy is inflated by the change across the constraints: take ‖y‖/‖s‖.
        s, change = new.x - old.x, gradient - earlier
        sy, ss, yy = backend.dots((s, change), (s, s), (change, change))
        if sy > 0 and ss:  # the square may underflow
            model.limit_scale((yy / ss) ** 0.5)

    def restore(self, point: Point) -> Sample:
        """Move to a checkpoint's point, and return the functions there."""
        constraints, x = self.run.constraints, point.x
        at = Sample(x, point.value, constraints.values(x), point.gradient, constraints.jacobian(x))
        self.move(None, at, point.y, point.reduced)
        return at

    def pattern(self, x: Array) -> list[Matrix]:
        """Matrices with the places that later `terms` will fill, as far as those are known."""
        if not (self.is_exact and self.run.problem.hess):
            return []
        self.function.y = np.ones(len(self.run.constraints.lb))
        terms = self.function.terms(x)
        return [H for H in terms if not isinstance(H, LinearOperator) and is_finite(H)]

    def terms(self) -> tuple[list[Matrix], tuple[Array, Array] | None] | None:
        """Matrices and a pair (W, C), whose sum with WᵀCW is the model. None for products alone."""
        model: Any = self.curvature
        n = len(model.point.x)
        if self.is_exact and self.run.problem.hess:  # adding sparse matrices up would be slow
            terms = self.function.terms(model.point.x)
            if any(isinstance(H, LinearOperator) for H in terms):
                return None
            check_curvature(sum(map(largest_entry, terms)))
            self._check_symmetry(terms)
            return terms, None
        if {"compact", "positive-definite"} <= self.run.mix.model.provides_for(self.run.problem):
            low_rank = (model.block[: model.rows], model.middle()) if model.rows else None
            return [model.scale * sparse.eye_array(n, format="csr")], low_rank
        if not self.is_exact and (parts := model.structure()):
            return [parts[0]], None if parts[1] is None else parts[1:]
        return None if (H := model.explicit()) is None else ([H], None)

    def matrix(self) -> Array:
        """The model as a dense matrix."""
        if not (self.is_exact and self.run.problem.hess):
            return dense(self.curvature.matrix())
        B = reduce(add, map(dense, self.function.terms(self.curvature.point.x)))
        check_curvature(largest_entry(B))
        self._check_symmetry([B])
        return B.astype(float, copy=False)

    def _check_symmetry(self, terms: list[Matrix]) -> None:
        """Until the constraints' terms have had a weight."""
        if not self._symmetric:
            for H in terms:
                check_symmetric(H, "The matrix that hess returned", ASYMMETRY)
            self._symmetric = bool(self.function.y.any() or self.run.constraints.is_linear.all())
