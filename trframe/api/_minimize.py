"""`minimize`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize as scipy_minimize

from .._derivatives.given import mapper
from .._solution.inverse import inverse_hessian
from .._solution.measured import Measured
from ..backends import NumpyBackend
from ..core import Array, Course, Options, Run
from ..core._objective import Estimator
from ..core._ownership import changed
from ..core._problem import Nonlinear, Problem, Rows
from ..core._result import Result
from ..core.termination._assessment import OptimalityTest
from ..core.termination._minimum import MinimumTest
from ._auto import choose_backend, choose_linear_solver
from ._choices import Choices
from ._constraints import parse_bounds, parse_constraints, repay_a_matrix
from ._functions import objective, start_vector
from ._layout import Layout
from ._monitor import Monitor
from ._run import Remembered, Request, posing, run, warm_started
from ._scipy import model_for, translate

_CUSTOM_GTOL = 1e-5  # SciPy's usual tolerance, for which such methods are written


class Arguments(NamedTuple):
    """Those of `minimize` that state the problem."""

    fun: Any
    x0: Any
    args: Any = ()
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()


def minimize(
    fun: Any,
    x0: Any,
    args: Any = (),
    method: str | Choices | Callable[..., Any] | None = "auto",
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    tol: float | None = None,
    callback: Any = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Minimise a smooth function. The arguments are those of `scipy.optimize.minimize`.

    Args:
        fun: `fun(x, *args)` returns the objective, or with `jac=True` the pair (value, gradient).
        x0: The start. It is projected if it is infeasible.
        args: Extra arguments for `fun`, `jac`, `hess` and `hessp`.
        method: A preset's name, one of SciPy's method names, or a `Solver`. Any other function is
            called as SciPy calls a custom method, and its claim of success is tested.
        jac: A function, `True`, `"jax"` or `"torch"`; or for finite differences `None`,
            `"2-point"`, `"3-point"` or `"cs"`.
        hess: A function that returns a dense or sparse matrix or a `LinearOperator`; a
            finite-difference scheme; or one of SciPy's Hessian update objects.
        hessp: `hessp(x, v, *args)` returns the Hessian's product with `v`.
        bounds: A `Bounds`, or a (min, max) pair for each variable with None for no limit.
        constraints: One or a list of `LinearConstraint`, `NonlinearConstraint`, SciPy's dicts,
            and the sets of `trframe.sets`.
        tol: Sets the option `gtol`.
        callback: `callback(x)` or `callback(intermediate_result)`, called after each iteration.
            It may raise `StopIteration`.
        options: `gtol` (1e-6), `ctol` (1e-8), `maxiter` (100,000), `maxfev`, `max_time`,
            `disp`, `history`, `return_all`, `warm_start` and `checkpoint`; for differences
            `eps`, `finite_diff_rel_step` and `workers`; and `M` or `M_inv`, the trust region's norm
            and so a preconditioner, as for `solve_trs`. Unless you give `gtol`, success also takes
            a test that is free of units. SciPy's other options are translated or listed in
            `result.ignored_options`.

    Returns:
        A `Result`. An infeasible or unbounded problem is a status in it, not an exception.
    """
    given = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    if callable(method) and not isinstance(method, Choices):
        return _checked(given, method, tol, callback, options)
    solver, ours, notes = translate(method, options)
    result = solve(given, solver, Options.parse(ours, gtol=tol), partial(Monitor, callback))
    result.update(notes)
    return result


def solve(
    given: Arguments,
    solver: Choices,
    settings: Options,
    watch: Callable[..., Monitor],
    residuals: Any = None,
    test: Callable[[Run, Course], OptimalityTest] = MinimumTest,
) -> Result:
    """`watch` makes the monitor, from the settings and the backend. A fit has the last two."""
    fun, x0, args, jac, hess, hessp, bounds, constraints = given
    preferred = {"model": model} if (model := model_for(hess)) else {}
    backend = choose_backend(solver, x0).for_one_run()
    with backend._running():
        x = warm_started(backend, start_vector(backend, x0), settings)
        n = x.shape[0] if hasattr(x, "shape") else backend.size(x)
        items, limits = backend.together(
            lambda: (parse_constraints(constraints, x, n), parse_bounds(bounds, n))
        )
        layout_for = Remembered(
            lambda keeps: Layout(items, limits, n, backend, keeps, settings)
        ).__getitem__
        box = lambda: layout_for("sets").box()  # noqa: E731
        derivatives, wants_matrix = (jac, hess, hessp), repay_a_matrix(items)
        problem = objective(x, fun, args, derivatives, box, backend, settings, wants_matrix)
        if residuals:
            problem = replace(problem, _residuals=residuals.within(box()))
        workers = settings.workers if isinstance(problem.jac, Estimator) else None
        with watch(settings, backend) as monitor, mapper(workers, problem.fun) as each:
            request = Request(posing(problem, layout_for, settings), solver, backend, monitor, test)
            result = run(request, preferred, changed(settings, workers=each))
    if "host" in backend.provides and result.v is not None and math.isfinite(result.optimality):
        layout = partial(Layout, items, limits, n, NumpyBackend(), "bounds", settings)
        at = result.x, result.fun, result.v
        result._defer(hess_inv=partial(_inverse_hessian, problem, layout, *at))
    return monitor.finish(result)


def _inverse_hessian(
    problem: Problem, make_layout: Callable[[], Layout], x: Array, value: float, v: list[Array]
) -> Any:
    layout = make_layout()
    if layout.whole is not None and np.any(v[layout.whole]):
        raise AttributeError("There is no hess_inv on the boundary of a ball or a custom set.")
    solver = choose_linear_solver({}, layout.backend, needs_inertia=True)
    return inverse_hessian(measured(problem, layout, x, v), value, solver)


@np.errstate(all="ignore")
def measured(problem: Problem, layout: Layout, x: Array, v: list[Array]) -> Measured:
    """The functions at a result's x and v. `layout` keeps only the bounds."""
    # Of a set's rows only their sum in the gradient is known, and they add no curvature.
    y = [v[i] if isinstance(layout.items[i], Rows | Nonlinear) else None for i in layout.relaxed]
    problem = replace(problem, constraints=layout.constraints(), feasible=layout.feasible)
    return Measured(problem, layout.box(), x, y)


def _checked(given: Arguments, method: Any, tol: Any, callback: Any, options: Any) -> Any:
    """The result of a custom method, which has a success only if its point passes our test."""
    found = scipy_minimize(
        **given._asdict(), method=method, tol=tol, callback=callback, options=options
    )
    if isinstance(found, dict) and found.get("success"):
        gtol = (options or {}).get("gtol", tol) or _CUSTOM_GTOL
        test = minimize(**given._replace(x0=found["x"])._asdict(), tol=gtol, options={"maxiter": 0})
        if not (test.success and np.allclose(test.x, found["x"], rtol=gtol, atol=gtol)):
            text = "The method claims a success, but its point is infeasible or not stationary."
            found.update(success=False, message=text)
    return found
