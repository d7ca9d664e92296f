"""The arguments of `minimize` as one function lb ≤ c(x) ≤ ub, for peers and judges."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


class Stacked:
    def __init__(self, fun, x0, jac, hess=None, hessp=None, bounds=None, constraints=()):
        self.fun, self.x0, self.jac, self.hess, self.parts = fun, x0, jac, hess, constraints
        self.bounds = bounds = bounds or Bounds()
        self.lower, self.upper = bounds.lb + np.zeros(len(x0)), bounds.ub + np.zeros(len(x0))
        zeros = [np.zeros(len(self._values(part, x0))) for part in constraints]
        self.cuts = np.cumsum([len(zero) for zero in zeros])[:-1]
        self.lb = np.concatenate([[], *(p.lb + zero for p, zero in zip(constraints, zeros))])
        self.ub = np.concatenate([[], *(p.ub + zero for p, zero in zip(constraints, zeros))])

    @staticmethod
    def _values(part, x):
        return part.A @ x if isinstance(part, LinearConstraint) else np.atleast_1d(part.fun(x))

    def c(self, x):
        return np.concatenate([[], *(self._values(part, x) for part in self.parts)])

    def J(self, x):
        blocks = [p.A if isinstance(p, LinearConstraint) else p.jac(x) for p in self.parts]
        if len(blocks) == 1:
            return blocks[0]
        return sparse.vstack([sparse.csr_array((0, len(x))), *map(sparse.csr_array, blocks)], "csr")

    def hessians(self, x, y):
        pairs = zip(self.parts, np.split(y, self.cuts))
        return [part.hess(x, own) for part, own in pairs if isinstance(part, NonlinearConstraint)]

    def arguments(self, wrap=lambda function: function):
        """For `minimize`, with each function passed through `wrap`."""
        constraints = [
            NonlinearConstraint(
                wrap(p.fun), p.lb, p.ub, wrap(p.jac), wrap(p.hess) if self.hess else None
            )
            if isinstance(p, NonlinearConstraint)
            else p
            for p in self.parts
        ]
        functions = {"fun": wrap(self.fun), "jac": wrap(self.jac), "hess": wrap(self.hess)}
        return functions | {"x0": self.x0, "bounds": self.bounds, "constraints": constraints}
