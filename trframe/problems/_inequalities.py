"""Large problems with bounds or linear inequalities, and exact sparse Hessians."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from ..core import Array
from ._base import Example
from ._jets import log
from ._model import Model
from ._network import network_flow


def _membrane(side: int, load: float, lower: Array, upper: Array) -> Example:
    """Dirichlet's energy on the inner nodes of the unit square, under an even load."""
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    K, force = sparse.csr_array(sparse.kronsum(line, line)), load / (side + 1) ** 2
    return Example(
        lambda x: float(x @ (K @ x / 2 - force)),
        np.clip(0.0, lower, upper),
        lambda x: K @ x - force,
        lambda x: K,
        bounds=Bounds(lower, upper),
    )


def _nodes(side: int) -> list[Array]:
    return [v.ravel() for v in np.meshgrid(*[np.arange(1, side + 1) / (side + 1)] * 2)]


def obstacle(side: int = 150) -> Example:
    """A membrane between two obstacles: problem B of Dembo and Tulowitzki (1983)."""
    s, t = _nodes(side)
    wave = np.sin(9.2 * s) * np.sin(9.3 * t)
    return _membrane(side, 1.0, wave**3, wave**2 + 0.02)


def torsion(side: int = 150) -> Example:
    """The elastic-plastic torsion of a square bar, as in COPS."""
    s, t = _nodes(side)
    distance = np.minimum.reduce([s, t, 1 - s, 1 - t])
    return _membrane(side, 5.0, -distance, distance)


def entropy(side: int = 150, seed: int = 0) -> Example:
    """The picture of the greatest entropy with given sums along rows, columns and diagonals."""
    picture = np.random.default_rng(seed).gamma(0.5, size=(side, side)) + 1e-3
    model, (i, j) = Model(), np.indices(picture.shape)
    x = model.variables(np.ones((side, side)), 0)
    model.minimise(lambda x: x * log(x), x)
    for line in (i.ravel(), j.ravel(), (i + j).ravel()):
        sums = np.bincount(line, picture.ravel())
        model.add(model.rows(len(sums), sums, sums)[line], lambda x: x, x)
    return model.example()


def pipes(side: int = 100, seed: int = 0) -> Example:
    """A network flow with quartic losses, in pipes of limited capacity."""
    grid, rng = network_flow(side, seed), np.random.default_rng(seed)
    n, A = len(grid.x0), grid.constraints.A
    capacity, cost = rng.uniform(0.5, 2, (2, n))
    demand = A @ (capacity * np.clip(rng.normal(0.6, 0.6, n), -0.95, 0.95))
    return Example(
        lambda x: float(cost @ (x + x**2 / 20 + x**4 / 40)),
        np.zeros(n),
        lambda x: cost * (1 + x / 10 + x**3 / 10),
        lambda x: sparse.diags_array(cost * (0.1 + 0.3 * x**2), format="csr"),
        bounds=Bounds(-capacity, capacity),
        constraints=[LinearConstraint(A, demand, demand)],
    )


def isotonic(shape: tuple[int, ...] = (20_000,), seed: int = 0) -> Example:
    """A robust regression whose values may not fall along any axis."""
    trend = sum(np.meshgrid(*[np.linspace(0, 1, side) ** 2 for side in shape], indexing="ij"))
    data = (trend + 0.2 * np.random.default_rng(seed).standard_t(3, shape)).ravel()
    model = Model()
    x = model.variables(np.zeros(shape))
    model.minimise(lambda x: (1 + (x - data) ** 2) ** 0.5, x)
    for line in (np.moveaxis(x, axis, 0) for axis in range(len(shape))):
        model.require(lambda low, high: high - low, line[:-1], line[1:], ub=np.inf)
    return model.example()
