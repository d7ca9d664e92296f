"""The user's own second derivatives."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import check_symmetric, largest_entry, multiplier
from ..._numerics.linalg.quasidefinite import Hessian, StructuredOperator
from ...core import (
    Curvature,
    LinearMap,
    Matrix,
    Point,
    QuasiNewtonModel,
    Run,
    Vector,
    check_curvature,
    owned,
)

ASYMMETRY = 1e-4  # a Hessian from the user's own differences passes, and one triangle does not


@dataclass(frozen=True)
class Exact(QuasiNewtonModel):
    """The Hessian from `hess` (dense, sparse or an operator) or from `hessp`.

    `hess` is called once at each point that needs a step, and its result keeps its form.
    """

    name: ClassVar[str] = "exact"
    requires: ClassVar[frozenset[str]] = frozenset({"hessian"})
    provides: ClassVar[frozenset[str]] = frozenset({"second-order", "exact"})

    def start(self, run: Run) -> Curvature:
        return Evaluated(run)


class Evaluated(Curvature):
    _x: Vector = None
    _parts: Hessian | None = None
    _checked = False

    @property
    def by_products(self) -> bool:
        return self.run.problem.hess is None

    def update(self, old: Point | None, new: Point) -> None:
        self.point = new

    def product(self, v: Vector) -> Vector:
        if self.by_products:
            product = self.run.objective.hessian_product(self.point.x, v)
            check_curvature(self.backend.norm_inf(product))
            return product
        self._evaluate()
        return self._multiply(v)

    def explicit(self) -> Matrix | None:
        if self.by_products:
            return None
        self._evaluate()
        return self._H

    def structure(self) -> Hessian | None:
        """The sparse and the low-rank part, if `hess` gave them apart."""
        return self._parts if self.explicit() is None else None

    def hessian(self) -> Matrix:
        return self.run.objective.hessian(self.point.x)

    def _evaluate(self) -> None:
        if self._x is self.point.x:
            return
        objective, backend, x = self.run.objective, self.backend, self.point.x
        H = self.hessian()
        self._parts = H.parts if isinstance(H, StructuredOperator) else None
        host = "host" in self.run.capabilities
        if host and not hasattr(H, "matvec"):
            H = owned(H) if sparse.issparse(H) else np.array(H, float, ndmin=2)
        if host and H.shape != (len(x), len(x)):
            raise ValueError(f"hess returned the shape {H.shape}, but x0 has {len(x)} entries.")
        self._x, self._H = x, H if host and not hasattr(H, "matvec") else None

        def through_operator(v: Vector) -> Vector:
            objective.check_time()
            product = backend.vector(objective.call(H.__matmul__, backend.copy(v)), x)
            check_curvature(backend.norm_inf(product))
            return product

        self._multiply: LinearMap = through_operator
        if self._H is not None:
            check_curvature(largest_entry(H))
            if not self._checked:
                check_symmetric(H, "The matrix that hess returned", ASYMMETRY)
            self._checked, self._multiply = True, multiplier(H)
