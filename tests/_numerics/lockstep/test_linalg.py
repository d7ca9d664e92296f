import numpy as np
import pytest

from trframe._numerics.lockstep.arrays import Part, to_last
from trframe._numerics.lockstep.linalg import Factors


@pytest.mark.parametrize("n", [1, 2, 7])
def test_factors_agree_with_lapack_beside_a_singular_member(n):
    rng = np.random.default_rng(n)
    B, b, shifts = rng.normal(size=(20, n, n)), rng.normal(size=(20, n)), rng.uniform(0, 6, (20, n))
    A = B + B.mT
    A[0], shifts[0] = 0, 0
    with np.errstate(all="ignore"):
        factors = Factors(to_last(A), shifts.T)
        x, inverse = factors.solve(b.T).T, factors.inverse().T
    whole = (A + shifts[:, None] * np.eye(n))[1:]
    assert factors.is_definite.tolist() == [False, *(np.linalg.eigvalsh(whole)[:, 0] > 0)]
    assert x[1:] == pytest.approx(np.linalg.solve(whole, b[1:, :, None])[..., 0])
    assert inverse[1:] == pytest.approx(np.linalg.inv(whole))


def test_a_part_of_a_state_goes_back_to_its_places():
    state, part = (np.arange(4), (np.eye(2, 4),)), Part(np.array([False, True, False, True]))
    numbers, (matrix,) = part.of(state)
    numbers, (matrix,) = part.into(state, (-numbers, (matrix + 1,)))
    assert numbers.tolist() == [0, -1, 2, -3] and matrix.tolist() == [[1, 1, 0, 1], [0, 2, 0, 1]]
