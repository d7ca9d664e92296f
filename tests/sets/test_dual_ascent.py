import numpy as np
import pytest
from scipy import sparse

from trframe._numerics.algorithms.dual import nearest as by_active_sets
from trframe.backends import NumpyBackend
from trframe.sets._dual_ascent import nearest


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_an_active_set_method(seed):
    rng, n = np.random.default_rng(seed), 40
    A = (sparse.eye_array(12, n) + sparse.random_array((12, n), density=0.15, rng=rng)).toarray()
    A = np.vstack([A, A[0] + A[1]])
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    box = np.where(rng.random(n) < 0.2, -np.inf, 0.0), np.where(rng.random(n) < 0.2, np.inf, 0.5)
    b, z = A @ rng.uniform(0, 0.5, n), rng.standard_normal(n) * (seed % 3) ** 3
    found = nearest(NumpyBackend(), (A.dot, A.T.dot, b), box, z, 0.0)
    wanted = by_active_sets(z, A[:-1], np.r_[box[0], b[:-1]], np.r_[box[1], b[:-1]])[0]
    assert found.is_done and np.allclose(found.x, wanted, rtol=0, atol=1e-10)
    assert np.allclose(np.clip(z - found.y @ A, *box), wanted, rtol=0, atol=1e-10)
