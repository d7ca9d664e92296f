import numpy as np
import pytest
from scipy import sparse

from trframe._numerics.linalg import cycles
from trframe._numerics.linalg.systems import factorized
from trframe.plugins.linear_solvers._amg import Amg

LINE = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30))
L, ONE = sparse.csr_array(sparse.kronsum(LINE, LINE)), sparse.eye_array(900, format="csr")
UNEVEN = sparse.diags_array(np.random.default_rng(0).uniform(1, 9, 900))


def saddle(M, A, corner=0.0):
    return sparse.block_array([[M, A.T], [A, -corner * sparse.eye_array(A.shape[0])]], format="csr")


CASES = {
    "definite": L,
    "control": saddle(sparse.block_diag([ONE, 1e-6 * UNEVEN]), UNEVEN @ sparse.hstack([L, -ONE])),
    "controls first": saddle(sparse.block_diag([ONE, ONE]), sparse.hstack([ONE, -L])),
    "network": saddle(
        sparse.eye_array(901), sparse.eye_array(900, 901) - sparse.eye_array(900, 901, k=1)
    ),
    "inequalities": saddle(L, ONE[::2], 1e-2),
    "a long row": saddle(L, sparse.csr_array(np.ones((1, 900)))),
}


@pytest.mark.parametrize("name", CASES)
def test_each_structure_takes_few_iterations(name):
    K = CASES[name]
    factors, x = factorized(Amg(1e-10, 50), K), np.random.default_rng(1).random(K.shape[0])
    assert np.abs(factors.solve(K @ x) - x).max() < 1e-3 and factors.residual < 1e-9
    factors._solve_to(K @ x, 1e-2)
    assert 1e-8 < factors.residual <= 1e-2


def test_the_hierarchy_is_kept_while_the_matrix_changes_little(monkeypatch):
    built, build, cycle = [], cycles._prolongations, cycles.Cycle()
    monkeypatch.setattr(cycles, "_prolongations", lambda K: built.append(1) or build(K))
    spot = sparse.diags_array(1.0 * (np.arange(900) % 30 < 10))
    for K, count in [(L, 1), (L + spot, 1), (2 * L, 1), (L + 1e4 * spot, 2)]:
        x = np.ones(900)
        assert np.linalg.norm(cycle.update(K)(K @ x) - x) < 0.5 * np.linalg.norm(x)
        assert len(built) == count
