"""Problems and dense judges that several tests share."""

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import LinearConstraint, brentq, rosen, rosen_der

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
