import numpy as np
import pytest
from scipy import sparse

from trframe._numerics.linalg import gram


@pytest.mark.parametrize("compiled_from", [0, 10**9])
def test_the_values_are_those_of_the_dense_product(monkeypatch, compiled_from):
    monkeypatch.setattr(gram, "_COMPILED_FROM", compiled_from)
    rng = np.random.default_rng(0)
    J = sparse.csr_array(rng.standard_normal((30, 20)) * (rng.random((30, 20)) < 0.08))
    products = gram.Gram(J)
    J.data = rng.integers(-1, 2, J.nnz).astype(float)  # with zeros, and sums that cancel
    upper = products.pattern.copy()
    upper.data = products.values(J, units := 2.0 ** rng.integers(-2, 3, 20))
    J, before = J * units, J
    assert products.fits(before) and np.array_equal(upper.toarray(), np.triu((J.T @ J).toarray()))
    assert not products.fits(before[:-1])
