"""The trust-region subproblem as a problem of its own, with a check of the solution."""

import math
from typing import NamedTuple

import numpy as np

from ...core import EPS, Array, Matrix, Status, Stop, check_curvature
from ...core._ownership import is_unshared
from ..linalg.matrices import check_symmetric, dense, largest_entry, multiplier
from .eigen import DENSE_LIMIT, ArnoldiEigen, DenseEigen
from .gltr import Gltr, Solution
from .lanczos import Pencil
from .metric import Metric
from .steihaug import iteration_limit, truncated_cg

FEW = 200
"""Up to this many variables, n products and an eigendecomposition beat a Krylov method."""
_TOUCHING = 1e-12  # the round-off in the squared norm of the shortest solution of Ax = b
_VANISHED = 1e-9  # what an accurate projection may leave of a vector that it should remove
_ASYMMETRY = 1e-7  # far above the round-off in a product, and far below a missing triangle
_PLAIN_MARGIN = 10  # the check's residual over the method's, whose recurrences drift
_METRIC_MARGIN = 1e3  # the same with a metric, as the check's norm is Euclidean
_PRODUCT_ERROR = 1e4 * EPS  # relative to ‖H‖‖x‖, for sums of up to about 10⁸ terms


class Checked(NamedTuple):
    x: Array
    value: float
    multiplier: float
    hard_case: bool
    solved: bool


class _Products:
    """v ↦ Hv. It counts, and keeps the first product, against which others test the symmetry."""

    def __init__(self, H: Matrix) -> None:
        self.count, self.is_operator, self._multiply = 0, hasattr(H, "matvec"), multiplier(H)
        self.first: tuple[Array, Array] | None = None

    def __call__(self, v: Array) -> Array:
        self.count += 1
        if self.is_operator:  # it may write into its argument, or hand out one buffer again
            answer = [self._multiply(v.copy())]
            product = answer[0] if is_unshared(answer) else np.array(answer[0], float)
        else:
            product = self._multiply(v)
        self.first = self.first or (v, product)
        return product


class Subproblem:
    """Works with the step from the shortest solution of Ax = b, which is M-orthogonal to it."""

    def __init__(
        self,
        H: Matrix,
        g: Array,
        b: Array,
        metric: Metric,
        method: str,
        capacity: int,
        sphere: bool,
        local: bool,
        verify: bool,
        tol: float,
    ) -> None:
        self.H, self.g, self.b, self.metric, self.method = H, g, b, metric, method
        self.sphere, self.local, self.verify, self.tol = sphere, local, verify, tol
        self._product = _Products(H)
        self.pencil = Pencil(metric.backend, self._product, metric.precondition, len(g), capacity)
        self.centre: Array | None = None
        self._gltr: Gltr | None = None
        self._eigen: DenseEigen | ArnoldiEigen | None = None

    @property
    def products(self) -> int:
        """The number of products with H in the last solve."""
        return self._product.count

    def solve(self, radius: float) -> tuple[Checked, Checked | None]:
        """The global minimiser, and the local one if that is wanted and exists."""
        self._product.count = 0
        if self.centre is None:
            self.centre, self.used = self.metric.nearest(self.b)
            self.slope = self.g + self._product(self.centre) if self.used else self.g
            self.offset = float(self.centre @ (self.g + self.slope)) / 2 if self.used else 0.0
            if not self._product.is_operator:
                check_symmetric(self.H, "H")
        room = radius * radius - self.used
        if room < -_TOUCHING * self.used:
            raise Stop(
                Status.INFEASIBLE,
                f"The shortest solution of Ax = b has the norm {self.used**0.5:.6g}.",
            )
        reach = math.sqrt(max(room, 0.0)) if self.used else radius
        if reach == 0 or self._is_a_point():
            if self.sphere and room > _TOUCHING * self.used:
                raise Stop(Status.INFEASIBLE, "The only solution of Ax = b is not on the boundary.")
            return self._result(Solution(0 * self.g, 0.0, 0.0, 0.0, False, True), check=False), None
        found = self._global(reach)
        # A Krylov space that has not grown was checked when it did.
        result = self._result(found, check=bool(self._product.count) or self.method != "gltr")
        other = self.eigen().local(reach, self.sphere) if self.local else None
        return result, other and self._result(other, check=True)

    def _is_a_point(self) -> bool:
        if len(self.b) < len(self.g):
            return False
        probe = self.metric.backend.random(self.g, 6)
        return bool(
            np.linalg.norm(self.metric.precondition(probe)[0]) <= _VANISHED * np.linalg.norm(probe)
        )

    def _global(self, radius: float) -> Solution:
        if self.method == "eigen":
            return self.eigen().solve(radius, self.sphere)
        self._gltr = self._gltr or Gltr(self.pencil, self.slope, self.sphere)
        if self.method == "gltr":
            return self._gltr.solve(radius, self.tol, self.tol, self.verify)
        found = truncated_cg(
            self.pencil, self.slope, radius, self.tol, 2 * iteration_limit(len(self.g))
        )
        if found.converged and self.verify:
            # With no gradient, the only thing to find is negative curvature.
            flat = Gltr(self.pencil, 0 * self.slope).solve(radius, self.tol, self.tol, verify=True)
            return found._replace(converged=flat.converged and not flat.hard_case)
        return found

    def eigen(self) -> DenseEigen | ArnoldiEigen:
        n = len(self.g)
        if self._eigen is None and n <= (FEW if self._product.is_operator else DENSE_LIMIT):
            H = (
                np.array([self._product(e) for e in np.eye(n)])
                if self._product.is_operator
                else dense(self.H)
            )
            check_curvature(largest_entry(H))
            check_symmetric(H, "H", _ASYMMETRY / 10)
            self._eigen = DenseEigen(H, self.slope, *self.metric.dense())
        self._eigen = self._eigen or ArnoldiEigen(self.pencil, self.slope, self.tol)
        return self._eigen

    def _result(self, found: Solution, check: bool) -> Checked:
        found = found._replace(x=self.metric.tangent(found.x))
        value, solved = found.value, found.converged and self.metric.is_tangent(found.x)
        if check:
            value, holds = self._check(found)
            solved = solved and holds
        x = self.centre + found.x if self.used else found.x
        return Checked(
            x, self.offset + value, found.multiplier, bool(found.hard_case), bool(solved)
        )

    def _check(self, found: Solution) -> tuple[float, bool]:
        """The value and the stationarity test, from a product of their own."""
        x, metric, backend = found.x, self.metric, self.metric.backend
        Hx, norm = self._product(x), backend.norm
        assert self._product.first
        v, Hv = self._product.first
        gx, xHx, vHx, xHv = backend.dots((self.slope, x), (x, Hx), (v, Hx), (x, Hv))
        check_curvature(value := gx + xHx / 2)
        defect, length = abs(vHx - xHv) / _ASYMMETRY, norm(x)
        # Each test tries a cheap part of its scale first, which nearly always decides it.
        if defect > abs(vHx) and defect > norm(Hv) * length + norm(v) * (
            norm(Hx) + norm(self.slope)
        ):
            raise ValueError("H is not symmetric.")
        if metric.plain and metric.A is None:
            pull = [(1.0, self.slope), (1.0, Hx)]
        else:
            pull = [(1.0, metric.precondition(self.slope + Hx)[1])]
        residual = norm(backend.combine(*pull, (found.multiplier, x)))
        terms = norm(metric.inverse(self.slope)) + abs(found.multiplier) * length
        allowed = (_PLAIN_MARGIN if metric.plain else _METRIC_MARGIN) * self.tol * terms
        return value, bool(
            residual <= allowed or residual <= allowed + _PRODUCT_ERROR * self._size(v, Hv) * length
        )

    def _size(self, v: Array, Hv: Array) -> float:
        """About ‖M⁻¹H‖."""
        if isinstance(self._eigen, DenseEigen):
            return float(np.abs(self._eigen.values).max())
        metric, norm = self.metric, self.metric.backend.norm
        return norm(Hv if metric.plain else metric.precondition(Hv)[1]) / (norm(v) or 1.0)
