"""`solve_trs`."""

import math
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._algorithms.eigen import DENSE_LIMIT, ArnoldiEigen, DenseEigen
from .._algorithms.gltr import Gltr, Solution
from .._algorithms.lanczos import Pencil
from .._algorithms.steihaug import truncated_cg
from .._linalg.matrices import as_matrix, check_symmetric, dense, multiplier
from ..core._names import unknown
from ..core._ownership import is_unshared
from ..core._result import Result, Status, Stop
from ..core._types import EPS, Array, Matrix
from ..plugins.subproblems import _gltr
from ..sets._base import numbers, scalar, stretched
from ._auto import SMALL, choose_backend, is_open
from ._metric import Metric
from ._solver import Solver

_METHODS = ("auto", "gltr", "eigen", "steihaug")


class TrsResult(Result):
    """The outcome of `solve_trs`.

    Attributes:
        x: The minimiser.
        fun: The value there.
        multiplier: The λ with Hx + g + λMx = 0, up to a combination of the rows of A.
        hard_case: Whether H + λM is singular.
        nhev: The products with H that this call took.
        success: Whether x is feasible and the equation above holds to the tolerance; and with
            `verify`, whether H + λM was found to be semidefinite.
        local: With `local=True`, the result for the local minimiser that is not global, or None.
    """

    def resolve(self, radius: float) -> "TrsResult":
        """The solution for another radius, from the work that is done already."""
        return vars(self)["_subproblem"].solve(radius)

    def __reduce__(self) -> Any:
        return Result, (dict(self),)  # the Krylov space does not pickle


def solve_trs(
    H: Any,
    g: Any,
    radius: float,
    *,
    M: Any = None,
    M_inv: Any = None,
    A: Any = None,
    b: Any = None,
    boundary: bool = False,
    local: bool = False,
    verify: bool = True,
    method: str | Solver = "auto",
    tol: float = 1e-8,
) -> TrsResult:
    """Minimise gᵀx + ½xᵀHx subject to ‖x‖_M ≤ radius and Ax = b.

    Args:
        H: A symmetric matrix: dense, sparse, a `LinearOperator` or a function v ↦ Hv.
        g: The gradient.
        radius: The radius.
        M: A positive definite matrix for the norm √(xᵀMx), by default the identity.
        M_inv: Its inverse, in place of M or beside it.
        A: Equality constraints, which may be dependent.
        b: Their right-hand side, by default zero.
        boundary: Whether to ask for ‖x‖_M = radius.
        local: Whether to find the local minimiser that is not global, too.
        verify: Whether to search beyond the Krylov space of g, as the hard case needs.
        method: `"gltr"`, `"eigen"`, `"steihaug"` or `"auto"`; or a `Solver`, whose subproblem
            solver and backend are used. Steihaug's point on the boundary is only approximate,
            so it counts as no success.
        tol: The residual to reach, relative to g.
    """
    g = np.atleast_1d(numbers(g, "g"))
    n = len(g)
    if not n:
        raise ValueError("g is empty.")
    if not scalar(tol, "tol") > 0:
        raise ValueError(f"tol must be positive, not {tol}.")
    solver = method if isinstance(method, Solver) else Solver()
    name = (
        method
        if not isinstance(method, Solver)
        else "auto"
        if is_open(solver.subproblem)
        else solver.subproblem.name
    )
    if name not in _METHODS:
        raise unknown("method", name, _METHODS)
    if name == "steihaug" and boundary:
        raise ValueError(
            "The method 'steihaug' cannot keep to the boundary. Use 'gltr' or 'eigen'."
        )
    backend = choose_backend(solver, g)
    if "host" not in backend.provides:
        raise ValueError(
            f"solve_trs needs NumPy arrays in one process, not the backend {backend.name!r}."
        )
    _checked_radius(radius)
    H, M, M_inv = (_square(B, n, label) for B, label in ((H, "H"), (M, "M"), (M_inv, "M_inv")))
    if H is None:
        raise TypeError("H must be a matrix, not None.")
    if A is None and b is not None:
        raise ValueError("b is given, but A is not.")
    if A is not None and (A := as_matrix(A, "A")).shape[1] != n:
        raise ValueError(f"A has {A.shape[1]} columns, but g has {n} entries.")
    b = stretched(numbers(0.0 if b is None else b, "b"), 0 if A is None else A.shape[0], "b")
    if name == "auto":
        name = "eigen" if n <= SMALL or local else "gltr"
    metric = Metric(backend, n, M, M_inv, A if len(b) else None)
    options = solver.subproblem if isinstance(solver.subproblem, _gltr.Gltr) else _gltr.Gltr()
    return _Subproblem(
        H, g, b, metric, name, options.capacity(n), boundary, local, verify, tol
    ).solve(radius)


def _checked_radius(radius: Any) -> float:
    if scalar(radius, "radius") < 0:
        raise ValueError(f"radius must not be negative, but is {radius}.")
    return scalar(radius, "radius")


def _square(B: Any, n: int, name: str) -> Matrix:
    if B is None:
        return None
    B = (
        LinearOperator((n, n), B, dtype=float)
        if callable(B) and not hasattr(B, "matvec")
        else as_matrix(B, name)
    )
    if B.shape != (n, n):
        raise ValueError(f"{name} has the shape {B.shape}, but g has {n} entries.")
    return B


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


class _Subproblem:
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

    def solve(self, radius: float) -> TrsResult:
        radius, self._product.count = _checked_radius(radius), 0
        with np.errstate(all="ignore"):
            try:
                result = self._solve(radius)
            except Stop as stop:
                result = TrsResult(
                    x=np.full(len(self.g), np.nan), fun=math.nan, multiplier=math.nan
                )
                result.update(hard_case=False, local=None, success=False, status=stop.status)
                result.message = stop.message
        result.nhev = self._product.count
        object.__setattr__(result, "_subproblem", self)  # an attribute, not one of its fields
        return result

    def _solve(self, radius: float) -> TrsResult:
        if self.centre is None:
            self.centre, self.used = self.metric.nearest(self.b)
            self.slope = self.g + self._product(self.centre) if self.used else self.g
            self.offset = float(self.centre @ (self.g + self.slope)) / 2 if self.used else 0.0
            if not self._product.is_operator:
                check_symmetric(self.H, "H")
        room = radius * radius - self.used
        if room < -1e-12 * self.used:
            raise Stop(
                Status.INFEASIBLE,
                f"The shortest solution of Ax = b has the norm {self.used**0.5:.6g}.",
            )
        reach = math.sqrt(max(room, 0.0)) if self.used else radius
        if reach == 0 or self._is_a_point():
            if self.sphere and room > 1e-12 * self.used:
                raise Stop(Status.INFEASIBLE, "The only solution of Ax = b is not on the boundary.")
            return self._result(Solution(0 * self.g, 0.0, 0.0, 0.0, False, True), check=False)
        found = self._global(reach)
        # A Krylov space that has not grown was checked when it did.
        result = self._result(found, check=bool(self._product.count) or self.method != "gltr")
        if self.local and (other := self.eigen().local(reach, self.sphere)):
            result.local = self._result(other, check=True)
        return result

    def _is_a_point(self) -> bool:
        if len(self.b) < len(self.g):
            return False
        probe = self.metric.backend.random(self.g, 6)
        return bool(
            np.linalg.norm(self.metric.precondition(probe)[0]) <= 1e-9 * np.linalg.norm(probe)
        )

    def _global(self, radius: float) -> Solution:
        if self.method == "eigen":
            return self.eigen().solve(radius, self.sphere)
        self._gltr = self._gltr or Gltr(self.pencil, self.slope, self.sphere)
        if self.method == "gltr":
            return self._gltr.solve(radius, self.tol, self.tol, self.verify)
        found = truncated_cg(self.pencil, self.slope, radius, self.tol, 10 * len(self.g) + 100)
        if found.converged and self.verify:
            # With no gradient, the only thing to find is negative curvature.
            flat = Gltr(self.pencil, 0 * self.slope).solve(radius, self.tol, self.tol, verify=True)
            return found._replace(converged=flat.converged and not flat.hard_case)
        return found

    def eigen(self) -> DenseEigen | ArnoldiEigen:
        n = len(self.g)
        if self._eigen is None and n <= (SMALL if self._product.is_operator else DENSE_LIMIT):
            H = (
                np.array([self._product(e) for e in np.eye(n)])
                if self._product.is_operator
                else dense(self.H)
            )
            check_symmetric(H, "H", 1e-8)
            self._eigen = DenseEigen(H, self.slope, *self.metric.dense())
        self._eigen = self._eigen or ArnoldiEigen(self.pencil, self.slope, self.tol)
        return self._eigen

    def _result(self, found: Solution, check: bool) -> TrsResult:
        found = found._replace(x=self.metric.tangent(found.x))
        value, solved = found.value, found.converged and self.metric.is_tangent(found.x)
        if check:
            value, holds = self._check(found)
            solved = solved and holds
        status = Status.SOLVED if solved else Status.ROUNDOFF
        message = (
            "Solved."
            if solved
            else "The tolerance was not reached. Raise tol, or precondition by M."
        )
        if self.method == "steihaug" and not solved:
            status, message = (
                Status.MAX_ITERATIONS,
                "Truncated, so only approximate. Use 'gltr' for the minimiser.",
            )
        return TrsResult(
            x=self.centre + found.x if self.used else found.x,
            fun=self.offset + value,
            multiplier=found.multiplier,
            hard_case=bool(found.hard_case),
            local=None,
            success=bool(solved),
            status=status,
            message=message,
        )

    def _check(self, found: Solution) -> tuple[float, bool]:
        """The value and the stationarity test, from a product of their own."""
        x, metric, backend = found.x, self.metric, self.metric.backend
        Hx, norm = self._product(x), backend.norm
        assert self._product.first
        v, Hv = self._product.first
        gx, xHx, vHx, xHv = backend.dots((self.slope, x), (x, Hx), (v, Hx), (x, Hv))
        if not math.isfinite(value := gx + xHx / 2):
            raise Stop(Status.NOT_FINITE, "A product with H is not finite.")
        defect, length = 1e7 * abs(vHx - xHv), norm(x)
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
        allowed = (10 if metric.plain else 1e3) * self.tol * terms
        return value, bool(
            residual <= allowed or residual <= allowed + 1e4 * EPS * self._size(v, Hv) * length
        )

    def _size(self, v: Array, Hv: Array) -> float:
        """About ‖M⁻¹H‖."""
        if isinstance(self._eigen, DenseEigen):
            return float(np.abs(self._eigen.values).max())
        metric, norm = self.metric, self.metric.backend.norm
        return norm(Hv if metric.plain else metric.precondition(Hv)[1]) / (norm(v) or 1.0)
