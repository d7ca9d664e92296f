"""`root(method="krylov")`."""

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator, splu

from trframe import root


def planted(n, coupling=0.3):
    """A system with a known root, its linear part, and that root."""
    A = sparse.diags_array(
        [-coupling, 1 + 2 * coupling, -coupling], offsets=[-1, 0, 1], shape=(n, n)
    )
    answer = np.sin(np.linspace(0, 9, n))
    return lambda x: A @ (x - answer) + np.sinh(x) - np.sinh(answer), A.tocsc(), answer


@pytest.mark.parametrize(("unit", "size"), [(1, 1), (1e-6, 1), (1e5, 1e-9), (1, 1e9)])
@pytest.mark.parametrize("start", [0.0, 1.0])
def test_it_takes_far_fewer_calls_than_one_jacobian(unit, size, start):
    (fun, _, answer), calls = planted(1500), []
    result = root(
        lambda x: calls.append(1) or size * fun(x / unit),
        np.full(1500, start * unit),
        method="krylov",
    )
    assert result.success and np.abs(result.x / unit - answer).max() < 1e-6
    assert result.nfev == len(calls) < 150


def test_a_preconditioner_and_an_operator_are_used():
    fun, A, answer = planted(5000, coupling=1e5)
    options = {"jac_options": {"inner_M": LinearOperator(A.shape, splu(A).solve)}}
    jacobian = lambda x: aslinearoperator(A + sparse.diags_array(np.cosh(x)))  # noqa: E731
    for jac, most in ((None, 150), (jacobian, 20)):
        result = root(fun, 0 * answer, method="krylov", jac=jac, options=options)
        assert result.success and np.abs(result.x - answer).max() < 1e-4 and result.nfev < most


@pytest.mark.parametrize(
    "fun", [lambda x: x * x + 1, lambda x: np.exp(-x), lambda x: 1 / (1 + x * x)]
)
def test_no_root_is_no_success(fun):
    assert not root(fun, np.linspace(1, 2, 30), method="krylov").success
