"""Python calls and evaluations of small solves. They do not depend on the machine's load."""

import sys
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import trframe

from .problems import decays, released, valley


def _solve(problem):
    second = valley(6)
    first = {key: part for key, part in second.items() if key != "hess"}
    rows = LinearConstraint(np.tri(3, 6, 2), ub=2)
    ball = partial(NonlinearConstraint, lambda x: x @ x, -np.inf, 3, lambda x: 2 * x)
    if problem == "fit":
        residuals, _, start = decays(3)
        return partial(released("least_squares"), residuals, start)
    if problem == "convex QP":
        P, q = second["hess"](np.ones(6)), -9.0 * np.arange(6)
        return partial(trframe.solve_qp, P, q, bounds=Bounds(0, 1), constraints=rows)
    arguments = {
        "unconstrained": first,
        "no derivatives": first | {"jac": None},
        "bounds": first | {"bounds": Bounds(-2, 0.9)},
        "linear": first | {"constraints": rows},
        "nonlinear": first | {"constraints": ball()},
        "nonlinear, Hessians": second | {"constraints": ball(lambda x, v: 2 * v * np.eye(6))},
    }
    return partial(trframe.minimize, **arguments[problem])


class Counts:
    param_names = ["problem"]
    params = [
        *("unconstrained", "no derivatives", "bounds", "linear", "nonlinear"),
        *("nonlinear, Hessians", "convex QP", "fit"),
    ]

    def setup(self, problem):
        self.solve = _solve(problem)
        self.result = self.solve()  # what is loaded or built once does not count
        assert self.result.success

    def track_evaluations(self, _):
        return self.result.nfev + self.result.njev + self.result.get("nhev", 0)

    track_evaluations.unit = "evaluations"

    def track_calls(self, _):
        """Calls inside NumPy and SciPy are left out, since they change with their versions."""
        count = 0

        def note(frame, event, _):
            nonlocal count
            count += event == "call" and frame.f_globals.get("__name__", "").startswith("trframe")

        sys.setprofile(note)
        try:
            self.solve()
        finally:
            sys.setprofile(None)
        return count

    track_calls.unit = "calls"
