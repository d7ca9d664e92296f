"""`minimize`."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core import Backend
from ..core._checkpoint import Checkpoint
from ..core._driver import Driver
from ..core._mix import Mix
from ..core._options import Options
from ..core._problem import Problem
from ..core._result import Infeasible, Result, Status
from ..core._types import Multipliers
from ._auto import choose_backend, choose_mix
from ._constraints import parse_bounds, parse_constraints
from ._functions import objective, start_vector
from ._lagrangian import AugmentedLagrangian
from ._layout import Layout
from ._monitor import Monitor
from ._scipy import model_for, translate
from ._solver import Solver


def minimize(
    fun: Any,
    x0: Any,
    args: Any = (),
    method: str | Solver | None = "auto",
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
            `disp`, `history`, `warm_start` and `checkpoint`.

    Returns:
        A `Result`. An infeasible or unbounded problem is a status in it, not an exception.
    """
    solver, given, notes = translate(method, options)
    settings = Options.parse(given, gtol=tol)
    hint = model_for(hess)
    backend = choose_backend(solver, x0).for_one_run()
    x = warm_started(backend, start_vector(backend, x0), settings)
    n = x.shape[0] if hasattr(x, "shape") else backend.size(x)
    parsed = backend.together(lambda: (parse_constraints(constraints, n), parse_bounds(bounds, n)))
    layout = Layout(*parsed, n, backend, relax_rows=solver.outer == "augmented-lagrangian")
    problem = objective(x, fun, args, (jac, hess, hessp), layout.box, backend)
    if layout.feasible is not None:
        problem = replace(problem, feasible=layout.feasible)
    with Monitor(callback, settings, backend) as monitor:
        result = run(problem, layout, solver, backend, settings, monitor, hint)
    result.update(notes)
    return monitor.finish(result)


def warm_started(backend: Backend, x: Any, options: Options) -> Any:
    if options.warm_start is None:
        return x
    earlier = start_vector(backend, options.warm_start.x, "warm_start.x")
    if backend.size(earlier) != backend.size(x):
        raise ValueError(
            f"warm_start has {backend.size(earlier)} variables, not {backend.size(x)}."
        )
    return earlier


def run(
    problem: Problem,
    layout: Layout,
    solver: Solver,
    backend: Backend,
    options: Options,
    monitor: Monitor,
    hint: str | None = None,
) -> Result:
    """Solve a parsed problem, and put the result in the user's terms."""
    observer = monitor if monitor.needed else None
    loop: Driver | AugmentedLagrangian
    if layout.relaxed:
        loop = AugmentedLagrangian(problem, layout, solver, backend, options, observer, hint)
    else:
        loop = Driver(problem, choose_mix(solver, problem, backend, hint), options, observer)
    loop.checkpoint = _checkpoint(problem, loop.mix, options)
    try:
        result = loop.result(Infeasible([], layout.clash)) if len(layout.clash) else loop.solve()
    except Exception as error:
        if hasattr(error, "trframe_result"):
            translated(error.trframe_result, layout, solver)
        raise
    return translated(result, layout, solver)


def translated(result: Result, layout: Layout, solver: Solver) -> Result:
    relaxed = result.pop("relaxed_multipliers", {})
    if isinstance(result.v, Multipliers):
        result.v = layout.multipliers(result.v, relaxed, result.x)
    else:
        result.v = []
    if result.status is Status.INFEASIBLE and "conflict" in result:
        result.message += " " + layout.describe(*result.pop("conflict"))
    wanted = solver.to_config()
    result.solver |= {key: wanted[key] for key in ("outer", "preset") if key in wanted}
    return result


def _checkpoint(problem: Problem, mix: Mix, options: Options) -> Checkpoint | None:
    if options.checkpoint is None:
        return None
    backend, path = mix.backend, options.checkpoint
    if hasattr(backend, "rank"):
        raise ValueError(
            "The option 'checkpoint' does not work with the backend 'mpi'. Use warm_start."
        )
    data = [
        value
        for _, value in sorted(getattr(problem.feasible, "__dict__", {}).items())
        if _is_data(value)
    ]
    identity = {
        "size": backend.size(problem.x0),
        "x0": _digest([backend.to_host(problem.x0)]),
        "constraints": _digest(data),
        "solver": {
            kind: part
            for kind, part in mix.to_config().items()
            if kind not in ("backend", "linear_solver")
        },
    }
    return Checkpoint(path, identity, backend)


def _is_data(value: Any) -> bool:
    return isinstance(value, np.ndarray | float | tuple) or sparse.issparse(value)


def _digest(values: list[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        for part in (
            (value.data, value.indices, value.indptr) if sparse.issparse(value) else (value,)
        ):
            digest.update(np.ascontiguousarray(part, dtype="<f8").data)
    return digest.hexdigest()
