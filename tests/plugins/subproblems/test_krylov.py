from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import rosen, rosen_der, rosen_hess_prod
from scipy.sparse.linalg import aslinearoperator

import trframe
from tests.helpers import definite, equalities, equality_solution, quadratic
from trframe import Solver, Status, minimize
from trframe.testing import check_component


class Sealed:
    """A vector with no arithmetic, no length and no entries to index."""

    __slots__ = ("hidden",)

    def __init__(self, values):
        self.hidden = np.array(values, float)


@dataclass(frozen=True)
class SealedBackend(trframe.Backend):
    name: ClassVar[str] = "sealed"

    def vector(self, data, like=None):
        return Sealed(getattr(data, "hidden", data))

    def to_host(self, v):
        return v.hidden

    def size(self, v):
        return len(v.hidden)

    def dots(self, *pairs):
        return [float(u.hidden @ v.hidden) for u, v in pairs]

    def norm_inf(self, v):
        return float(np.abs(v.hidden).max())

    def combine(self, *terms):
        return Sealed(sum(weight * v.hidden for weight, v in terms))

    def random(self, like, seed):
        return Sealed(np.random.default_rng(seed).standard_normal(len(like.hidden)))


@pytest.mark.parametrize(
    "parts",
    [
        {"subproblem": {"name": "gltr", "verify": True}},
        {"subproblem": {"name": "gltr", "max_basis_mb": 1e-4}},
        {"subproblem": "steihaug"},
        {"model": "lbfgs"},
    ],
)
def test_vectors_are_touched_only_through_the_backend(parts):
    check_component(SealedBackend)
    result = minimize(
        lambda x: rosen(x.hidden),
        Sealed(np.zeros(8)),
        method=Solver(**parts, backend=SealedBackend()),
        jac=lambda x: Sealed(rosen_der(x.hidden)),
        hessp=lambda x, v: Sealed(rosen_hess_prod(x.hidden, v.hidden)),
    )
    assert result.success and result.x.hidden == pytest.approx(np.ones(8), abs=1e-5)


@pytest.mark.parametrize("method", ["auto", "gltr", "steihaug", "trace", "trspg", "lmtr"])
@pytest.mark.parametrize("form", [sparse.csr_array, sparse.dia_matrix, aslinearoperator])
def test_a_large_hessian_is_never_made_dense(method, form):
    n = 200_000  # dense, it would take 320 GB
    H = sparse.diags_array(diagonal := np.linspace(1, 3, n))
    result = minimize(
        **quadratic(H, np.ones(n)), x0=np.zeros(n), method=method, hess=lambda x: form(H)
    )
    assert result.success and np.abs(result.x * diagonal + 1).max() < 1e-6


@pytest.mark.parametrize(
    "subproblem",
    ["gltr", {"name": "gltr", "precondition": True}, "eigen", {"name": "eigen", "dense_limit": 3}],
)
def test_equalities_by_projection(subproblem):
    rng = np.random.default_rng(0)
    H, q, A = definite(rng, 40), 30 * rng.standard_normal(40), rng.standard_normal((5, 40))
    result = minimize(
        **quadratic(H, q),
        x0=np.zeros(40),
        method=Solver(subproblem=subproblem),
        hess=lambda x: H,
        constraints=equalities(A, 1),
    )
    assert result.success and result.x == pytest.approx(
        equality_solution(H, q, A, np.ones(5)), abs=1e-5
    )


@pytest.mark.parametrize("method", ["auto", "gltr", "steihaug", "trspg", "lmtr", "sqp"])
def test_a_product_that_is_not_finite_is_a_status(method):
    result = minimize(rosen, [0, 0], method=method, jac=rosen_der, hessp=lambda x, v: np.nan * v)
    assert (result.success, result.status) == (False, Status.NOT_FINITE)
