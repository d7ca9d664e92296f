"""Recognises a problem with bounds alone on a fine mesh, where an interior method is faster."""

import numpy as np
from scipy import sparse

from .._numerics.linalg.ordering import minimum_degree
from ..core import Problem
from ..sets import Box

_LARGE = 30_000  # variables; with fewer, conjugate gradients on the free ones win in any case
_DOMINANT = 0.9  # off-diagonal sums below this share of the diagonal keep the condition number low
_FILL = 20  # multiplications over n^1.5: a mesh in the plane takes about ten, one in space far more


def is_on_a_mesh(problem: Problem) -> bool:
    """Whether the Hessian at the start is ill-conditioned by its look, and has light factors.

    On a fine mesh, a projected method needs ever more iterations, and this one does not.
    """
    box, n = problem.feasible, len(problem.x0)
    if not (isinstance(box, Box) and problem.hess and n >= _LARGE):
        return False
    H = problem.hess(box.project(problem.x0))
    if not (sparse.issparse(H) and H.shape == (n, n)):
        return False
    diagonal = np.abs(H.diagonal())
    if not np.mean(abs(H) @ np.ones(n) > (1 + _DOMINANT) * diagonal) > 1 / 2:
        return False
    found = minimum_degree(sparse.triu(H, format="csc"))
    return found is not None and found.multiplications <= _FILL * n**1.5
