"""The dual's answers against the conditions that define them."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from trframe._numerics.algorithms.few_rows import by_the_dual, penalised_projection
from trframe._numerics.algorithms.interior import elastic_interior_point
from trframe._numerics.linalg.quasidefinite import Hessian
from trframe.backends import NumpyBackend
from trframe.core import Linear
from trframe.core._linear_solver import automatic_linear_solver


def program(seed, n=40):
    """A BFGS matrix, and rows of all kinds. Two repeat, and at times one cannot be met."""
    rng = np.random.default_rng(seed)
    d, m = 10 ** rng.uniform(-2, 2, n), int(rng.integers(1, 8))
    B, W = np.diag(d), []
    for s in rng.normal(size=(seed % 4, n)):
        y = d * s * rng.uniform(0.3, 3, n)
        W += [y / (s @ y) ** 0.5, B @ s / (s @ B @ s) ** 0.5]
        B = B + np.outer(W[-2], W[-2]) - np.outer(W[-1], W[-1])
    low_rank = (np.array(W), np.diag([1.0, -1.0] * (len(W) // 2))) if W else ()
    A, middle = rng.normal(size=(m, n)), rng.normal(size=m) * rng.choice([1, 1, 1, 99], m)
    A[-1] = A[0]
    lb, ub = (middle + side * rng.choice([0, 1, np.inf], m) for side in (-1, 1))
    limits = Linear(A, lb, ub, -rng.choice([0, 1.0], n), rng.choice([0, 0.5, 2], n))
    H = Hessian(sparse.diags_array(d, format="csr"), *low_rank)
    return B, (H, rng.normal(size=n), limits, 10 ** rng.uniform(0, 3, m))


def value(B, g, limits, penalties, s):
    rows = limits.A @ s
    return g @ s + s @ B @ s / 2 + penalties @ np.abs(rows - rows.clip(limits.lb, limits.ub))


@pytest.mark.parametrize("seed", range(24))
def test_the_dual_closes_the_duality_gap(seed):
    B, (H, g, limits, penalties) = program(seed)
    s, y = by_the_dual(NumpyBackend(), H, g, limits, penalties, 0 * penalties)
    assert (limits.lower <= s).all() and (s <= limits.upper).all() and (abs(y) <= penalties).all()
    L, slopes = np.linalg.cholesky(B), g + y @ limits.A
    box = limits.lower, limits.upper + 1e-14
    u = lsq_linear(L.T, -np.linalg.solve(L, slopes), box, "bvls", tol=1e-14).x
    met = np.where(y > 0, limits.ub, limits.lb)
    dual = slopes @ u + u @ B @ u / 2 - y @ np.where(np.isfinite(met), met, 0)
    assert value(B, g, limits, penalties, s) == pytest.approx(dual, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_interior_point_method_agrees_where_a_violation_may_only_shrink(seed):
    B, (H, g, limits, _) = program(seed)
    A, least = limits.A[:1], np.array([5.0 + 90 * (seed % 2)])
    limits, penalties = limits._replace(A=A, lb=least, ub=least + np.inf), np.array([1e3])
    s, y = elastic_interior_point(automatic_linear_solver(), H, g, limits, penalties)
    expected, multipliers = by_the_dual(NumpyBackend(), H, g, limits, penalties, 0 * penalties)
    assert y == pytest.approx(multipliers, rel=1e-2, abs=1e-6)
    assert value(B, g, limits, penalties, s) == pytest.approx(
        value(B, g, limits, penalties, expected), rel=1e-5
    )


@pytest.mark.parametrize("weight", [1e-3, 1, 1e4])
def test_the_penalised_projection_is_a_bounded_fit(weight):
    rng = np.random.default_rng(0)
    v, W, b = rng.normal(size=20), weight * rng.normal(size=(3, 20)), weight * rng.normal(size=3)
    expected = lsq_linear(np.vstack([np.eye(20), W]), np.r_[v, b], (-0.5, 1), "bvls", tol=1e-15).x
    found = penalised_projection(NumpyBackend(), v, W, b, np.full(20, -0.5), np.ones(20))
    assert found == pytest.approx(expected, abs=1e-7)
