"""Small nonlinear programs with exact derivatives, and a dense KKT test."""

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, nnls

INF = np.inf


def quadric(Q, a, lb, ub):
    """lb ≤ ½xᵀQᵢx + aᵢᵀx ≤ ub for each i."""
    Q, a = np.array(Q, float, ndmin=3), np.array(a, float, ndmin=2)
    return NonlinearConstraint(
        lambda x: (Q @ x / 2 + a) @ x,
        lb,
        ub,
        lambda x: Q @ x + a,
        lambda x, y: np.tensordot(y, Q, 1),
    )


def program(H, q, x0, *constraints, bounds=None):
    H, q = np.array(H, float) + np.zeros((len(q),) * 2), np.array(q, float)
    functions = {
        "fun": lambda x: x @ (H @ x / 2 + q),
        "jac": lambda x: H @ x + q,
        "hess": lambda x: H,
    }
    return functions | {
        "x0": np.array(x0, float),
        "constraints": list(constraints),
        "bounds": bounds,
    }


def first_order(problem):
    constraints = [
        NonlinearConstraint(c.fun, c.lb, c.ub, c.jac) if isinstance(c, NonlinearConstraint) else c
        for c in problem["constraints"]
    ]
    return problem | {"hess": None, "constraints": constraints}


def random_program(seed, n=8):
    """Nonconvex, with constraints of every kind, and feasible at a known point."""
    rng = np.random.default_rng(seed)
    inside, G, A = (
        rng.uniform(-0.5, 0.5, n),
        rng.standard_normal((4, n, n)),
        rng.standard_normal((6, n)),
    )
    Q = (G + G.transpose(0, 2, 1)) / 4
    c, rows = (Q[1:] @ inside / 2 + A[:3]) @ inside, A[3:] @ inside
    below, above = np.array([0, INF, 0.3]), np.array([0, 0.2, 0.3])
    return program(
        Q[0],
        rng.standard_normal(n),
        inside + 0.3 * rng.standard_normal(n),
        quadric(Q[1:], A[:3], c - below, c + above),
        LinearConstraint(A[3:], rows - below, rows + above),
        bounds=Bounds(-1, 1),
    )


def stacked(problem, x):
    """The values, the Jacobian and the limits of all constraints, with the bounds last."""
    parts, bounds = [], problem["bounds"]
    for c in [
        *problem["constraints"],
        *([LinearConstraint(np.eye(len(x)), bounds.lb, bounds.ub)] if bounds else []),
    ]:
        values, J = (c.A @ x, c.A) if isinstance(c, LinearConstraint) else (c.fun(x), c.jac(x))
        parts.append((values, J, c.lb + 0 * values, c.ub + 0 * values))
    return [np.concatenate(part) for part in zip(*parts)]


def violation(problem, x):
    values, _, lb, ub = stacked(problem, x)
    return np.abs(values - np.clip(values, lb, ub)).max()


def is_kkt(problem, x):
    values, J, lb, ub = stacked(problem, x)
    normals, g = (
        np.vstack([0 * x, J[values > ub - 1e-5], -J[values < lb + 1e-5]]),
        problem["jac"](x),
    )
    return violation(problem, x) <= 1e-7 and nnls(normals.T, -g)[1] <= 2e-5 * max(
        1, np.abs(g).max()
    )


_I, _XY, _ZERO = np.eye(2), [[0, 1], [1, 0]], np.zeros((2, 2))
DEGENERATE = {
    "Wächter and Biegler": (
        program(
            0,
            [1, 0, 0],
            [-2, 3, 1],
            quadric(
                [np.diag([2, 0, 0]), np.zeros((3, 3))], [[0, -1, 0], [1, 0, -1]], [1, 0.5], [1, 0.5]
            ),
            bounds=Bounds([-INF, 0, 0], INF),
        ),
        1.0,
    ),
    "repeated": (program(0, [1, 1], [1, 0.5], *[quadric(2 * _I, [0, 0], 2, 2)] * 3), -2.0),
    "more equations than unknowns": (
        program(
            0,
            [1, 2],
            [2, 0.5],
            quadric([2 * _I, _XY, _ZERO], [[0, 0], [0, 0], [1, -1]], [2, 1, 0], [2, 1, 0]),
        ),
        3.0,
    ),
    "complementarity": (
        program(2 * _I, [-2, -2], [0.6, 0.3], quadric(_XY, [0, 0], -INF, 0), bounds=Bounds(0, INF)),
        -1.0,
    ),
    "vanishing Jacobian": (program(2 * _I, [-1, 0], [0, 0], quadric(2 * _I, [0, 0], 1, 1)), 0.0),
    "no interior": (
        program(
            0, [1, 0], [2, 1], quadric(2 * _I, [0, 0], 1, INF), quadric(2 * _I, [0, 0], -INF, 1)
        ),
        -1.0,
    ),
    "no interior of the linear rows": (
        program(
            0,
            [1, 2],
            [2, 1],
            LinearConstraint([[1, -1], [-1, 1]], 0),
            quadric(2 * _I, [0, 0], -INF, 2),
        ),
        -3.0,
    ),
    "saddle": (program(np.diag([2, -2]), [0, 0], [0.5, 0], quadric(2 * _I, [0, 0], -INF, 1)), -1.0),
    "maximum on a circle": (program(0, [1, 0], [1, 0], quadric(2 * _I, [0, 0], 1, 1)), -1.0),
}
"""Each with its least value."""
