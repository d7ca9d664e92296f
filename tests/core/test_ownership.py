import weakref

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import NonlinearConstraint

from trframe import Solver, minimize
from trframe.core import _ownership
from trframe.core._ownership import is_unshared

N = 60_000
WEIGHTS = np.linspace(1, 50, N)


def test_only_a_fresh_vector_of_doubles_is_unshared():
    holder = [np.ones(5)]
    assert is_unshared(holder)
    for share in (lambda v: v, lambda v: v[1:], memoryview, weakref.ref):
        other = share(holder[0])
        assert not is_unshared(holder)
        del other
    assert is_unshared([np.ones((5, 1)).ravel()]) and not is_unshared([holder[0][:]])
    for make in (lambda: np.ones(5)[1:], lambda: np.ones(5, "f"), lambda: np.ones((5, 1)), list):
        assert not is_unshared([make()])


def clean(x):
    return x @ (WEIGHTS * x) / 2, WEIGHTS * x


def spoils_what_it_kept(keep):
    kept = []

    def fun(x):
        for array in kept:
            array[:] = np.nan
        value, gradient = clean(x)
        kept[:] = keep(x, gradient)
        return value, gradient

    return fun


def answers_in_its_argument(x):
    value = clean(x)[0]
    x *= WEIGHTS
    return value, x


def reshapes_its_argument(x):
    answer = clean(x)
    x.shape, x.flags.writeable = (-1, 1), False
    return answer


@pytest.mark.parametrize("backend", ["numpy", "numba"])
@pytest.mark.parametrize(
    "fun",
    [
        spoils_what_it_kept(lambda x, gradient: [x, gradient]),
        spoils_what_it_kept(lambda x, gradient: [x[::2], gradient[::2]]),
        answers_in_its_argument,
        reshapes_its_argument,
    ],
)
def test_long_shared_buffers_change_nothing(fun, backend):
    paths = [], []
    for path, objective in zip(paths, (clean, fun)):
        solver, limit = Solver("lbfgs", backend=backend), {"maxiter": 8}
        minimize(objective, np.ones(N), (), solver, True, callback=path.append, options=limit)
    assert np.array_equal(*paths)
    values = [clean(x)[0] for x in paths[0]]  # a kept x was not written into again
    assert len(values) == 8 and (np.diff(values) < 0).all()


def test_reference_counts_are_not_trusted_without_the_gil(monkeypatch):
    monkeypatch.setattr(_ownership, "_ARE_EXACT", False)
    assert not is_unshared([np.ones(5)])


@pytest.mark.parametrize("method", ["sqp", "barrier", "al-trspg"])
@pytest.mark.parametrize("n", [6, 300])
def test_hessians_may_share_one_sparse_matrix(method, n):
    shared, target = sparse.eye_array(n, format="csr"), np.linspace(1, 2, n)

    def reused(diagonal):
        shared.data[:] = diagonal
        return shared

    def solve(matrix):
        return minimize(
            lambda x: ((x - target) ** 4).sum(),
            np.zeros(n),
            jac=lambda x: 4 * (x - target) ** 3,
            hess=lambda x: matrix(12 * (x - target) ** 2),
            constraints=NonlinearConstraint(
                lambda x: x @ x, 0, n, lambda x: 2 * x, lambda x, v: matrix(np.full(n, 2 * v[0]))
            ),
            method=method,
            options={"maxiter": 4},
        )

    assert np.array_equal(solve(reused).x, solve(lambda d: sparse.diags_array(d).tocsr()).x)
