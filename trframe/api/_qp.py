"""`solve_qp`."""

from collections.abc import Mapping
from functools import cache
from math import inf
from typing import Any

import numpy as np
from scipy import sparse

from .._linalg.matrices import as_matrix, check_symmetric, dense, largest_entry, multiplier
from .._linalg.quasidefinite import Hessian, Quasidefinite
from ..backends import NumpyBackend
from ..core._linear_solver import automatic_linear_solver
from ..core._options import Options
from ..core._problem import Problem
from ..core._result import Result
from ..core._types import Array, Matrix
from ..sets._base import numbers
from ._auto import SMALL, choose_backend
from ._constraints import Nonlinear, parse_bounds, parse_constraints
from ._convex_qp import solve_convex_qp
from ._functions import start_vector
from ._layout import Layout
from ._minimize import run, translated, warm_started
from ._monitor import Monitor
from ._norm_qp import solve_norm_qp
from ._scipy import translate
from ._solver import Solver

METHODS = ("active-set", "interior-point")


def solve_qp(
    P: Any,
    q: Any,
    *,
    constraints: Any = (),
    bounds: Any = None,
    r_min: float = 0.0,
    r_max: float = inf,
    x0: Any = None,
    method: str | Solver = "auto",
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise ½xᵀPx + qᵀx under linear constraints, bounds and r_min ≤ ‖x‖₂ ≤ r_max.

    If the problem is not convex, the solution is a local one.

    Args:
        P: A symmetric matrix, which may be indefinite.
        q: The linear term.
        constraints: One or a list of `LinearConstraint` and polyhedral sets.
        bounds: As for `minimize`.
        r_min: The least norm.
        r_max: The largest norm.
        x0: A start, which need not be feasible. The constraints active there are tried first.
        method: `"active-set"`, which is dense; `"interior-point"`, which is sparse; `"auto"`;
            or any method of `minimize`.
        options: As for `minimize`.

    Returns:
        A `Result` that also has `norm_multiplier`, the μ in Px + q + Σ Jᵢᵀvᵢ + μx = 0.
    """
    return solve_program(P, q, constraints, bounds, (r_min, r_max), x0, method, options)


def solve_program(
    P: Any,
    q: Any,
    constraints: Any,
    bounds: Any,
    radii: tuple[float, float],
    x0: Any,
    method: Any,
    options: Any,
    units: tuple[float, float] = (1.0, 0.0),
) -> Result:
    """`solve_qp`, with the objective reported in `units`, as `Monitor` takes them."""
    q, P = np.atleast_1d(numbers(q, "q")), as_matrix(P, "P")
    n, backend, settings = len(q), NumpyBackend(), Options.parse(options)
    if P.shape != (n, n):
        raise ValueError(f"P has the shape {P.shape}, but q has {n} entries.")
    check_symmetric(P, "P")
    r_min, r_max = (numbers(r, name, inf).item() for r, name in zip(radii, ("r_min", "r_max")))
    if not 0 <= r_min <= r_max or r_min == inf:
        raise ValueError(f"0 ≤ r_min ≤ r_max must hold, but r_min is {r_min} and r_max is {r_max}.")
    x = warm_started(backend, start_vector(backend, np.zeros(n) if x0 is None else x0), settings)
    if len(x) != n:
        raise ValueError(f"x0 has {len(x)} entries, but q has {n}.")
    items, box = parse_constraints(constraints, n), parse_bounds(bounds, n)
    layout = Layout(items, box, n, backend)
    if layout.relaxed or "polyhedral" not in getattr(layout.feasible, "_provides", ["polyhedral"]):
        raise TypeError("constraints must be linear for solve_qp. Use minimize for the others.")
    has_norm, is_operator = r_min > 0 or r_max < inf, hasattr(P, "matvec")
    is_convex = cache(lambda: _is_convex(P))  # it takes a factorization
    if method == "auto" and not len(layout.clash):
        m = len(layout.linear().lb)
        fits = n * (n + m) <= (1e6 if sparse.issparse(P) or is_operator else 2e7)
        if fits and (has_norm or (n <= 5 * SMALL and not is_convex())) and not settings.checkpoint:
            method = "active-set"
        elif not is_operator:
            method = "interior-point"
    if method == "active-set" and not len(layout.clash):
        if settings.checkpoint:
            raise ValueError("The method 'active-set' has no checkpoint. Use warm_start.")
        with Monitor(None, settings, backend, units) as monitor:
            result = solve_norm_qp(dense(P), q, layout.linear(), r_min, r_max, x, settings, monitor)
        return monitor.finish(translated(result, layout, Solver()))
    own = method in METHODS
    solver = Solver("exact", subproblem=method) if own else translate(method, None, METHODS).solver
    if has_norm:
        items.append(_norm_constraint(n, r_min, r_max))
    relax_rows = solver.outer == "augmented-lagrangian"
    if has_norm or relax_rows:
        layout = Layout(items, box, n, backend, relax_rows)
    times = multiplier(P)

    def quadratic(x: Array) -> tuple[float, Array]:
        gradient = times(x) + q
        return float(x @ (gradient + q)) / 2, gradient

    problem = Problem(x, quadratic, True, lambda x: P, feasible=layout.feasible)
    with Monitor(None, settings, backend, units) as monitor:
        if own and not (has_norm or is_operator or len(layout.clash)) and is_convex():
            result = solve_convex_qp(problem, P, q, layout, solver, settings, monitor)
        else:
            result = run(problem, layout, solver, choose_backend(solver, x), settings, monitor)
    result.norm_multiplier = (
        float(result.v.pop(len(items) - 1)[0]) if has_norm and result.v else 0.0
    )
    return monitor.finish(result)


def _is_convex(P: Matrix) -> bool:
    n = P.shape[0]
    P = dense(P) if hasattr(P, "matvec") else P
    system = Quasidefinite(automatic_linear_solver(), Hessian(P), sparse.csr_array((0, n)))
    try:
        system.factor(np.full(n, 1e-10 * largest_entry(P) or 1.0), np.empty(0))
    except np.linalg.LinAlgError:
        return False
    return system.is_convex()


def _norm_constraint(n: int, r_min: float, r_max: float) -> Nonlinear:
    limits = np.array(r_min**2 / 2 or -inf), np.array(r_max**2 / 2)
    identity = sparse.eye_array(n, format="csr")
    return Nonlinear(
        "the norm", lambda x: x @ x / 2, lambda x: x, lambda x, v: v[0] * identity, *limits
    )
