"""The three ways in which a solution may have no derivative. Each marks variables and rows."""

import numpy as np

from ...core import Array, transposed_product
from ...core._types import SEED
from ..algorithms.active_kkt import ActiveKkt, Response
from ..algorithms.dual_active_set import Program
from ..linalg.vectors import norm, norm_inf
from .measured import Measured

_ZERO = 1e-10  # a slack or a multiplier, over the terms that it is computed from
_ZERO_BY_DIFFERENCES = 1e-7
_SOLVED = 1e-12  # over the largest terms, the error of a solve in an entry whose own terms vanish
_MARGIN = 10  # on the estimate of a Newton step's error
_INVOLVED = 1e-3  # over the largest, an entry of a null vector that counts
_FAST_CHANGE = 0.1  # of the matrix over one Newton step; at a double root it is 0.5


def null_space(kkt: ActiveKkt, least: float) -> Array:
    """The entries of an eigenvector whose eigenvalue is below `least`, by inverse iteration.

    A variable is marked if the objective is flat along it, and a row or a held variable if its
    gradient depends on the others'.
    """
    u = np.random.default_rng(SEED).standard_normal(len(kkt.units))
    for _ in range(2):
        u = kkt.scaled_inverse(u / (norm(u) or 1.0))
    return _involved(kkt, u) if not norm(u) * least < 1 else np.zeros(len(u), bool)


def next_step(at: Measured, kkt: ActiveKkt, step: Response) -> Response:
    """The response to the change of the matrix over a Newton step: twice that step's error."""
    n, y = kkt.n, at.y
    d, dy = step.moves[:n] * ~kkt.active[:n], step.multipliers[n:] - y
    x, before = np.clip(at.x + step.moves[:n], *at.box), at.product(at.x)(d)
    at.y, _ = y + dy, at.constraints.values(x)
    J = at.constraints.jacobian(x)
    change = at.product(x)(d) - before + transposed_product(J, dy) - transposed_product(at.J, dy)
    at.y = y
    return kkt.solve(change, 0 * y, np.append(0 * d, at.J @ d - J @ d))


def singular_nearby(kkt: ActiveKkt, step: Response, later: Response) -> Array:
    """As `null_space`, for a matrix that is regular only because x is not quite the solution."""
    n = kkt.n
    first = step.moves[:n] / kkt.units[:n]
    second = np.append(later.moves[:n], later.multipliers[n:]) / kkt.units
    is_singular = not norm(second[:n]) <= _FAST_CHANGE * norm(first)
    return _involved(kkt, second) if is_singular else np.zeros(len(second), bool)


def weakly_active(
    at: Measured, kkt: ActiveKkt, program: Program, step: Response, later: Response
) -> Array:
    """The inequalities whose slack and multiplier are both zero, after the Newton step."""
    units, weights, times = kkt.units, kkt.weights, kkt.system.absolute_times
    terms = np.abs(np.append(at.x, at.y)) / units
    terms[: kkt.n] += np.abs(at.g) * units[: kkt.n]
    terms += units * times(units * terms)
    noise = (_ZERO if at.has_gradients else _ZERO_BY_DIFFERENCES) * terms
    noise += _SOLVED * (norm_inf(terms) + norm_inf(step.moves * weights))
    slacks = np.minimum(step.moves - program.low, program.high - step.moves)
    has_slack = (slacks - _MARGIN * np.abs(later.moves)) * weights > noise
    holds = (np.abs(step.multipliers) - _MARGIN * np.abs(later.multipliers)) / weights > noise
    return (program.low < program.high) & ~has_slack & ~holds


def _involved(kkt: ActiveKkt, u: Array) -> Array:
    """Mark the rows in a scaled null vector of the system, and the bounds that balance them."""
    n, sizes = kkt.n, np.abs(u)
    of_rows = u * kkt.units * (np.arange(len(u)) >= n)
    pushes = np.abs(kkt.units * kkt.system.times(of_rows, kkt.system.diagonal))
    sizes[:n] = np.where(kkt.active[:n], pushes[:n], sizes[:n])
    return ~(sizes <= _INVOLVED * sizes.max())
