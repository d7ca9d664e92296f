"""The inverse Hessian at a solution, measured there and not taken from a quasi-Newton model."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ...core import Array, LinearMap, LinearSolver, active_sides
from ...core._names import warn_caller
from ..algorithms.active_kkt import ActiveKkt, inverse_along
from ..linalg.matrices import dense
from .measured import DENSE, Measured

_ACTIVE = 1e-7  # a slack, relative to the terms of its row
_HUGE = 1e11  # a variance of the scaled variables, which the regularisation alone limits
_ACCURACY = 1e-8  # the relative residual of a product
_SINGULAR = (
    "The Hessian at x is singular or indefinite, so hess_inv is not to be trusted: the objective "
    "does not determine some combination of the variables."
)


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
def inverse_hessian(at: Measured, value: float, solver: LinearSolver) -> Any:
    """Z(ZᵀHZ)⁻¹Zᵀ, for the Lagrangian's Hessian H and a basis Z of the active constraints' tangent.

    It is a matrix up to `DENSE` variables, and an operator above.
    """
    if not at.has_value(value):
        raise ValueError(
            f"hess_inv is measured when it is first read, but fun(x) has changed from {value} to "
            f"{at.f} since the run. Read it before you change x or the data."
        )
    x, g, (lower, upper), limits = at.x, at.reduced, at.box, at.constraints
    margin = np.maximum(_ACTIVE * (abs(at.J) @ np.abs(x)), np.abs(at.y))
    is_active = active_sides(at.c, limits.lb, limits.ub, margin) != 0
    rooms = np.where(g > 0, x - lower, upper - x)
    is_free = (rooms > _ACTIVE * np.abs(x)) & ((rooms > np.abs(g)) | (rooms > 1e-3 * np.abs(x)))
    if len(x) <= DENSE:
        return _matrix(at.dense_hessian(is_free), dense(at.J[is_active]), is_free, solver)
    if not is_active.any():
        return _operator(_by_conjugate_gradients(at.product(x), is_free), len(x))
    if not at.has_hessians:
        raise AttributeError(
            f"Under active constraints, hess_inv of over {DENSE} variables needs Hessians."
        )
    return _operator(_by_factors(at, np.append(~is_free, is_active), solver), len(x))


def _matrix(H: Array, rows: Array, is_free: Array, solver: LinearSolver) -> Inverse:
    """In units that give H a unit diagonal, so that its rank does not depend on the user's."""
    units = np.where(H.diagonal() != 0, np.abs(H.diagonal()), 1.0) ** -0.5
    inverse, is_convex = inverse_along(solver, H * units * units[:, None], rows * units, is_free)
    if not is_convex:  # a variance is never negative
        values, vectors = np.linalg.eigh(inverse)
        is_negative = values < -_ACCURACY * np.abs(values).max()
        inverse = (vectors * np.where(is_negative, 10 * _HUGE, values)) @ vectors.T
    if not inverse.trace() < _HUGE:
        warn_caller(_SINGULAR)
    return (inverse * units * units[:, None]).view(Inverse)


def _by_factors(at: Measured, active: Array, solver: LinearSolver) -> LinearMap:
    kkt, n = ActiveKkt.of(solver, at.J, at.matrices()), len(at.x)
    kkt.use_units(kkt.suitable_units(ActiveKkt.SWEEPS))
    is_convex = kkt.factor_with_pivots(active)

    def solve(v: Array) -> Array:
        found = kkt.solve(-v.ravel(), 0 * at.y, np.zeros(len(active)), _ACCURACY)
        if not (is_convex and found.error <= _ACCURACY):
            warn_caller(_SINGULAR)
        return found.moves[:n]

    return solve


def _by_conjugate_gradients(product: LinearMap, is_free: Array) -> LinearMap:
    """Without active rows nothing has to be factorized, and products may be all that there is."""
    H = _operator(lambda v: is_free * product(is_free * v), len(is_free))

    def solve(v: Array) -> Array:
        solution, failed = cg(H, is_free * v.ravel(), rtol=_ACCURACY)
        if failed:
            warn_caller("A product with hess_inv is inaccurate: the Hessian is nearly singular.")
        return solution

    return solve


def _operator(product: LinearMap, n: int) -> LinearOperator:
    return LinearOperator((n, n), product, product, dtype=float)
