"""The covariance of fitted parameters, on the constraints that are active."""

from typing import NamedTuple

import numpy as np

from .._numerics.algorithms.active_kkt import inverse_along
from .._numerics.algorithms.gauss_newton import Fit
from .._numerics.linalg.matrices import dense
from ..core import LIMIT_MET, TINY, Array, active_sides
from ..core._linear_solver import automatic_linear_solver
from ..sets import L1Ball
from ._residuals import Residuals

_NEAR = 1e-6  # a slack, beside the change that would cost as much as all the residuals do
_BLURRED = 30  # a singular value within so many errors of the Jacobian counts as zero
_INVOLVED = 1e-4  # a parameter's least share in a direction that the data does not see


class Covariance(NamedTuple):
    matrix: Array
    """For residuals of unit variance."""
    undetermined: Array
    rank: int


def held_by_bounds(residuals: Residuals, fit: Fit) -> Array:
    """−1 on a lower bound, 1 on an upper one, and otherwise 0."""
    (lower, upper), x, g = residuals.box, fit.x, fit.gradient
    # An interior method ends just short of a bound that pushes.
    near = np.minimum(_NEAR * fit.length / fit.norms, np.abs(g) / fit.norms**2)
    sides = active_sides(x - np.sign(g) * np.nan_to_num(near, posinf=0.0), lower, upper, 0.0)
    return np.where(lower == upper, -1, sides)


def covariance(residuals: Residuals, x: Array) -> Covariance:
    """Z(ZᵀJᵀJZ)⁻¹Zᵀ for a basis Z of the moves that keep the active constraints, by an SVD."""
    fit, J = residuals.at(x), dense(residuals.reported_jacobian(x))
    is_free = held_by_bounds(residuals, fit) == 0
    norms = np.linalg.norm(J, axis=0)
    units = 1 / np.where(norms > TINY, norms, 1.0)
    Z = _tangent_basis(_active_rows(residuals, fit, units) * units, is_free)
    if not Z.size:
        return Covariance(np.zeros((len(x), len(x))), np.zeros(len(x), bool), 0)
    _, values, Vt = np.linalg.svd((J * units) @ Z, full_matrices=len(J) < Z.shape[1])
    rank = int(np.count_nonzero(values > _BLURRED * residuals.accuracy))
    half = units[:, None] * (Z @ Vt[:rank].T) / values[:rank]
    return Covariance(half @ half.T, np.linalg.norm(Z @ Vt[rank:].T, axis=1) > _INVOLVED, rank)


def _tangent_basis(rows: Array, is_free: Array) -> Array:
    """From the projection onto the tangent. JᵀJ in the KKT matrix would cost half the digits."""
    identity = np.eye(len(is_free))
    if not len(rows):
        return identity[:, is_free]
    projection = inverse_along(automatic_linear_solver(), identity, rows, is_free)[0]
    values, vectors = np.linalg.eigh(projection[np.ix_(is_free, is_free)])
    return identity[:, is_free] @ vectors[:, values > 1 / 2]


def _active_rows(residuals: Residuals, fit: Fit, units: Array) -> Array:
    run, x = residuals.run, fit.x
    blocks, found = [], [np.empty((0, len(x)))]
    if run.constraints:
        c = run.constraints.values(x)
        J = dense(run.constraints.jacobian(x))
        blocks.append((J, c, run.constraints.lb, run.constraints.ub))
    if "polyhedral" in run.capabilities and run.problem.feasible is not None:
        A, lb, ub, *_ = run.region.linear(x)
        blocks.append((dense(A), A @ x, lb, ub))
    elif run.problem.feasible is not None:
        length = _NEAR * np.linalg.norm(x) / (np.linalg.norm(fit.gradient) or 1)
        outside = x - length * fit.gradient
        found.append(np.atleast_2d(outside - run.region.project(outside)))
        if isinstance(run.problem.feasible, L1Ball) and np.any(found[-1]):
            found[-1] = np.vstack([found[-1], np.eye(len(x))[x == 0]])
    for A, values, lb, ub in blocks:
        near = _NEAR * fit.length * np.linalg.norm(A * units, axis=1)
        near += LIMIT_MET * (np.abs(A) @ np.abs(x))
        found.append(A[active_sides(values, lb, ub, near) != 0])
    return np.vstack(found)
