"""`solve_qp`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._numerics.algorithms.dual import suits_daqp
from .._numerics.linalg.matrices import as_matrix, check_symmetric, multiplier
from .._numerics.linalg.systems import is_semidefinite
from ..backends import NumpyBackend
from ..core import Array, Matrix, Multipliers, Options, Problem, Rows, Strategy
from ..core._ownership import changed
from ..core._problem import Nonlinear, Quadratic
from ..core._result import Result
from ..core._workspace import Workspace
from ..selection import Rule
from ..selection._choices import Choices
from ..selection._defaults import choose_backend, choose_linear_solver
from ..selection._table import OTHER_QP
from ..sets import Box, Polyhedron
from ..sets._base import numbers
from ._constraints import Constraint, parse_bounds, parse_constraints
from ._functions import start_vector
from ._hints import BoundsLike, ConstraintsLike, MatrixLike, MethodLike
from ._layout import Layout
from ._monitor import Monitor
from ._request import Posed, Request, warm_started
from ._run import run
from ._scipy import translate

METHODS = ("active-set", "dual-active-set", "interior-point")


def solve_qp(
    P: MatrixLike,
    q: ArrayLike,
    *,
    constraints: ConstraintsLike = (),
    bounds: BoundsLike = None,
    r_min: float = 0.0,
    r_max: float = inf,
    x0: ArrayLike | None = None,
    method: MethodLike = "auto",
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise ½xᵀPx + qᵀx under linear constraints, bounds and r_min ≤ ‖x‖₂ ≤ r_max.

    If the problem is not convex, the solution is a local one.

    Args:
        P: A symmetric n × n matrix, dense or sparse. It may be indefinite.
        q: The linear term, a vector of n entries.
        constraints: One constraint or a list. Each is a `LinearConstraint` or a polyhedral set.
        bounds: A `Bounds`, or a (min, max) pair for each variable.
        r_min: The smallest norm that x may have.
        r_max: The largest norm that x may have.
        x0: A start, which need not be feasible. The constraints active there are tried first.
        method: `"auto"`; `"dual-active-set"` for small convex problems; `"interior-point"` for
            sparse convex ones; `"active-set"` for dense ones, convex or not; or any method of
            `minimize`.
        options: As for `minimize`.

    Returns:
        A `Result` that also has `norm_multiplier`, the μ in Px + q + Σ Jᵢᵀvᵢ + μx = 0.

    Raises:
        ValueError: If the shapes disagree, P is not symmetric, or 0 ≤ r_min ≤ r_max does not hold.
        TypeError: If a constraint is not linear.

    Examples:
        An indefinite quadratic, on the part of the unit circle that lies within bounds:

        >>> import trframe
        >>> P, q = [[1, 0], [0, -1]], [0, 1]
        >>> result = trframe.solve_qp(P, q, bounds=[(0, 1), (-0.6, 0)], r_min=1, r_max=1)
        >>> result.success, result.x.round(6)
        (True, array([ 0.8, -0.6]))

    See Also:
        `solve_trs` for the global minimiser where there are no inequalities, and `read_problem` for
        a quadratic program in a file.

    References:
        Rontsis, Goulart and Nakatsukasa (2022), *An active-set algorithm for norm constrained
        quadratic problems*.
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
    amend: Callable[[Result], None] | None = None,
    adjust: Callable[[Options], Options] = lambda settings: settings,
    workspace: Workspace | None = None,
) -> Result:
    """`solve_qp`, with `units` and `amend` as `Monitor` takes them. `adjust` edits the options."""
    q, P = np.atleast_1d(numbers(q, "q")), as_matrix(P, "P")
    n, settings = len(q), adjust(Options.parse(options))
    backend: Any = NumpyBackend()
    if P.shape != (n, n):
        raise ValueError(f"P has the shape {P.shape}, but q has {n} entries.")
    r_min, r_max = (numbers(r, name, inf).item() for r, name in zip(radii, ("r_min", "r_max")))
    if not 0 <= r_min <= r_max or r_min == inf:
        raise ValueError(f"0 ≤ r_min ≤ r_max must hold, but r_min is {r_min} and r_max is {r_max}.")
    x = warm_started(backend, start_vector(backend, np.zeros(n) if x0 is None else x0), settings)
    if len(x) != n:
        raise ValueError(f"x0 has {len(x)} entries, but q has {n}.")
    items, box = parse_constraints(constraints, x, n), parse_bounds(bounds, n)
    rows = sum(len(item.lb) for item in items if isinstance(item, Rows | Polyhedron))
    own = isinstance(method, str) and method in METHODS
    if suits_daqp(n, rows) and not settings.checkpoint:
        # On so few entries, each of SciPy's sparse operations takes ten times a dense one.
        P = _as_array(P)
        items = [
            changed(one, A=_as_array(one.A)) if isinstance(one, Rows) else one for one in items
        ]
    check_symmetric(P, "P")
    linear = Layout(items, box, n, backend)
    if linear.relaxed or (linear.feasible and "polyhedral" not in linear.feasible._provides):
        raise TypeError("constraints must be linear for solve_qp. Use minimize for the others.")
    solver = _solver_for(method) if own else translate(method, None, METHODS).solver
    backend, times = choose_backend(solver, x), multiplier(P)
    is_convex = cache(
        lambda: is_semidefinite(choose_linear_solver(solver._given, backend, True), P)
    )

    def fun(x: Array) -> tuple[float, Array]:
        gradient = times(x) + q
        return float(x @ (gradient + q)) / 2, gradient

    def layout_for(keeps: str) -> Layout:
        is_known = keeps == "linear" and len(every) == len(items)
        return linear if is_known else Layout(every, box, n, backend, keeps)

    quadratic = Quadratic(P, q, r_min, r_max or inf, is_convex)  # at zero, the norm becomes a box
    problem = Problem(x, fun, True, lambda x: P, quadratic=quadratic, kind="quadratic")
    every = [*items, *_norm_constraint(n, r_min, r_max)]
    with Monitor(None, settings, backend, units, amend) as monitor:
        how = solver, backend, settings, monitor
        result = run(_QuadraticRequest(problem, every, layout_for, *how, workspace=workspace))
    result.norm_multiplier = 0.0
    if len(every) > len(items):
        y = result.v.pop(len(items)) if result.v else [np.nan]
        result.norm_multiplier = float(y[0]) if r_max else 0.0
    return monitor.finish(result)


class _QuadraticRequest(Request):
    def posed_for(self, strategy: Strategy) -> Posed:
        problem, layout = super().posed_for(strategy)
        if "norm" in strategy.provides and layout.relaxed:
            assert problem.quadratic
            layout = _WithPlainNorm(layout, problem.quadratic.r_min, problem.quadratic.r_max)
            problem = changed(problem, constraints=layout.constraints())
        if "whole-qp" in strategy.provides and not len(layout.clash):
            # A polyhedron takes over the multipliers that the strategy finds.
            problem = changed(problem, feasible=Polyhedron._of(layout.linear()))
        return problem, layout


class _WithPlainNorm(Layout):
    """Limits ‖x‖ in place of ½‖x‖², so that a strategy which keeps it is judged in x's units."""

    def __init__(self, squared: Layout, r_min: float, r_max: float) -> None:
        vars(self).update(vars(squared))
        norm, limits = np.linalg.norm, (np.array(r_min or -inf), np.array(r_max))
        plain = Nonlinear("the norm", norm, lambda x: x / (norm(x) or 1.0), None, *limits)
        self.relaxed = dict.fromkeys(squared.relaxed, plain)

    def multipliers(self, kept: Multipliers, relaxed: list[Array], x: Array) -> list[Any]:
        return super().multipliers(kept, [y / (np.linalg.norm(x) or 1.0) for y in relaxed], x)


@cache
def _solver_for(method: str) -> Choices:
    """The methods for convex programs leave any other to the subproblem solver `interior-point`."""
    others = replace(OTHER_QP, applies=lambda traits: not traits.is_convex_qp)
    named = Rule(method, lambda traits: True, {"strategy": method})
    return Choices(strategy=method) if method == "active-set" else Choices(rules=[others, named])


def _as_array(A: Matrix) -> Matrix:
    """A sparse matrix as an array. Unlike `dense`, this leaves an operator as it is."""
    return A.toarray() if sparse.issparse(A) else A


def _norm_constraint(n: int, r_min: float, r_max: float) -> list[Constraint]:
    """Return the limits on ½‖x‖², which is smoother than the norm."""
    if r_max == 0:
        return [Box(0.0, 0.0)]
    if r_min == 0 and r_max == inf:
        return []
    limits = np.array(r_min**2 / 2 or -inf), np.array(r_max**2 / 2)
    identity = sparse.eye_array(n, format="csr")
    functions = (lambda x: x @ x / 2), (lambda x: x), (lambda x, v: v[0] * identity)
    return [Nonlinear("the norm", *functions, *limits)]
