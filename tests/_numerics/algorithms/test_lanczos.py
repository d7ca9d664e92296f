import numpy as np
import pytest
from scipy.sparse.linalg import cg

from trframe._numerics.algorithms.lanczos import Lanczos, Pencil
from trframe.backends import NumpyBackend

N, STEPS = 300, 12
H, M = np.linspace(1, 50, N), np.linspace(3, 1, N)
G = np.random.default_rng(0).standard_normal(N)


def space(capacity, steps_as_cg, weighted, g=G):
    precondition = (lambda r: (r, r / M)) if weighted else (lambda r: (r, r))
    lanczos = Lanczos(Pencil(NumpyBackend(), H.__mul__, precondition, N, capacity), g, False)
    for k in range(STEPS):
        lanczos.extend(as_cg=k < steps_as_cg)
    return lanczos


@pytest.mark.parametrize("size", [1.0, 1e-140, 1e140])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("capacity", [1, 5, STEPS - 1, STEPS, 100])
def test_newton_is_the_iterate_of_cg(capacity, weighted, size):
    inverse = np.diag(1 / M) if weighted else None
    expected = cg(np.diag(H), -G, rtol=0, maxiter=STEPS, M=inverse)[0]
    found = space(capacity, STEPS, weighted, size * G).newton()
    np.testing.assert_allclose(found / size, expected, atol=1e-12)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("capacity", [3, 100])
@pytest.mark.parametrize("steps_as_cg", [0, 1, 6])
def test_the_basis_tridiagonalises_wherever_cg_ends(steps_as_cg, capacity, weighted):
    lanczos = space(capacity, steps_as_cg, weighted)
    V, MV = np.transpose([lanczos.expand(e) for e in np.eye(STEPS)], (1, 0, 2))
    beside = np.diag(lanczos.beside[:-1], 1)
    np.testing.assert_allclose(V @ MV.T, np.eye(STEPS), atol=1e-12)
    np.testing.assert_allclose(
        V * H @ V.T, np.diag(lanczos.diagonal) + beside + beside.T, atol=1e-10
    )
    assert lanczos.newton() is None
