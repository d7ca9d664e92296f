import numpy as np
import pytest
from scipy.optimize import nnls

from trframe._numerics.algorithms.pivoting import Pivoting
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
    point = Pivoting(A, lb, ub, Lapack()).project(x)
    values = A @ point
    assert (lb - 1e-12 <= values).all() and (values <= ub + 1e-12).all()
    normals = np.vstack([A[values > ub - 1e-10], -A[values < lb + 1e-10]])
    assert nnls(normals.T, x - point)[1] < 1e-10


def test_it_gives_up_on_an_empty_set():
    A, lb, ub, x = polyhedron(0)
    A[1], ub[1] = -A[0], -ub[0] - 1
    assert Pivoting(A, lb, ub, Lapack()).project(x) is None


@pytest.mark.parametrize("seed", range(3))
def test_with_a_radius_it_goes_farthest_along_x(seed):
    rng = np.random.default_rng(seed)
    (A, *_, x), ub = polyhedron(seed), rng.random(90)
    point = Pivoting(A, np.full(90, -np.inf), ub, Lapack()).project(x, 20.0)
    assert (A @ point <= ub + 1e-12).all() and np.linalg.norm(point) == pytest.approx(20)
    assert nnls(np.vstack([A[A @ point > ub - 1e-10], point]).T, x)[1] < 1e-10
