from itertools import combinations

import numpy as np
import pytest
from scipy import sparse

from trframe import sparse_pca

DATA = np.random.default_rng(0).poisson(0.4, (200, 10)) @ (
    np.eye(10) + np.eye(10, k=1) - np.eye(10, k=4)
)
C = np.cov(DATA.T)


@pytest.mark.parametrize(
    ("count", "variance"), [(4, 2.9375), (5, 3.4062), (6, 3.7710), (7, 3.9962)]
)
def test_pitprops(data, count, variance):
    matrix = np.genfromtxt(data / "learning/pitprops.csv", delimiter=",")[1:, 1:]
    x = sparse_pca(covariance=matrix, n_nonzero=count).components[0]
    assert np.count_nonzero(x) == count and x @ matrix @ x == pytest.approx(variance, abs=1e-3)


@pytest.mark.parametrize("count", [1, 3, 10])
def test_matches_enumeration_from_every_form(count):
    best = max(np.linalg.eigvalsh(C[np.ix_(S, S)])[-1] for S in combinations(range(10), count))
    for given in ({"data": DATA}, {"data": sparse.csr_matrix(DATA)}, {"covariance": C}):
        assert sparse_pca(**given, n_nonzero=count).explained_variance == pytest.approx([best])


def test_deflation_gives_the_ordinary_components_without_a_limit():
    assert sparse_pca(DATA, n_components=3).explained_variance == pytest.approx(
        np.linalg.eigvalsh(C)[:-4:-1]
    )


@pytest.mark.parametrize("limit", [{"l1_bound": 1.0}, {"l1_bound": 1.6}, {"n_nonzero": 4}])
@pytest.mark.parametrize("nonnegative", [False, True])
def test_limits_hold(limit, nonnegative):
    X = sparse_pca(DATA, n_components=3, nonnegative=nonnegative, **limit).components
    assert np.linalg.norm(X, axis=1) == pytest.approx(np.ones(3)) and (
        X.min() >= 0 or not nonnegative
    )
    assert np.abs(X).sum(axis=1).max() <= limit.get("l1_bound", 2) + 1e-9
    assert X[0] @ C @ X[0] >= C.diagonal().max() * (1 - 1e-12)


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"n_nonzero": 11}, "n_nonzero"),
        ({"l1_bound": 0.5}, "l1_bound"),
        ({"covariance": C}, "either"),
    ],
)
def test_bad_input(given, fault):
    with pytest.raises(ValueError, match=fault):
        sparse_pca(DATA, **given)
