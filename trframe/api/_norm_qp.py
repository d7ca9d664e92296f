"""The active-set method for a whole problem: a feasible start, the solve, and the KKT test."""

import math
import time

import numpy as np

from .._algorithms import polyhedra
from .._algorithms.active_set import ActiveSet
from .._algorithms.secular import to_boundary
from .._linalg.threads import serial_blas
from ..core import Point
from ..core._endings import ROUNDOFF_SUCCESS
from ..core._linear_solver import automatic_linear_solver
from ..core._options import Options
from ..core._result import Infeasible, Result, Status, Stop
from ..core._types import Array, Linear, Multipliers
from ._monitor import Monitor

_CONFIG = {
    "model": "exact",
    "projector": "auto",
    "subproblem": "active-set",
    "globalization": "trust-region",
    "backend": "numpy",
}


def solve_norm_qp(
    P: Array,
    q: Array,
    limits: Linear,
    r_min: float,
    r_max: float,
    x: Array,
    options: Options,
    monitor: Monitor,
) -> Result:
    deadline, method = time.monotonic() + options.max_time, None

    def check() -> None:
        if time.monotonic() > deadline:
            raise Stop(Status.TIME_LIMIT)
        if method and monitor.needed:
            _, y, mu = method.multipliers()
            residual = polyhedra.kkt_residual(limits, method.x, method.g + mu * method.x, y)
            point = Point(
                method.x, float(method.x @ (method.g + q)) / 2, method.g, method.g, residual
            )
            monitor(method.nit, point, float(np.linalg.norm(method.x)))

    with np.errstate(all="ignore"), serial_blas():
        try:
            x = feasible_start(limits, r_min, r_max, x, options.ctol)
            method = ActiveSet(P, q, limits, r_min, r_max, x)
            stop = Stop(method.solve(options.maxiter, check) if r_max else Status.SOLVED)
        except Stop as raised:
            stop = raised
        except KeyboardInterrupt:
            stop = Stop(Status.INTERRUPTED)
    x = method.x if method else x
    gradient, norm = P @ x + q, float(np.linalg.norm(x))
    result = Result(
        x=x, fun=float(x @ (gradient + q)) / 2, jac=gradient, success=False, status=stop.status
    )
    result.update(message=stop.message, optimality=math.nan, v=None)
    result.update(
        nit=method.nit if method else 0, nfev=0, njev=0, nhev=0, nproj=0, solver=dict(_CONFIG)
    )
    result.constr_violation = max(polyhedra.violation(limits, x), r_min - norm, norm - r_max)
    result.norm_multiplier = math.nan
    if isinstance(stop, Infeasible):
        result.conflict = stop.rows, stop.variables
    if method:
        normal, y, mu = method.multipliers()
        result.v, result.norm_multiplier = Multipliers(y, normal), mu
        slack = r_max - norm if mu > 0 else norm - r_min
        result.optimality = max(
            polyhedra.kkt_residual(limits, x, gradient + mu * x, y), min(abs(mu) * norm, slack)
        )
        result.optimality = result.optimality if r_max else 0.0
        if stop.status is Status.SOLVED:
            _certify(
                result,
                _is_feasible(limits, r_min, r_max, x, options.ctol),
                options.gtol,
                np.abs(P) @ np.abs(x) + np.abs(q),
            )
    return result


def _certify(result: Result, feasible: bool, gtol: float, terms: Array) -> None:
    result.success = bool(feasible and result.optimality <= gtol)
    if not result.success:
        scale = max(1.0, float(np.abs(result.jac).max()), 1e-6 * float(terms.max()))
        result.success = bool(feasible and result.optimality <= gtol * scale)
        verdict = (
            ROUNDOFF_SUCCESS.format(scale=scale)
            if result.success
            else "Rescale the problem, or try the method 'interior-point'."
        )
        result.status, result.message = Status.ROUNDOFF, f"{Status.ROUNDOFF.message} {verdict}"


def _is_feasible(limits: Linear, r_min: float, r_max: float, x: Array, tolerance: float) -> bool:
    norm = float(np.linalg.norm(x))
    inside = (x >= limits.lower).all() and (x <= limits.upper).all()
    on_shell = max(r_min - norm, norm - r_max) <= max(tolerance, 1e-14 * norm)
    return bool(inside and on_shell and polyhedra.excess(limits, x).max(initial=0.0) <= tolerance)


def feasible_start(limits: Linear, r_min: float, r_max: float, x: Array, tolerance: float) -> Array:
    """Section 3.2.1 of the paper. Only the search for a long enough point can be inconclusive."""
    if _is_feasible(limits, r_min, r_max, x, 1e-11):
        return x
    from_origin, x = (
        not x.any(),
        polyhedra.feasible_point(automatic_linear_solver(), limits, x, tolerance),
    )
    if np.linalg.norm(x) > r_max:
        shortest = (
            x
            if from_origin
            else polyhedra.feasible_point(automatic_linear_solver(), limits, 0 * x, tolerance)
        )
        least = float(np.linalg.norm(shortest))
        if least > r_max * (1 + 1e-10):
            raise Stop(
                Status.INFEASIBLE,
                f"The linear constraints need a norm of {least:.9g}, above r_max.",
            )
        d = x - shortest
        return shortest + (to_boundary(least**2, shortest @ d, d @ d, r_max) * d if d.any() else 0)
    if np.linalg.norm(x) >= r_min:
        return x
    farthest = float(np.linalg.norm(np.maximum(np.abs(limits.lower), np.abs(limits.upper))))
    if farthest < r_min * (1 - 1e-12):
        raise Stop(Status.INFEASIBLE, f"The bounds allow a norm of {farthest:.9g}, below r_min.")
    # Maximising the norm is not convex, so it is tried from several points.
    n, rng, inner, longest = len(x), np.random.default_rng(0x7472), x, 0.0
    for attempt in range(20):
        if attempt:
            pull = rng.standard_normal(n)
            x = _descend(np.zeros((n, n)), pull, limits, r_min, inner)
        x = _descend(-np.eye(n), np.zeros(n), limits, r_min, x)
        longest = max(longest, float(np.linalg.norm(x)))
        if longest >= r_min * (1 - 1e-12):
            return x
    raise Stop(Status.NOT_FOUND, f"The largest norm reached is {longest:.9g}, below r_min.")


def _descend(P: Array, q: Array, limits: Linear, radius: float, x: Array) -> Array:
    """Minimise within the ball, but only until its boundary is met."""
    method = ActiveSet(P, q, limits, 0.0, radius, x)
    most = 20 * (len(x) + len(limits.lb)) + 100
    while not method.sphere and method.nit < most and method.iterate() is None:
        pass
    return method.x
