"""The contract of a linear solver: it agrees with dense algebra."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from .._numerics.linalg.patterns import upper_triangle
from ..core import Array, Breakdown, Factorization
from ._bench import ROWS, ConformanceError, H, expect, expect_close, samples


def _factorized(solver: Any) -> Iterator[tuple[Array, Factorization]]:
    """Definite and quasi-definite matrices, each pattern with two sets of values."""
    banded = np.triu(np.tril(H, 2), -2) + np.eye(len(H))
    for K in (H, banded, np.block([[banded, ROWS.T], [ROWS, -np.eye(len(ROWS)) / 100]])):
        factors = solver.analyse(upper_triangle(sparse.csr_array(K != 0, dtype=float)))
        for matrix in (K, 2 * K + np.diag(K.diagonal())):
            values = upper_triangle(sparse.csr_array(matrix)).data
            factors.factorize(values)
            values[:] = np.nan
            yield matrix, factors


def check_systems(solver: Any) -> None:
    for K, factors in _factorized(solver):
        rhs = np.resize(samples(2), len(K))
        given = rhs.copy()
        first = factors.solve(given)
        expect(np.array_equal(given, rhs), "solve must leave its argument alone")
        factors.solve(-rhs)
        expect_close(K @ first, rhs, "solve must give the last matrix's solution, as a new vector")


def check_inertia(solver: Any) -> None:
    for K, factors in _factorized(solver):
        values = np.linalg.eigvalsh(K)
        wanted = (values > 0).sum(), (values < 0).sum()
        expect(tuple(factors.inertia()) == wanted, "inertia must count the eigenvalues' signs")


def check_breakdown(solver: Any) -> None:
    pattern = upper_triangle(sparse.csr_array(np.ones((2, 2))))
    factors = solver.analyse(pattern)
    factors.factorize(np.array([2.0, 1.0, 2.0]))
    try:
        factors.factorize(np.ones(3))
    except Breakdown:
        factors.factorize(np.array([3.0, 1.0, 3.0]))
        expect_close(factors.solve(np.full(2, 4.0)), np.ones(2), "it must go on after a breakdown")
        return
    if sum(factors.inertia()) == 2:
        raise ConformanceError("a singular matrix must raise Breakdown, or show in the inertia")


CHECKS: list[tuple[str | None, str | None, Any]] = [
    ("linear_solver", None, check_systems),
    ("linear_solver", "inertia", check_inertia),
    ("linear_solver", "inertia", check_breakdown),
]
