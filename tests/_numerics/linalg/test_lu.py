import numpy as np
import pytest
from scipy import sparse

from trframe._numerics.linalg.lu import LU
from trframe.core import Breakdown


@pytest.mark.parametrize("n", [6, 600])
def test_rows_and_columns_in_any_units(n):
    rng = np.random.default_rng(0)
    rows, sizes, u = 10 ** rng.uniform(-9, 9, n), 10 ** rng.uniform(0, 9, n), rng.uniform(1, 2, n)
    B = sparse.diags_array([1.0, 4, 2], offsets=[-1, 0, 2], shape=(n, n)).tocsr()[::-1]
    A = sparse.diags_array(rows) @ B @ sparse.diags_array(1 / sizes)
    factors = LU(A.tocsr(), sizes)
    assert factors.solve(A @ (u * sizes)) / sizes == pytest.approx(u, rel=1e-12)
    assert factors.solve_transposed(A.T @ (u / rows)) * rows == pytest.approx(u, rel=1e-12)


@pytest.mark.parametrize("n", [6, 600])
def test_a_singular_matrix_is_a_breakdown(n):
    with pytest.raises(Breakdown, match="LU failed"):
        LU(sparse.diags_array(np.arange(n, dtype=float), format="csr"), np.ones(n))
