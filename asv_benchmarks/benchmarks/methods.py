"""Strategies, linear solvers, convex quadratic programs and fits."""

import numpy as np

import trframe
from trframe.problems._bundle import Bundle
from trframe.problems._calls import by_kind, calls_of_a_trivial_solve, calls_of_an_iteration
from trframe.problems._control import limited_control
from trframe.problems._inequalities import pipes

from .solvers import SMALL, quartic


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
        self.solve = lambda: trframe.minimize(**given, method=trframe.Solver(strategy=name))


class LinearSolvers(_Solved):
    params, param_names = ["qdldl", "supernodal", "amg"], ["linear_solver"]

    def setup(self, name):
        problem = limited_control("cube", 1 if SMALL else 3, 1e-4, "control")
        solver = trframe.Solver(strategy="barrier", linear_solver=name)
        self.solve = lambda: problem.solve(solver)
        problem.solve(solver, maxiter=1)  # loads any kernels


class ConvexPrograms(_Solved):
    params, param_names = [5] if SMALL else [30, 100], ["side"]

    def setup(self, side):
        p = pipes(side)
        P, where = p.hess(p.x0), {"constraints": p.constraints, "bounds": p.bounds}
        self.solve = lambda: trframe.solve_qp(P, np.ones(len(p.x0)), **where)


class Fits(_Solved):
    params, param_names = ["dense", "sparse", "sparse, by differences"], ["jacobian"]

    def setup(self, form):
        p = Bundle(12, 40 if SMALL or form == "dense" else 3000)
        given = {"jac_sparsity": p.sparsity} if "differences" in form else {"jac": p.jacobian}
        given = {"jac": lambda x: p.jacobian(x).toarray()} if form == "dense" else given
        self.solve = lambda: trframe.least_squares(p.residuals, p.x0, ftol=1e-4, **given)


class PythonCalls:
    params, param_names = list(by_kind()), ["kind"]

    def track_calls_of_an_iteration(self, kind):
        return calls_of_an_iteration(kind)

    def track_calls_of_a_trivial_solve(self, kind):
        return calls_of_a_trivial_solve(kind)
