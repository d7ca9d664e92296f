"""The covariance of fitted parameters, on the constraints that are active."""

from typing import Any, NamedTuple

import numpy as np

from .._numerics.algorithms.active_kkt import inverse_along
from .._numerics.algorithms.gauss_newton import Fit
from .._numerics.linalg.matrices import dense
from ..core import LIMIT_MET, TINY, Array, Matrix, active_sides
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


class Linearisation(NamedTuple):
    """What the covariance needs beside the Jacobian. It holds none of the user's functions."""

    sides: Array
    """As `held_by_bounds` returns them."""
    is_fixed: Array
    rows: Array
    """The gradients of the active constraints."""
    accuracy: float
    """The error in a column of J, relative to its length."""
    m: int
    """The number of residuals that are not masked."""


def linearisation(residuals: Residuals, x: Array, sides: Array, has_rows: bool) -> Linearisation:
    rows = np.empty((0, len(x)))
    if has_rows:
        rows = _active_rows(residuals, residuals.at(x), _units(residuals.reported_jacobian(x))[1])
    masked = 0 if residuals.is_masked is None else int(residuals.is_masked.sum())
    is_fixed = residuals.box[0] == residuals.box[1]
    return Linearisation(sides.copy(), is_fixed, rows, residuals.accuracy, residuals.m - masked)


def covariance(residuals: Residuals, result: Any) -> Covariance:
    """For the result of a fit, which has its linearisation unless it is large and constrained."""
    known = vars(result).get("_linearisation")
    return covariance_of(
        result.jac, known or linearisation(residuals, result.x, result.active_mask, True)
    )


def _units(jacobian: Matrix) -> tuple[Array, Array]:
    """Return the dense Jacobian, and the reciprocals of its columns' lengths."""
    norms = np.linalg.norm(J := dense(jacobian), axis=0)
    return J, 1 / np.where(norms > TINY, norms, 1.0)


def covariance_of(jacobian: Matrix, at: Linearisation) -> Covariance:
    """Z(ZᵀJᵀJZ)⁻¹Zᵀ for a basis Z of the moves that keep the active constraints, by an SVD."""
    (J, units), n = _units(jacobian), len(at.sides)
    Z = _tangent_basis(at.rows * units, at.sides == 0)
    if not Z.size:
        return Covariance(np.zeros((n, n)), np.zeros(n, bool), 0)
    _, values, Vt = np.linalg.svd((J * units) @ Z, full_matrices=len(J) < Z.shape[1])
    rank = int(np.count_nonzero(values > _BLURRED * at.accuracy))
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
