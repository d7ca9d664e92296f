"""Strategies, linear solvers, convex quadratic programs and fits."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import trframe

from .problems import SMALL, decays, edges, obstacle, quartic, released, solver


class _Solved:
    timeout = 300

    def time_solve(self, _):
        assert self.solve().success

    def peakmem_solve(self, _):
        self.solve()

    def track_iterations(self, _):
        return self.solve().nit


class Strategies(_Solved):
    params, param_names = ["sqp", "barrier", "augmented-lagrangian"], ["strategy"]

    def setup(self, name):
        sphere = {"type": "eq", "fun": lambda x: x @ x - 4, "jac": lambda x: 2 * x}
        given = quartic(np.full(10 if SMALL else 150, 0.1)) | {"constraints": sphere}
        method = solver(strategy=name)
        self.solve = lambda: trframe.minimize(**given, method=method)


class LinearSolvers(_Solved):
    params, param_names = ["qdldl", "supernodal", "amg"], ["linear_solver"]

    def setup(self, name):
        given = obstacle(4 if SMALL else 24)
        given["method"] = solver(strategy="barrier", linear_solver=name)
        self.solve = lambda: trframe.minimize(**given)
        trframe.minimize(**given, options={"maxiter": 1})  # loads any kernels


class ConvexPrograms(_Solved):
    params, param_names = [5] if SMALL else [30, 100], ["side"]

    def setup(self, side):
        P, q = sparse.eye_array(side**2, format="csr"), np.sin(np.arange(side**2))
        where = {"constraints": LinearConstraint(edges(side), -0.3, 0.3), "bounds": Bounds(-0.4, 1)}
        self.solve = lambda: trframe.solve_qp(P, q, **where)


class Fits(_Solved):
    params, param_names = ["dense", "sparse", "sparse, by differences"], ["jacobian"]

    def setup(self, form):
        least_squares = released("least_squares")
        residuals, jacobian, start = decays(40 if SMALL or form == "dense" else 10_000)
        given = {"jac_sparsity": jacobian(start)} if "differences" in form else {"jac": jacobian}
        given = {"jac": lambda p: jacobian(p).toarray()} if form == "dense" else given
        self.solve = lambda: least_squares(residuals, start, **given)
