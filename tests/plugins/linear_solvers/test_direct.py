import numpy as np
import pytest
from scipy import sparse

from trframe import Solver
from trframe._numerics.linalg import ordering
from trframe._numerics.linalg.ldl import LDL, OrderedLDL, tree_by_trial
from trframe._numerics.linalg.patterns import upper_triangle
from trframe._numerics.linalg.supernodal import Supernodal
from trframe._numerics.linalg.symbolic import elimination_tree
from trframe._numerics.linalg.systems import factorized
from trframe.core import Breakdown

DIRECT = ["lapack", "qdldl", "supernodal", "feral", "auto"]


def built(name):
    return Solver(linear_solver={"name": name}).linear_solver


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


@pytest.mark.parametrize("solver", DIRECT)
@pytest.mark.parametrize("name", MATRICES)
def test_solves_and_inertia_are_those_of_the_dense_matrix(name, solver):
    K = sparse.csr_array(MATRICES[name])
    factors, r = factorized(built(solver), K), np.cos(np.arange(K.shape[0]))
    assert factors.solve(r) == pytest.approx(np.linalg.solve(K.toarray(), r), abs=1e-11)
    values = np.linalg.eigvalsh(K.toarray())
    assert factors.inertia() == ((values > 0).sum(), (values < 0).sum())
    factors.factorize(upper_triangle(-2 * K, 1e-3).data)
    assert -2 * K @ (x := factors.solve(r)) + 1e-3 * x == pytest.approx(r, abs=1e-11)
    assert factors.inertia() == ((values < 0).sum(), (values > 0).sum())


@pytest.mark.parametrize("compiled", [False, True])
def test_the_tree_is_that_of_a_dense_cholesky_factor(compiled):
    K = sparse.csr_array(MATRICES["forest"])
    order, parents, counts = tree_by_trial(upper_triangle(K))
    if compiled:
        order, parents, counts = elimination_tree(upper_triangle(K), order.astype(np.int64))
    filled = np.tril(np.linalg.cholesky(K.toarray()[np.ix_(order, order)]), -1) != 0
    assert (counts == filled.sum(axis=0)).all()
    assert (parents == np.where(counts > 0, filled.argmax(axis=0), len(order))).all()


@pytest.mark.parametrize("solver", DIRECT)
def test_a_zero_pivot_is_a_breakdown_at_first_and_later(solver):
    singular = upper_triangle(sparse.csr_array(np.ones((3, 3))))
    factors = built(solver).analyse(singular)
    for _ in range(2):
        with pytest.raises(Breakdown):
            factors.factorize(singular.data)
        factors.factorize(upper_triangle(sparse.csr_array(np.ones((3, 3))), 1.0).data)
        assert factors.solve(np.full(3, 4.0)) == pytest.approx(np.ones(3))


@pytest.mark.skipif(not ordering.routine("amd_l_order"), reason="this build of qdldl hides AMD")
def test_only_heavy_fill_is_factorized_by_panels():
    light, heavy = upper_triangle(normal(2000, 3e-4)), upper_triangle(normal(2000, 3e-3))
    assert isinstance(built("auto").analyse(light), OrderedLDL)
    assert isinstance(built("auto").analyse(heavy), Supernodal)
    foreseen = ordering.minimum_degree(heavy).multiplications
    assert foreseen == pytest.approx((ordering.foreseen_tree(heavy)[2] ** 2).sum() / 2, rel=0.05)


@pytest.mark.parametrize("solver", [{"name": "auto", "heavy": 1.0}, "supernodal"])
def test_where_the_order_is_out_of_reach(monkeypatch, solver):
    monkeypatch.setattr(ordering, "routine", lambda name: None)
    K = sparse.csr_array(grid(6))
    factors = factorized(Solver(linear_solver=solver).linear_solver, K)
    assert isinstance(factors, Supernodal if solver == "supernodal" else LDL)
    assert K @ factors.solve(np.ones(216)) == pytest.approx(np.ones(216))


def test_the_tree_of_light_fill_is_that_of_a_trial_factorization():
    pattern = upper_triangle(sparse.csr_array(grid(6)))
    assert all(map(np.array_equal, ordering.foreseen_tree(pattern), tree_by_trial(pattern)))
