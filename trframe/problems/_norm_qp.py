"""The random problems of Rontsis, Goulart and Nakatsukasa (2022)."""

from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint


def random_norm_qp(
    n: int, seed: int = 0, radius: float = 100.0, planted: bool = True
) -> dict[str, Any]:
    """The arguments of `solve_qp`: normal data, 1.5n inequalities, and ‖x‖ = radius.

    The paper draws b at random. With `planted`, a random point of the sphere is feasible instead,
    which a small problem needs, and which makes a large one easier.
    """
    rng = np.random.default_rng(seed)
    P, A, hidden = (rng.standard_normal(shape) for shape in ((n, n), (3 * n // 2, n), n))
    b = A @ hidden * (radius / np.linalg.norm(hidden)) + np.abs(rng.standard_normal(len(A)))
    b = b if planted else rng.standard_normal(len(A))
    return {
        "P": np.triu(P) + np.triu(P, 1).T,
        "q": rng.standard_normal(n),
        "constraints": LinearConstraint(A, -np.inf, b),
        "r_min": radius,
        "r_max": radius,
    }
