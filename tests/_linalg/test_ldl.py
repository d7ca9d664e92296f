import math

import numpy as np
import pytest
from scipy import sparse

from trframe._linalg import ldl, ordering
from trframe._linalg.ldl import LDL, upper_triangle
from trframe._linalg.supernodal import Supernodal


def grid(side):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.kronsum(sparse.kronsum(line, line), line)


def normal(m, density, seed=0):
    A = sparse.random_array((m, 2 * m), density=density, rng=seed)
    return A @ A.T + sparse.eye_array(m)


def saddle():
    A = sparse.random_array((200, 400), density=0.02, rng=1)
    return sparse.block_array([[normal(400, 0.01), A.T], [A, -sparse.eye_array(200)]])


MATRICES = {
    "one entry": sparse.eye_array(1),
    "diagonal": sparse.diags_array(np.arange(1.0, 50)),
    "grid": grid(8),
    "forest": sparse.block_diag([grid(3), normal(150, 0.05), sparse.eye_array(4), grid(4)]),
    "full": normal(400, 0.1),
    "quasi-definite": saddle(),
    **{f"random {seed}": normal(40 * seed, 0.03 / seed, seed) for seed in range(1, 9)},
}


@pytest.mark.parametrize("heavy", [0, math.inf])
@pytest.mark.parametrize("name", MATRICES)
def test_solves_and_inertia_are_those_of_the_dense_matrix(name, heavy):
    K = sparse.csr_array(MATRICES[name])
    factors, r = LDL(K, heavy=heavy), np.cos(np.arange(K.shape[0]))
    assert factors.solve(r) == pytest.approx(np.linalg.solve(K.toarray(), r), abs=1e-11)
    assert (factors.pivots() > 0).sum() == (np.linalg.eigvalsh(K.toarray()) > 0).sum()
    factors.update(upper_triangle(2 * K, 1e-3))
    assert (2 * K) @ (x := factors.solve(r)) + 1e-3 * x == pytest.approx(r, abs=1e-11)


@pytest.mark.parametrize("heavy", [0, math.inf])
def test_the_tree_is_that_of_a_dense_cholesky_factor(heavy):
    K = sparse.csr_array(MATRICES["forest"])
    order, parents, counts = LDL(K, heavy=heavy).tree()
    filled = np.tril(np.linalg.cholesky(K.toarray()[np.ix_(order, order)]), -1) != 0
    assert (counts == filled.sum(axis=0)).all()
    assert (parents == np.where(counts > 0, filled.argmax(axis=0), len(order))).all()


@pytest.mark.parametrize("heavy", [0, math.inf])
def test_a_zero_pivot_is_an_error(heavy):
    with pytest.raises(np.linalg.LinAlgError):
        LDL(sparse.csr_array(np.ones((3, 3))), heavy=heavy)


@pytest.mark.skipif(ordering._amd() is None, reason="this build of qdldl hides AMD")
def test_only_heavy_fill_is_factorized_by_panels():
    light, heavy = sparse.csr_array(normal(2000, 3e-4)), sparse.csr_array(normal(2000, 3e-3))
    assert not isinstance(LDL(light)._factors, Supernodal)
    assert isinstance((factors := LDL(heavy))._factors, Supernodal)
    foreseen = ordering.minimum_degree(upper_triangle(heavy)).multiplications
    assert foreseen == pytest.approx((factors.tree()[2] ** 2).sum() / 2, rel=0.05)


def test_qdldl_serves_where_the_order_is_out_of_reach(monkeypatch):
    monkeypatch.setattr(ordering, "_amd", lambda: None)
    K = sparse.csr_array(grid(5))
    factors = LDL(K, heavy=0)
    assert isinstance(factors._factors, ldl._Qdldl)
    assert K @ factors.solve(np.ones(125)) == pytest.approx(np.ones(125))
