import numpy as np
import pytest
from scipy import sparse

from trframe._numerics.linalg import matrices


@pytest.mark.parametrize("has_kernels", [True, False])
def test_add_product_takes_a_range_of_rows(monkeypatch, has_kernels):
    if not has_kernels:
        monkeypatch.setattr(matrices, "KERNELS", {})
    A, v, total = (
        sparse.random_array((9, 7), density=0.3, rng=0).tocsr(),
        np.arange(7.0),
        np.ones(4),
    )
    matrices.add_product(A.indptr[3:8], A.indices, A.data, v, total)
    assert total == pytest.approx(1 + A.toarray()[3:7] @ v)
