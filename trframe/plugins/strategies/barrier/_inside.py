"""A start that satisfies the linear constraints, and lies strictly inside the bounds."""

from functools import partial

import numpy as np

from ...._numerics.algorithms.polyhedra import feasible_point
from ...._numerics.linalg.matrices import largest_in_rows, reciprocal
from ...._numerics.linalg.vectors import norm_inf
from ....core import ROW_ERROR, Array, Linear, Run, Sample, Status, Stop, transposed_product
from .._start import first_sample, if_finite, is_blind, nudged, on_linear_rows
from ._form import Form, Iterate
from ._newton import Newton, Tuning

_MAX_STEPS = 60  # each removes a good part of the residual, unless there is no such point
_HOLDS = 0.1  # times ctol, which leaves room for the drift of later steps
_CENTRING = 0.3  # the next μ over the mean of the products z·distance
_SHORT_OF = 0.9  # of the longest step, so that the point stays well inside
_ACCURATE = 1e-13
_LEAST_PUSH = 1e-9  # about the tolerance of the point that it is applied to


def first_inside(run: Run, push: float) -> tuple[Sample, Array]:
    """The functions at such a point near x0, and slacks for the linear rows.

    Where the push leads to a value that is not finite, the point stays as near to x0 as it can.
    """

    def pushed(push: float, x: Array) -> tuple[Sample, Array]:
        x, slacks = on_linear_rows(run, partial(inside, run, x=x, push=push))
        return first_sample(run, x), slacks

    def sample(x: Array) -> tuple[Sample, Array]:
        return if_finite(partial(pushed, push), x) or pushed(_LEAST_PUSH, x)

    found = sample(run.problem.x0)
    return (is_blind(run, found[0]) and if_finite(sample, nudged(run, found[0].x))) or found


def inside(run: Run, limits: Linear, x: Array, push: float) -> tuple[Array, Array]:
    """Such a point near x, and slacks for the rows. Raises `Infeasible` if there is none.

    Where the constraints leave no interior, the slacks miss the rows by a fraction of ctol.
    """
    if found := _approach(run, limits, x, push):
        return found
    x = feasible_point(run.linear_solver, limits, x, _HOLDS * run.options.ctol)
    if found := _approach(run, limits, x, _LEAST_PUSH):
        return found
    raise Stop(Status.NOT_FOUND, "The linear constraints leave no interior. Try the method 'auto'.")


def _approach(run: Run, limits: Linear, x: Array, push: float) -> tuple[Array, Array] | None:
    """Interior steps towards the projection of x, which end as soon as one is taken whole."""
    A, lb, ub, lower, upper = limits
    n, rows, zero = len(x), reciprocal(largest_in_rows(A)), np.zeros(len(lb))
    form = Form(np.append(lower, rows * lb), np.append(upper, rows * ub), n)
    x = form.pushed(np.append(x, zero), push)[:n]
    first = np.append(x, values := rows * (A @ x))
    first = np.where(form.pushed(first, _HOLDS * push) == first, first, form.pushed(first, push))
    it = Iterate(first, form.distances(first), values - first[n:], 0.0, y=zero)
    tolerance, size = _HOLDS * run.options.ctol * rows, push * max(1.0, norm_inf(it.residual))
    if (np.abs(it.residual) <= tolerance).all():
        return x, first[n:] / rows
    newton = Newton(run.linear_solver, form, rows, _ACCURATE, Tuning())
    newton.allowed = float(tolerance.min())
    newton.assemble(A, [], 0.0)
    sizes, near, mu = abs(A), np.append(np.ones(n), zero), size**2
    it.z = np.maximum(mu / it.distances, size)
    for _ in range(_MAX_STEPS):
        run.objective.check_time()
        gradient = near * (it.w - first) + form.barrier_gradient(it.distances, mu, 0.0)
        gradient += np.append(transposed_product(A, rows * it.y), -it.y)
        if not (found := newton.factor(it, near) and newton.accurate(gradient, it.residual)):
            return None
        dz = form.dual_step(it, change := form.along(found.w), mu)
        part, dual_part = form.longest(it.distances, change, 1.0), form.longest(it.z, dz, 1.0)
        it.w = form.clipped(it.w + (1.0 if part == 1 else _SHORT_OF * part) * found.w)
        it.y, it.z, x = it.y + dual_part * found.y, it.z + dual_part * dz, it.w[:n]
        it.distances, it.residual = form.distances(it.w), rows * (A @ x) - it.w[n:]
        if (np.abs(it.residual) <= tolerance + ROW_ERROR * rows * (sizes @ np.abs(x))).all():
            return x, it.w[n:] / rows
        mu = max(mu, _CENTRING * float(it.z @ it.distances) / max(len(it.z), 1))
    return None
