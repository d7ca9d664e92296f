import numpy as np
import pytest
from scipy.optimize import nnls

from trframe._algorithms.pivoting import project_by_pivoting
from trframe.plugins.linear_solvers._lapack import Lapack


def polyhedron(seed, m=90, n=60):
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, n))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    inside = A @ rng.standard_normal(n)
    lb, ub = inside - rng.random(m), inside + rng.random(m)
    lb[: m // 2], lb[-3:] = -np.inf, ub[-3:]
    return A, lb, ub, rng.standard_normal(n)


@pytest.mark.parametrize("seed", range(10))
def test_the_point_is_the_projection(seed):
    A, lb, ub, x = polyhedron(seed)
    point = project_by_pivoting(A, lb, ub, x, Lapack())
    values = A @ point
    assert (lb - 1e-12 <= values).all() and (values <= ub + 1e-12).all()
    normals = np.vstack([A[values > ub - 1e-10], -A[values < lb + 1e-10]])
    assert nnls(normals.T, x - point)[1] < 1e-10


def test_it_gives_up_on_an_empty_set():
    A, lb, ub, x = polyhedron(0)
    A[1], ub[1] = -A[0], -ub[0] - 1
    assert project_by_pivoting(A, lb, ub, x, Lapack()) is None
