import numpy as np
import pytest

from trframe._numerics.algorithms.working_set import WorkingSet


@pytest.mark.parametrize("n", [1, 2, 7, 170])
def test_the_factors_follow_any_changes(n):
    rng = np.random.default_rng(n)
    A, P = rng.standard_normal((2 * n, n)), rng.standard_normal((n, n))
    A /= np.linalg.norm(A, axis=1, keepdims=True)
    normals, sides = np.vstack([np.eye(n), A]), np.zeros(3 * n, int)
    sides[: n // 4] = sides[n : n + 2 * n // 3] = 1
    working = WorkingSet(P, A, sides)
    for _ in range(60):
        if working.held and (len(working.held) == n or rng.random() < 0.4):
            working.drop(int(rng.choice(working.held)))
        else:
            working.add(int(rng.choice(np.flatnonzero(working.sides == 0))), -1)
        held, Z = np.flatnonzero(working.sides), working.basis
        assert np.abs(working.Q.T @ working.Q - np.eye(n)).max() < 1e-12
        assert Z.shape[1] == n - len(held) and not Z[held[held < n]].any()
        d, Pd, rates = working.expand(rng.standard_normal(Z.shape[1]))
        assert np.abs(np.r_[Pd - P @ d, rates - normals @ d, rates[held]]).max() < 1e-11
        y = working.sides * rng.random(3 * n)
        assert np.abs(working.multipliers(-y @ normals) - y).max() < 1e-8
