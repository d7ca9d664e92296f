"""The inverse Hessian at a solution, measured there and not taken from a quasi-Newton model."""

from copy import deepcopy
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.sparse.linalg import LinearOperator, cg

from .._linalg.matrices import dense
from ..core import EPS, Array, Backend, Constraints, Options, Problem, active_sides
from ..core._names import warn_caller
from ..core._objective import Objective
from .differences import Differences

DENSE = 2000
"""Up to this many variables the inverse is a matrix, and above it an operator."""
_SAME = 1e-6  # the relative change of f that may be round-off or noise
_ACTIVE = 1e-7  # a slack, relative to the terms of its row


class Inverse(np.ndarray):
    """An array as BFGS gives one, which also answers as the operator of L-BFGS-B does."""

    def todense(self) -> Array:
        return np.array(self)

    def matvec(self, v: Array) -> Array:
        return np.asarray(self) @ v

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array[()] if return_scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: Any) -> Any:
        return np.asarray(self).__reduce_ex__(protocol)


@np.errstate(all="ignore")
def inverse_hessian(
    problem: Problem, backend: Backend, box: tuple[Array, Array], x: Array, value: float, v: Any
) -> Any:
    """Z(ZᵀHZ)⁻¹Zᵀ, for the Lagrangian's Hessian H and a basis Z of the active constraints' tangent.

    `v` has the multipliers of each of the problem's constraints, or None where they are unknown.
    """
    objective = Objective(problem, backend, Options())
    constraints = Constraints(problem.constraints, objective.call)
    if objective.estimator:
        objective.estimator = estimator = deepcopy(objective.estimator)
        while estimator.refine():
            pass
    now, g = objective.both(x)
    if not abs(now - value) <= _SAME * abs(value) + 100 * objective.noise + EPS**2:
        raise ValueError(
            f"hess_inv is measured when it is first read, but fun(x) has changed from {value} to "
            f"{now} since the run. Read it before you change x or the data."
        )
    rows, y = np.empty((0, len(x))), np.empty(0)
    if constraints:
        c = constraints.values(x)
        y = np.concatenate([0 * p if w is None else w for w, p in zip(v, constraints.split(c))])
        J = constraints.jacobian(x)
        margin = np.maximum(_ACTIVE * (abs(J) @ np.abs(x)), np.abs(y))
        rows, g = J[active_sides(c, constraints.lb, constraints.ub, margin) != 0], g + y @ J
    rooms = np.where(g > 0, x - box[0], box[1] - x)
    is_free = (rooms > _ACTIVE * np.abs(x)) & ((rooms > np.abs(g)) | (rooms > 1e-3 * np.abs(x)))

    def gradient(z: Array) -> Array:
        own = objective.gradient(z)
        if not constraints or constraints.is_linear.all():
            return own
        constraints.values(z)
        return own + y @ constraints.jacobian(z)

    if len(x) > DENSE:
        if rows.shape[0]:
            raise AttributeError(
                f"Under active constraints, hess_inv is only for up to {DENSE} variables."
            )
        return _operator(_product(objective, gradient, x, box), is_free)
    if "hessian" in problem.provides and problem.hess:
        H = sum(map(dense, constraints.hessians(x, y) if constraints else []), 0.0)
        H = H + np.atleast_2d(dense(objective.hessian(x)))
    else:
        differences = Differences("3-point", box)
        differences.floor = np.minimum(np.abs(problem.x0), 1.0)
        differences.refine()
        H = differences(lambda points: np.array(list(map(gradient, points))), x, gradient(x))
    inverse = np.zeros((len(x), len(x)))
    free = np.ix_(is_free, is_free)
    inverse[free] = _on_tangent((H + H.T)[free] / 2, dense(rows)[:, is_free])
    return inverse.view(Inverse)


def _on_tangent(H: Array, rows: Array) -> Array:
    """In units that give H a unit diagonal, so that its rank does not depend on the user's."""
    units = np.where(H.diagonal() != 0, np.abs(H.diagonal()), 1.0) ** -0.5
    rows = rows * units
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    Z = null_space(rows / np.where(lengths > 0, lengths, 1.0)) if rows.size else np.eye(len(H))
    values, vectors = np.linalg.eigh(Z.T @ (H * units * units[:, None]) @ Z)
    least = len(H) * EPS * max(values.max(initial=0.0), 1.0)
    if values.min(initial=np.inf) <= 1e3 * least:
        warn_caller(
            "The Hessian at x is singular or indefinite, so hess_inv has huge entries: the "
            "objective does not determine some combination of the variables."
        )
    half = units[:, None] * (Z @ vectors) / np.sqrt(np.maximum(values, least))
    return half @ half.T


def _product(objective: Objective, gradient: Any, x: Array, box: tuple[Array, Array]) -> Any:
    if objective.problem.hess:
        return objective.hessian(x).dot
    if objective.problem.hessp:
        return lambda v: objective.hessian_product(x, v)

    def by_differences(v: Array) -> Array:
        t = EPS ** (1 / 3) * (np.abs(x).max() or 1.0) / (np.abs(v).max() or 1.0)
        t = min(t, np.min(np.minimum(x - box[0], box[1] - x)[v != 0] / abs(v[v != 0]), initial=t))
        return (gradient(x + t * v) - gradient(x - t * v)) / (2 * t)

    return by_differences


def _operator(product: Any, is_free: Array) -> LinearOperator:
    shape = (len(is_free),) * 2
    H = LinearOperator(shape, lambda v: is_free * product(is_free * v), dtype=float)

    def solve(v: Array) -> Array:
        solution, failed = cg(H, is_free * v.ravel(), rtol=1e-8)
        if failed:
            warn_caller("A product with hess_inv is inaccurate: the Hessian is nearly singular.")
        return solution

    return LinearOperator(shape, solve, solve, dtype=float)
