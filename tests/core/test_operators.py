"""A Jacobian that is a `LinearOperator`."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import Bounds, NonlinearConstraint
from scipy.sparse.linalg import LinearOperator

from tests.helpers import distance_to
from trframe import minimize


def circles(m, method, has_hessians=False, **operator):
    """The nearest point with m pairs of variables on unit circles, and its products."""
    target, products = 2 + np.sin(np.arange(2 * m)), []

    def jac(x):
        times = {
            "matvec": lambda v: products.append(1) or 2 * (x * v.ravel()).reshape(m, 2).sum(1),
            "rmatvec": lambda y: products.append(1) or 2 * x * np.repeat(y, 2),
        }
        return LinearOperator((m, 2 * m), dtype=float, **times | operator)

    def bends(x, y):
        return LinearOperator(
            (2 * m, 2 * m), lambda v: 2 * np.repeat(y, 2) * v.ravel(), dtype=float
        )

    sizes = lambda x: (x * x).reshape(m, 2).sum(1)  # noqa: E731
    given = distance_to(target) | ({"hessp": lambda x, v: v} if has_hessians else {})
    rows = NonlinearConstraint(sizes, 1, 1, jac, bends if has_hessians else None)
    result = minimize(
        **given, x0=np.ones(2 * m), method=method, bounds=Bounds(0, 9), constraints=rows
    )
    answer = target / np.repeat(sizes(target), 2) ** 0.5
    assert result.success and result.x == pytest.approx(answer, abs=1e-5)
    return result, len(products)


@pytest.mark.parametrize("method", ["auto", "al-lmtr", "al-trspg"])
@pytest.mark.parametrize("has_hessians", [False, True])
def test_it_stays_one(method, has_hessians):
    tracemalloc.start()
    result, products = circles(m := 4000, method, has_hessians)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert products < m and peak < 8 * m * m / 4 and "dense" not in result.message


def test_a_strategy_that_needs_the_matrix_says_so():
    assert "makes a dense matrix by 3 products" in circles(3, "sqp")[0].message
    with pytest.warns(UserWarning, match="makes a dense matrix by 101 products"):
        circles(101, "barrier")


def test_it_needs_its_transpose():
    with pytest.raises(TypeError, match="needs rmatvec"):
        circles(3, "al-lmtr", rmatvec=None)
