"""`solve_trs`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.algorithms.metric import Metric
from .._numerics.algorithms.subproblem import FEW, Checked, Subproblem
from .._numerics.linalg.matrices import as_matrix, square
from ..core._names import unknown
from ..core._result import Result, Status, Stop
from ..plugins.subproblems import _gltr
from ..plugins.subproblems._solves import solves_for
from ..selection._configuration import is_open
from ..selection._defaults import choose_backend, choose_linear_solver
from ..sets._base import numbers, scalar, stretched
from ._hints import Function, MatrixLike
from ._solver import Solver

_METHODS = ("auto", "gltr", "eigen", "steihaug")


class TrsResult(Result):
    """The outcome of `solve_trs`.

    Attributes:
        x: The minimiser.
        fun: The value of the quadratic at `x`.
        multiplier: The λ with Hx + g + λMx = 0, up to a combination of the rows of A.
        hard_case: Whether H + λM is singular.
        nhev: The products with H that this call took.
        success: Whether x is feasible and the equation above holds to the tolerance; and with
            `verify`, whether H + λM was found to be semidefinite.
        local: With `local=True`, the result for the local minimiser that is not global, or None.
    """

    def resolve(self, radius: float) -> TrsResult:
        """Return the solution for another radius, reusing the Krylov basis or eigenvectors."""
        return _solve(self._subproblem, _checked_radius(radius))

    def __reduce__(self) -> Any:
        return Result, (dict(self),)  # the Krylov space does not pickle


def solve_trs(
    H: MatrixLike | Function,
    g: ArrayLike,
    radius: float,
    *,
    M: MatrixLike | Function | None = None,
    M_inv: MatrixLike | Function | None = None,
    A: MatrixLike | None = None,
    b: ArrayLike | None = None,
    boundary: bool = False,
    local: bool = False,
    verify: bool = True,
    method: str | Solver = "auto",
    tol: float = 1e-8,
) -> TrsResult:
    """Solve the trust-region subproblem: minimise gᵀx + ½xᵀHx subject to ‖x‖_M ≤ radius and Ax = b.

    The solution is the global minimiser, also where H is indefinite.

    Args:
        H: A symmetric matrix: dense, sparse, a `LinearOperator`, or a function v ↦ Hv.
        g: The linear term.
        radius: The radius of the trust region.
        M: A positive definite matrix for the norm ‖x‖_M = √(xᵀMx), by default the identity.
        M_inv: The inverse of M, given in place of M or together with it.
        A: The matrix of the equality constraints. Its rows may be dependent.
        b: The right-hand side of the equalities, by default zero.
        boundary: Whether to require ‖x‖_M = radius.
        local: Whether also to find the local minimiser that is not global, if there is one.
        verify: Whether to search for negative curvature outside the Krylov space of g. Without that
            search, the hard case can be missed.
        method: `"gltr"`, `"eigen"`, `"steihaug"` or `"auto"`; or a `Solver`, whose subproblem
            solver, backend and linear solver are used. Steihaug's point on the boundary is only
            approximate, so it does not count as a success.
        tol: The residual of the optimality equation to reach, relative to g.

    Returns:
        A `TrsResult` with `x`, `fun`, `multiplier`, `hard_case` and `success`. Its method `resolve`
        solves for another radius.

    Raises:
        ValueError: If the shapes disagree, the radius is negative, or the method is unknown.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> step = trframe.solve_trs(np.diag([0.0, -20.0, 0.0]), [1, 0, -1], radius=1)
        >>> print(step.success, step.hard_case, round(step.fun, 6), round(step.multiplier, 6))
        True True -10.05 20.0

    See Also:
        `solve_qp` for inequalities and bounds.

    References:
        Lenders, Kirches and Potschka (2018), *trlib: a vector-free implementation of the GLTR
        method for iterative solution of the trust region problem*, for `"gltr"`. Rontsis, Goulart
        and Nakatsukasa (2022) for `"eigen"`.
    """
    g = np.atleast_1d(numbers(g, "g"))
    n = len(g)
    if not n:
        raise ValueError("g is empty.")
    if not scalar(tol, "tol") > 0:
        raise ValueError(f"tol must be positive, not {tol}.")
    solver = method if isinstance(method, Solver) else Solver()
    name: Any = method
    if isinstance(method, Solver):
        name = "auto" if is_open(solver.subproblem) else solver.subproblem._trs_method
        name = name or solver.subproblem.name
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
    radius = _checked_radius(radius)
    H, M, M_inv = (square(B, n, label, "g") for B, label in ((H, "H"), (M, "M"), (M_inv, "M_inv")))
    if H is None:
        raise TypeError("H must be a matrix, not None.")
    if A is None and b is not None:
        raise ValueError("b is given, but A is not.")
    rows = None if A is None else as_matrix(A, "A")
    if rows is not None and rows.shape[1] != n:
        raise ValueError(f"A has {rows.shape[1]} columns, but g has {n} entries.")
    b = stretched(numbers(0.0 if b is None else b, "b"), 0 if rows is None else rows.shape[0], "b")
    if name == "auto":
        name = "eigen" if n <= FEW or local else "gltr"
    solves = solves_for(backend, choose_linear_solver(solver._given, backend), n, tol)
    metric = Metric(backend, solves, n, M, M_inv, rows if len(b) else None)
    is_chosen = name == "gltr" and not is_open(solver.subproblem)
    capacity = (solver.subproblem if is_chosen else _gltr.Gltr()).capacity(n)
    return _solve(Subproblem(H, g, b, metric, name, capacity, boundary, local, verify, tol), radius)


def _solve(subproblem: Subproblem, radius: float) -> TrsResult:
    try:
        with np.errstate(all="ignore"):
            found, local = subproblem.solve(radius)
        result = _result(found, subproblem.method)
        result.local = local and _result(local, subproblem.method)
    except Stop as stop:
        nothing = Checked(np.full(len(subproblem.g), np.nan), math.nan, math.nan, False, False)
        result = _result(nothing, subproblem.method)
        result.update(status=stop.status, message=stop.message)
    result.nhev = subproblem.products
    object.__setattr__(result, "_subproblem", subproblem)  # an attribute, not one of its fields
    return result


def _result(found: Checked, method: str) -> TrsResult:
    result = TrsResult(x=found.x, fun=found.value, multiplier=found.multiplier)
    result.update(hard_case=found.hard_case, local=None, success=found.solved)
    if found.solved:
        result.update(status=Status.SOLVED, message="Solved.")
    elif method == "steihaug":
        result.status = Status.MAX_ITERATIONS
        result.message = (
            "The step is truncated, so it is only approximate. Use 'gltr' for the minimiser."
        )
    else:
        result.status = Status.ROUNDOFF
        result.message = "The tolerance was not reached. Raise tol, or precondition by M."
    return result


def _checked_radius(radius: Any) -> float:
    if scalar(radius, "radius") < 0:
        raise ValueError(f"radius must not be negative, but is {radius}.")
    return scalar(radius, "radius")
