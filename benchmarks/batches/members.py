"""Solves a family as a batch or member by member, and judges a member's point."""

from functools import partial

import numpy as np
from scipy.optimize import NonlinearConstraint

import trframe

from ..judges import kkt_error
from .families import Fits, Roots

_TOLERANCE = 1e-4  # of the judge's relative tests


def together(family, **more):
    if isinstance(family, Fits):
        return trframe.batch.curve_fit(*family[:4], **{"bounds": family.bounds} | more)
    if isinstance(family, Roots):
        return trframe.batch.root(family.fun, family.x0, data=family.data)
    return trframe.batch.minimize(**family._asdict())


def alone(library, family, i, **more):
    """Return the point that `trframe` or `scipy.optimize` finds for member i, or NaN."""
    if isinstance(family, Fits):
        given = {"p0": family.p0[i], "bounds": family.bounds} | more
        try:
            return library.curve_fit(family.model, family.t, family.y[i], **given)[0]
        except RuntimeError:
            return np.nan * family.p0[i]
    rows = [array[i] for array in family.data]
    bound = partial(_with_rows, rows)
    if isinstance(family, Roots):
        result = library.root(bound(family.fun), family.x0[i])
    else:
        constraints = [
            NonlinearConstraint(bound(c.fun), c.lb, c.ub, bound(c.jac), bound(c.hess))
            for c in (family if library is trframe else without_hessians(family)).constraints
        ]
        given = {"jac": bound(family.jac), "bounds": family.bounds, "constraints": constraints}
        given |= {"hess": bound(family.hess)} if library is trframe else {}
        result = library.minimize(bound(family.fun), family.x0[i], **given | more)
    return result.x if result.success else np.nan * result.x


def _with_rows(rows, function):
    return (lambda *head: function(*head, *rows)) if callable(function) else None


def without_hessians(family):
    constraints = [NonlinearConstraint(c.fun, c.lb, c.ub, c.jac) for c in family.constraints]
    return family._replace(hess=None, constraints=constraints)


def values(family, x):
    """Return the objectives of the first members at x. A root's is its largest residual."""
    if isinstance(family, Fits):
        return family.costs(x)
    found = family.fun(x, *(array[: len(x)] for array in family.data))
    return np.abs(found).max(axis=1) if isinstance(family, Roots) else found


def is_solution(family, i, x):
    """A first-order test, with derivatives by complex steps, that shares no code with trframe."""
    if isinstance(family, Roots):
        return np.abs(family.fun(x, *(array[i] for array in family.data))).max() < 1e-7
    steps = x + 1e-30j * np.eye(len(x))
    if isinstance(family, Fits):  # the cosines between the residuals and J's columns
        misses = family.model(family.t, *steps.T[..., None]) - family.y[i]
        J, r = 1e30 * misses.imag, misses.real[0]
        lengths = np.maximum(np.linalg.norm(J, axis=1), 1e-3 * np.linalg.norm(r) / (1 + abs(x)))
        errors = kkt_error(J @ r / lengths / np.linalg.norm(r), x, np.eye(len(x)), *family.bounds)
        return max(errors) < _TOLERANCE
    rows, n = [array[i] for array in family.data], len(x)
    c = np.array([*(one.fun(steps, *rows) for one in family.constraints), *steps.T])
    lower, upper = (
        np.r_[[getattr(one, side) for one in family.constraints], getattr(family.bounds, side)]
        for side in ("lb", "ub")
    )
    g = 1e30 * family.fun(steps, *rows).imag
    violation, error = kkt_error(g, c.real[:, 0], 1e30 * c.imag[:, :n], lower, upper, active=1e-5)
    return violation < 1e-6 and error < _TOLERANCE * max(1, np.abs(g).max())
