"""The solvers outside the loop, and a factorization with heavy fill."""

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint

import trframe

from .problems import SMALL


class Subproblem:
    params = ["gltr", "eigen"]
    param_names = ["method"]

    def setup(self, method):
        side = 10 if SMALL else 317 if method == "gltr" else 30
        line = sparse.diags_array([-1.0, 1.75, -1.0], offsets=[-1, 0, 1], shape=(side, side))
        self.H = sparse.csr_array(sparse.kronsum(line, line))
        self.g = np.random.default_rng(0).standard_normal(side * side)

    def solve(self, method):
        result = trframe.solve_trs(self.H, self.g, len(self.g) ** 0.5, method=method)
        assert result.success, result.message
        return result

    def time_solve(self, method):
        self.solve(method)

    def peakmem_solve(self, method):
        self.solve(method)

    def track_products(self, method):
        return self.solve(method).nhev

    track_products.unit = "products"


class NormQp:
    def setup(self):
        n, rng = 10 if SMALL else 300, np.random.default_rng(0)
        P, A = rng.standard_normal((n, n)), rng.standard_normal((n, n))
        rows = LinearConstraint(A, -np.inf, 0.5 + rng.random(n))
        self.problem = {"P": P + P.T, "q": rng.standard_normal(n), "constraints": rows, "r_max": 3}

    def time_solve(self):
        assert trframe.solve_qp(**self.problem).success


class HeavyFill:
    def setup(self):
        n = 100 if SMALL else 6000
        self.A = sparse.random_array((n // 2, n), density=10 / n, format="csr", rng=0)
        trframe.factorize(self.A)  # loads the kernels

    def time_factorize(self):
        trframe.factorize(self.A)

    def peakmem_factorize(self):
        trframe.factorize(self.A)
