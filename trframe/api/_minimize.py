"""`minimize`."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from typing import Any

from .._derivatives.given import mapper
from ..core._objective import Estimator
from ..core._options import Options
from ..core._result import Result
from ._auto import choose_backend
from ._choices import Choices
from ._constraints import parse_bounds, parse_constraints
from ._functions import objective, start_vector
from ._layout import Layout
from ._monitor import Monitor
from ._run import posing, run, warm_started
from ._scipy import model_for, translate


def minimize(
    fun: Any,
    x0: Any,
    args: Any = (),
    method: str | Choices | None = "auto",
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
        method: A preset's name, one of SciPy's method names, or a `Solver`.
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
            `disp`, `history`, `warm_start` and `checkpoint`; and for differences SciPy's `eps`,
            `finite_diff_rel_step` and `workers`. Unless you give `gtol`, success also takes a test
            that is free of units.

    Returns:
        A `Result`. An infeasible or unbounded problem is a status in it, not an exception.
    """
    solver, given, notes = translate(method, options)
    settings = Options.parse(given, gtol=tol)
    preferred = {"model": model} if (model := model_for(hess)) else {}
    backend = choose_backend(solver, x0).for_one_run()
    with backend._running():
        x = warm_started(backend, start_vector(backend, x0), settings)
        n = x.shape[0] if hasattr(x, "shape") else backend.size(x)
        parsed = backend.together(
            lambda: (parse_constraints(constraints, n), parse_bounds(bounds, n))
        )
        layout_for = cache(lambda keeps: Layout(*parsed, n, backend, keeps, settings))
        box = lambda: layout_for("sets").box()  # noqa: E731
        problem = objective(x, fun, args, (jac, hess, hessp), box, backend, settings)
        workers = settings.workers if isinstance(problem.jac, Estimator) else None
        with Monitor(callback, settings, backend) as monitor, mapper(workers, problem.fun) as each:
            pose = posing(problem, layout_for, settings)
            result = run(pose, solver, preferred, backend, replace(settings, workers=each), monitor)
    result.update(notes)
    return monitor.finish(result)
