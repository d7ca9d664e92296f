"""A nonlinear network flow."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

from ..core import Array
from ._base import Example


def network_flow(side: int = 230, seed: int = 0) -> Example:
    """Water in a square grid of 2·side·(side − 1) pipes settles where it loses least energy.

    A pipe's loss grows with the 2.852th power of its flow (Hazen–Williams), and flow is
    conserved at each junction. Those equations sum to zero, so one is redundant.
    """
    rng, nodes = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    tails = np.concatenate([nodes[:, :-1].ravel(), nodes[:-1].ravel()])
    heads = np.concatenate([nodes[:, 1:].ravel(), nodes[1:].ravel()])
    n, pipes = len(tails), np.arange(len(tails))
    entries = np.repeat([-1.0, 1.0], n), (np.concatenate([tails, heads]), np.tile(pipes, 2))
    A = sparse.csr_array(entries, shape=(side * side, n))
    demand = rng.uniform(0, 0.02, side * side)
    wells = rng.choice(side * side, max(1, side * side // 2000), replace=False)
    demand[wells] -= demand.sum() / len(wells)
    resistance = np.exp(rng.normal(0, 0.5, n))

    def loss(flow: Array) -> tuple[float, Array]:
        turbulent = np.abs(flow) ** 0.852
        value = resistance @ (flow**2 * (0.05 / 2 + turbulent / 2.852))
        return float(value), resistance * flow * (0.05 + turbulent)

    constraint = LinearConstraint(A, demand, demand)
    facts = {"side": side, "tails": tails, "heads": heads}
    return Example(loss, np.zeros(n), True, constraints=constraint, facts=facts)
