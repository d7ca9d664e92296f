"""Solving a prepared problem again, and differentiating its solution."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, NonlinearConstraint

from .problems import SMALL, released


def controller(stages):
    """yₖ₊₁ = yₖ + 0.1·(sin yₖ + uₖ) from y₀ = p, with |u| ≤ 1.5. The variables are y, then u."""
    n = 2 * stages + 1
    now, later, push = (sparse.eye_array(stages, n, k=k, format="csr") for k in (0, 1, stages + 1))
    linear = sparse.vstack([sparse.eye_array(1, n), later - now - 0.1 * push], "csr")
    bent = sparse.vstack([sparse.csr_array((1, n)), -0.1 * now], "csr")
    H, room = sparse.eye_array(n, format="csr"), np.r_[np.full(stages + 1, np.inf), [1.5] * stages]
    dynamics = NonlinearConstraint(
        lambda x, p: linear @ x + bent @ np.sin(x) - p * np.eye(1, stages + 1)[0],
        0,
        0,
        lambda x, p: linear + bent @ sparse.diags_array(np.cos(x)),
        lambda x, v, p: sparse.diags_array(-(v @ bent) * np.sin(x)),
    )
    functions = (lambda x, p: x @ x / 2), np.zeros(n), 1.2, (lambda x, p: x), (lambda x, p: H)
    return released("prepare")(*functions, bounds=Bounds(-room, room), constraints=dynamics)


class SolvingAgain:
    params, param_names = [20] if SMALL else [100, 5000], ["stages"]

    def setup(self, stages):
        self.problem = controller(stages)
        self.earlier = self.problem.solve()

    def solve(self):
        return self.problem.solve(p=1.1, options={"warm_start": self.earlier})

    def time_solve(self, _):
        assert self.solve().success

    def track_iterations(self, _):
        return self.solve().nit

    def time_sensitivity(self, _):
        assert (self.problem.sensitivity(self.earlier).x @ [1.0]).any()
