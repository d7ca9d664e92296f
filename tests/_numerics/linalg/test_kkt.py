import numpy as np
import pytest
from scipy import sparse

from trframe._numerics.linalg.kkt import KktSystem
from trframe.plugins.linear_solvers._auto import AutoLinearSolver


@pytest.mark.parametrize(("n", "density"), [(6, 0.5), (300, 0.01)])
@pytest.mark.parametrize("rank", [0, 2])
def test_solves_as_the_pattern_changes(n, density, rank):
    rng, m = np.random.default_rng(0), n // 3
    free, rows = np.arange(n) > 0, rng.uniform(0.5, 2, m)
    system, added = KktSystem(AutoLinearSolver(), free, rows), np.repeat([20.0, -0.1], [n, m])
    for _ in range(3):
        J, G = (sparse.random_array((k, n), density=density, format="csr", rng=rng) for k in (m, n))
        W, rhs = rng.standard_normal((rank, n)), rng.standard_normal(n + m)
        system.assemble(J, [G + G.T, np.eye(n)], 2.0, (W, np.eye(rank)) if rank else None)
        system.factor(added, 1e-4 * np.sign(added))
        H, A = (
            2 * (G + G.T + np.eye(n) + W.T @ W) * np.outer(free, free),
            J.toarray() * np.outer(rows, free),
        )
        K = np.block([[H, A.T], [A, np.zeros((m, m))]]) + np.diag(added)
        assert system.solve(rhs, 1e-13)[0] == pytest.approx(np.linalg.solve(K, rhs), abs=1e-9)
        assert system.factors.inertia() == (n, m)
