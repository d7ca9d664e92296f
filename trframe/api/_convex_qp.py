"""A convex quadratic program, solved in one go and then checked by the loop."""

import math
import time
from dataclasses import replace

import numpy as np

from .._algorithms.interior import interior_point
from .._algorithms.polyhedra import violation
from .._linalg.quasidefinite import Hessian
from ..backends import NumpyBackend
from ..core import Point
from ..core._options import Options
from ..core._problem import Problem
from ..core._result import Result, Status, Stop
from ..core._types import Array, Matrix
from ..sets import Polyhedron
from ._auto import choose_linear_solver
from ._layout import Layout
from ._minimize import run
from ._monitor import Monitor
from ._solver import Solver


def solve_convex_qp(
    problem: Problem,
    P: Matrix,
    q: Array,
    layout: Layout,
    solver: Solver,
    options: Options,
    monitor: Monitor,
) -> Result:
    """If the interior-point method fails, the loop starts afresh, and finds out why."""
    deadline, limits = time.monotonic() + options.max_time, layout.linear()
    count, last = 0, problem.x0

    def watch(x: Array, error: float) -> None:
        nonlocal count, last
        last = x
        if count >= options.maxiter:
            raise Stop(Status.MAX_ITERATIONS)
        if time.monotonic() > deadline:
            raise Stop(Status.TIME_LIMIT)
        if monitor.needed:
            value, gradient = problem.fun(x)
            monitor(count, Point(x, value, gradient, gradient, error), math.nan)
        count += 1

    try:
        with np.errstate(all="ignore"):
            found = interior_point(
                choose_linear_solver(solver, NumpyBackend(), frozenset({"inertia"})),
                Hessian(P),
                q,
                limits,
                watch=watch,
            )
    except (Stop, KeyboardInterrupt) as stop:
        status, (value, gradient) = getattr(stop, "status", Status.INTERRUPTED), problem.fun(last)
        result = Result(x=last, fun=value, jac=gradient, success=False, status=status, v=[])
        result.update(message=status.message, optimality=math.nan, solver=solver.to_config())
        result.update(constr_violation=violation(limits, last), nit=count)
        result.update(nfev=0, njev=0, nhev=0, nproj=0)
        return result
    if found.error < 1e-3 and np.abs(found.x).max() < 1e15:  # or else it diverged
        feasible = Polyhedron(*limits)
        feasible._known_multipliers = found.y
        problem = replace(problem, x0=found.x, feasible=feasible)
    monitor.earlier, time_left = count, max(deadline - time.monotonic(), 0.0)
    options = replace(options, maxiter=options.maxiter - count, max_time=time_left)
    return run(problem, layout, solver, NumpyBackend(), options, monitor)
