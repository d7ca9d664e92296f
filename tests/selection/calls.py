"""Calls that together reach every built-in rule. Each takes `method`, and returns a result."""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from trframe import least_squares, minimize, root, solve_qp
from trframe.sets import Ball, Simplex


def quartic(n, derivatives="gradient", **where):
    weights, target = np.linspace(1, 4, n), np.sin(np.arange(n) + 1.0)

    def bends(x):
        return weights + 3 * (x - target) ** 2

    second = {
        "hess": {"hess": lambda x: sparse.diags_array(bends(x), format="csr")},
        "hessp": {"hessp": lambda x, v: bends(x) * v},
    }
    return partial(
        minimize,
        lambda x: (x - target) ** 2 @ (weights / 2 + (x - target) ** 2 / 4),
        np.full(n, 0.1),
        jac=lambda x: (x - target) * (weights + (x - target) ** 2),
        **second.get(derivatives, {}),
        **where,
    )


def disk(n, has_hessian=True):
    hess = (lambda x, v: 2 * v[0] * sparse.eye_array(n, format="csr")) if has_hessian else None
    return NonlinearConstraint(lambda x: x @ x, -np.inf, n / 8, lambda x: 2 * x, hess)


def steps(n, limit=0.2):
    differences = sparse.eye_array(n - 1, n, k=1) - sparse.eye_array(n - 1, n)
    return LinearConstraint(differences.tocsr(), -limit, limit)


def chain_qp(n, first=1.0, **where):
    P = sparse.diags_array(np.append(first, np.ones(n - 1)), format="csr")
    return partial(solve_qp, P, np.sin(np.arange(n)), bounds=Bounds(-1, 1), **where)


def _warm(method="auto"):
    call = quartic(6, "hess", constraints=disk(6))
    start = call(bounds=Bounds(-0.4, 0.4))
    return call(bounds=Bounds(-0.41, 0.41), method=method, options={"warm_start": start})


def _other_qp(method="auto"):
    return chain_qp(1001, first=-0.1)(method=method)


BOX, SUM = Bounds(-0.5, 0.5), LinearConstraint(np.ones((1, 6)), 1, 1)
CUBES = NonlinearConstraint(lambda x: x**3 + x, [1, 2, 3], [1, 2, 3])
T = np.linspace(0, 1, 9)
CALLS = {
    "free": ("feasible", quartic(6)),
    "free, hess": ("feasible", quartic(6, "hess")),
    "free, large, hessp": ("feasible", quartic(300, "hessp")),
    "equality": ("feasible", quartic(6, constraints=SUM)),
    "sparse equalities": ("feasible", quartic(300, constraints=steps(300, 0))),
    "box": ("feasible", quartic(6, bounds=BOX)),
    "box, hess": ("feasible", quartic(6, "hess", bounds=BOX)),
    "box, large": ("feasible", quartic(300, bounds=BOX)),
    "rows": ("feasible", quartic(6, constraints=steps(6))),
    "rows, large, hessp": ("feasible", quartic(210, "hessp", constraints=steps(210))),
    "simplex, large": ("feasible", quartic(300, constraints=Simplex())),
    "ball, hess": ("feasible", quartic(6, "hess", constraints=Ball(1))),
    "M": ("inner-product", quartic(6, "hessp", options={"M": np.diag(np.linspace(1, 4, 6))})),
    "M, box": ("feasible", quartic(6, bounds=BOX, options={"M": np.diag(np.linspace(1, 4, 6))})),
    "rows, large, hess": ("large-inequalities", quartic(300, "hess", constraints=steps(300))),
    "disk": ("small-nonlinear", quartic(6, constraints=disk(6, False))),
    "disk, hess": ("small-nonlinear", quartic(6, "hess", constraints=disk(6))),
    "disk, medium, hess": ("nonlinear", quartic(30, "hess", constraints=disk(30))),
    "disk, large": ("design", quartic(300, constraints=disk(300, False))),
    "disk and rows, large": ("nonlinear", quartic(300, constraints=[disk(300, False), steps(300)])),
    "ball and row": ("augmented-lagrangian", quartic(6, constraints=[Ball(1), SUM])),
    "square": ("square-system", quartic(3, constraints=CUBES)),
    "warm": ("warm-start", _warm),
    "tiny qp": ("tiny-convex-qp", chain_qp(6, constraints=steps(6))),
    "convex qp": ("convex-qp", chain_qp(300, constraints=steps(300))),
    "indefinite qp": ("dense-qp", chain_qp(6, first=-1.0)),
    "qp in a ball": ("dense-qp", chain_qp(6, r_max=1.0)),
    "large indefinite qp": ("other-qp", _other_qp),
    "fit": ("feasible", partial(least_squares, lambda p: p[0] * np.exp(p[1] * T) - T - 1, [1, 0])),
    "root": ("root", partial(root, lambda x: x**3 + x - [1, 2], [0.5, 0.5])),
}
"""By name: the rule that has to win, and the call."""
