"""A point of a polyhedron with r_min ≤ ‖x‖ ≤ r_max."""

import numpy as np

from ..._numerics.algorithms import polyhedra
from ..._numerics.algorithms.active_set import ActiveSet, move_limit
from ..._numerics.algorithms.pivoting import Pivoting
from ..._numerics.algorithms.secular import to_boundary
from ...core import Array, Linear, LinearSolver, Status, Stop, check_time

_SEED = 0x7472  # any fixed number, so that a run repeats
_ON_IT = 1e-11  # a start that misses by no more is an earlier solution, whose active set is kept
_NORM_ERROR = 1e-14  # the round-off in a norm
_REACHED = 1 - 1e-12  # the share of a radius that a norm from the active-set method reaches
_BEYOND = 1 + 1e-10  # the share beyond which a norm from the interior method exceeds it
_ATTEMPTS = 20
_POWERS, _FEW_CHANGES = 25, 2
_FIRST_SHIFT = 0.5  # of the root mean square of the eigenvalues


def _is_feasible(limits: Linear, r_min: float, r_max: float, x: Array, tolerance: float) -> bool:
    norm = float(np.linalg.norm(x))
    inside = (x >= limits.lower).all() and (x <= limits.upper).all()
    on_shell = max(r_min - norm, norm - r_max) <= max(tolerance, _NORM_ERROR * norm)
    return bool(inside and on_shell and polyhedra.excess(limits, x).max(initial=0.0) <= tolerance)


def feasible_start(
    solver: LinearSolver, limits: Linear, r_min: float, r_max: float, x: Array, tolerance: float
) -> Array:
    """After section 3.2.1 of Rontsis et al. (2022). Only a too short x can be inconclusive."""
    if _is_feasible(limits, r_min, r_max, x, _ON_IT):
        return x
    from_origin, x = not x.any(), polyhedra.feasible_point(solver, limits, x, tolerance)
    if np.linalg.norm(x) > r_max:
        shortest = x if from_origin else polyhedra.feasible_point(solver, limits, 0 * x, tolerance)
        least = float(np.linalg.norm(shortest))
        if least > r_max * _BEYOND:
            raise Stop(
                Status.INFEASIBLE,
                f"The linear constraints need a norm of {least:.9g}, above r_max.",
            )
        d = x - shortest
        return shortest + (to_boundary(least**2, shortest @ d, d @ d, r_max) * d if d.any() else 0)
    if np.linalg.norm(x) >= r_min:
        return x
    farthest = float(np.linalg.norm(np.maximum(np.abs(limits.lower), np.abs(limits.upper))))
    if farthest < r_min * _REACHED:
        raise Stop(Status.INFEASIBLE, f"The bounds allow a norm of {farthest:.9g}, below r_min.")
    # Maximising the norm is not convex, so it is tried from several points.
    n, rng, inner, longest = len(x), np.random.default_rng(_SEED), x, 0.0
    for attempt in range(_ATTEMPTS):
        if attempt:
            pull = rng.standard_normal(n)
            x = _descend(np.zeros((n, n)), pull, limits, r_min, inner)
        x = _descend(-np.eye(n), np.zeros(n), limits, r_min, x)
        longest = max(longest, float(np.linalg.norm(x)))
        if longest >= r_min * _REACHED:
            return x
    raise Stop(Status.NOT_FOUND, f"The largest norm reached is {longest:.9g}, below r_min.")


def low_on_sphere(
    solver: LinearSolver, P: Array, q: Array, limits: Linear, radius: float, tolerance: float
) -> Array | None:
    """A start where the user has none: a few steps of a projected power method, with momentum.

    Each changes many constraints at once, where the active-set method would take a move for each.
    """
    if not (q.any() and (pivoting := Pivoting.of(limits, solver))):
        return None
    best, before, lowest = None, 0.0 * q, np.inf
    toward, shift, count = -q, _FIRST_SHIFT * np.linalg.norm(P) / len(q) ** 0.5, 0
    for _ in range(_POWERS):
        check_time()
        sides = pivoting.sides
        x = pivoting.project(toward, radius)
        if x is not None and (value := x @ (P @ x / 2 + q)) < lowest:
            best, before, lowest, count = x, x if best is None else best, value, count + 1
            if np.count_nonzero(sides != pivoting.sides) < _FEW_CHANGES:
                break
        elif best is None:
            return None
        else:
            shift, count, before = shift * (2 if count < 2 else 1), 0, best
        ahead = best + count / (count + 3) * (best - before)
        toward = shift * ahead - P @ ahead - q
    assert best is not None
    best = np.clip(best, limits.lower, limits.upper)
    return best if _is_feasible(limits, radius, radius, best, tolerance) else None


def _descend(P: Array, q: Array, limits: Linear, radius: float, x: Array) -> Array:
    """Minimise within the ball, but only until its boundary is met."""
    method = ActiveSet(P, q, limits, 0.0, radius, x)
    while not method.sphere and method.nit < move_limit(limits) and method.iterate() is None:
        pass
    return method.x
