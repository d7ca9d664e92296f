"""Problems and dense judges that several tests share."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, brentq, rosen, rosen_der

FREE = ["auto", "ltrl2-lec", "ltrsc-lec", "ltrl2-slec", "ltrsc-slec", "gltr", "steihaug", "trace"]
BOUNDED = ["auto", "trspg", "lmtr", "pqn", "spg", "al-trspg", "al-lmtr", "sqp"]
PRESETS = FREE + BOUNDED[1:]
ROSENBROCK = {"fun": rosen, "x0": np.tile([-1.2, 1.0], 3), "jac": rosen_der}


def equalities(A, b):
    return LinearConstraint(A, b, b)


def distance_to(target):
    """½‖x − target‖², whose minimiser is a projection."""
    return {"fun": lambda x: (float((x - target) @ (x - target)) / 2, x - target), "jac": True}


def quadratic(H, q):
    return {"fun": lambda x: x @ (H @ x) / 2 + q @ x, "jac": lambda x: H @ x + q}


def definite(rng, n):
    G = rng.standard_normal((n, n))
    return G @ G.T / n + np.eye(n)


def equality_solution(H, q, A, b):
    Z, x = null_space(A), np.linalg.lstsq(A, b)[0]
    return x - Z @ np.linalg.solve(Z.T @ H @ Z, Z.T @ (H @ x + q))


def trs_value(H, g, radius, sphere=False):
    """The subproblem's optimal value, by maximising its concave dual in the eigenbasis."""
    values, vectors = np.linalg.eigh(H)
    squares = (g @ vectors) ** 2
    scale = max(np.abs(values).max(), np.linalg.norm(g) / radius)
    if scale == 0:
        return 0.0
    least = (0.0 if sphere else max(values[0], 0.0)) + 1e-15 * scale
    gaps = values - values[0]

    def slope(t):
        return (squares / (gaps + t) ** 2).sum() - radius**2

    t = (
        least
        if slope(least) <= 0
        else brentq(slope, least, 3 * scale, xtol=1e-18 * scale, maxiter=999)
    )
    return -((squares / (gaps + t)).sum() + (t - values[0]) * radius**2) / 2


def in_units(size, unit, fun, jac, hess=None):
    return {
        "fun": lambda x: size * fun(x / unit),
        "jac": jac and (lambda x: size * jac(x / unit) / unit),
        "hess": hess and (lambda x: size * hess(x / unit) / unit / unit[:, None]),
    }


def planted(rng, kind, n=5):
    """A convex function with a known minimiser, and limits that bind there, for any units."""
    H, answer = definite(rng, n), rng.uniform(-2, 2, n) * (rng.random(n) < 0.8)
    A, y, offset = rng.standard_normal((2, n)), rng.uniform(0.5, 2, 2), rng.choice([0.0, 3.0])
    pull, where = {
        "free": (0 * answer, lambda u: {}),
        "bounds": (
            np.eye(n)[0],
            lambda u: {"bounds": Bounds(-9 * u, np.r_[answer[0], [9] * (n - 1)] * u)},
        ),
        "equalities": (
            y @ A,
            lambda u: {"constraints": LinearConstraint(A / u, A @ answer, A @ answer)},
        ),
        "inequalities": (y @ A, lambda u: {"constraints": LinearConstraint(A / u, ub=A @ answer)}),
        "nonlinear": (
            2 * answer,
            lambda u: {
                "constraints": NonlinearConstraint(
                    lambda x: (x / u) @ (x / u),
                    -np.inf,
                    answer @ answer,
                    lambda x: 2 * x / u**2,
                    lambda x, v: np.diag(2 * v[0] / u**2),
                )
            },
        ),
    }[kind]

    def fun(x):
        d = x - answer
        return d @ H @ d / 2 + (d**4).sum() - pull @ d + offset

    def jac(x):
        return H @ (x - answer) + 4 * (x - answer) ** 3 - pull

    return (fun, jac, lambda x: H + np.diag(12 * (x - answer) ** 2)), where, answer
