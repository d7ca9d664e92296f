"""Counts Python calls, which are what a small solve costs, and are the same on any machine."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..api._minimize import minimize
from ..api._qp import METHODS, solve_qp
from ..api._solver import Solver

_FOR_CURVES = "sqp", "barrier", "augmented-lagrangian", "active-set-newton"
_FOR_DESIGNS = "sequential-convex", "moving-asymptotes"


def _valley(x: Any) -> Any:
    return (10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


def _valley_gradient(x: Any) -> Any:
    rise = 20 * (x[1:] - x[:-1] ** 2)
    return np.append(-2 * x[:-1] * rise - 2 * (1 - x[:-1]), 0) + np.append(0, rise)


def _valley_hessian(x: Any) -> Any:
    diagonal = np.append(120 * x[:-1] ** 2 - 40 * x[1:] + 2, 0) + np.append(0, 20 + 0 * x[1:])
    return np.diag(diagonal) + np.diag(-40 * x[:-1], 1) + np.diag(-40 * x[:-1], -1)


def by_kind() -> dict[str, Callable[..., Any]]:
    """For each strategy and each lean step, a solve that takes several iterations."""
    n, rows = 6, LinearConstraint(np.tri(3, 6, 2), ub=2)
    plain = partial(minimize, _valley, x0=np.tile([-1.2, 1.0], 3), jac=_valley_gradient)
    ball = NonlinearConstraint(
        lambda x: x @ x, -np.inf, 3, lambda x: 2 * x, lambda x, v: 2 * v * np.eye(n)
    )
    curves = NonlinearConstraint(np.sinh, [20] * n, [20] * n, lambda x: np.diag(np.cosh(x)))
    curved = partial(plain, hess=_valley_hessian, constraints=ball)
    design = partial(plain, bounds=Bounds(-2, 2), constraints=ball)
    where: Any = {"bounds": Bounds(0, 1), "constraints": rows}
    quadratic = partial(solve_qp, _valley_hessian(np.ones(n)), -9 * np.arange(n), **where)
    return {
        "unconstrained": plain,
        "bounds": partial(plain, bounds=Bounds(-2, 0.9)),
        "linear": partial(plain, constraints=rows),
        "nonlinear": partial(
            plain, constraints=NonlinearConstraint(ball.fun, -np.inf, 3, ball.jac)
        ),
        "differences": partial(plain, jac=None),
        "newton": partial(plain, constraints=curves),
        **{name: partial(curved, method=Solver(strategy=name)) for name in _FOR_CURVES},
        **{name: partial(design, method=Solver(strategy=name)) for name in _FOR_DESIGNS},
        **{name: partial(quadratic, method=name) for name in METHODS},
    }


def python_calls(work: Callable[[], Any]) -> tuple[Any, int]:
    """Its result, and its calls of trframe's own Python functions.

    Those inside NumPy and SciPy are left out, since they change from one version to the next.
    """
    count = 0

    def note(frame: Any, event: str, _: Any) -> None:
        nonlocal count
        name = frame.f_globals.get("__name__", "")
        # From Python 3.12 on, a comprehension is no call.
        is_own = name.startswith("trframe.") and name != __name__
        count += event == "call" and is_own and not frame.f_code.co_name.endswith("comp>")

    work()  # what is loaded or built once does not count
    before = sys.getprofile()
    sys.setprofile(note)
    try:
        return work(), count
    finally:
        sys.setprofile(before)


def calls_of_an_iteration(kind: str) -> float:
    """The calls that up to three more iterations add to a run, for each of them.

    It is zero for a strategy that ends in one iteration.
    """
    solve = by_kind()[kind]
    (few, fewer), (many, more) = (
        python_calls(partial(solve, options={"maxiter": limit})) for limit in (1, 4)
    )
    return (more - fewer) / (many.nit - few.nit) if many.nit > few.nit else 0.0


def calls_of_a_trivial_solve(kind: str) -> int:
    """Count the calls of a solve that starts at its solution: the set-up and the certificate."""
    solve = by_kind()[kind]
    return python_calls(partial(solve, options={"warm_start": solve()}))[1]
