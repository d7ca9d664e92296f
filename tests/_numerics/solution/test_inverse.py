import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen, rosen_der, rosen_hess

from tests.helpers import definite, quadratic
from trframe import minimize
from trframe.sets import Ball, Simplex


@pytest.mark.parametrize("given", [{}, {"jac": rosen_der}, {"jac": rosen_der, "hess": rosen_hess}])
def test_it_is_the_true_inverse(given):
    result = minimize(rosen, np.zeros(4), **given)
    wanted, before = np.linalg.inv(rosen_hess(result.x)), result.nfev
    assert "hess_inv" in result and result.hess_inv == pytest.approx(wanted, rel=1e-3)
    assert result.hess_inv.todense() @ np.ones(4) == pytest.approx(result.hess_inv.matvec([1] * 4))
    assert result.nfev == before


@pytest.mark.parametrize("has_gradient", [False, True])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_standard_errors_in_any_unit(unit, has_gradient):
    data = unit * np.random.default_rng(0).normal(0.1, 2, 400)

    def fun(p):
        return len(data) * np.log(p[1]) + ((data - p[0]) ** 2).sum() / (2 * p[1] ** 2)

    jac = "cs" if has_gradient else None
    result = minimize(fun, [0, unit], jac=jac, bounds=[(None, None), (1e-3 * unit, None)])
    wanted = data.std() / np.sqrt([400, 800])
    assert np.sqrt(np.diag(result.hess_inv)) == pytest.approx(wanted, rel=1e-3)


@pytest.mark.parametrize("rows", [LinearConstraint(np.ones(4), 1, 1), Simplex()])
def test_active_rows_and_bounds_leave_no_variance(rows):
    H = definite(np.random.default_rng(0), 4)
    problem = quadratic(H, np.array([9, 0, 0, 0]))
    result = minimize(**problem, x0=np.ones(4), bounds=[(0, None)] * 4, constraints=rows)
    K = np.block([[H[1:, 1:], np.ones((3, 1))], [np.ones(3), 0]])
    assert result.hess_inv == pytest.approx(np.pad(np.linalg.inv(K)[:3, :3], (1, 0)), abs=1e-6)


def test_a_curved_constraint_adds_its_curvature():
    linear = {"fun": lambda x: -4 * x[0], "x0": [0.3, 0.4]}
    result = minimize(**linear, constraints=NonlinearConstraint(lambda x: x @ x, 0, 1))
    assert result.hess_inv == pytest.approx(np.diag([0, 1 / 4]), abs=1e-4)
    assert not hasattr(minimize(**linear, constraints=Ball(1)), "hess_inv")


def test_a_large_one_is_an_operator():
    d = np.linspace(1, 2, 5000)
    result = minimize(**quadratic(sparse.diags_array(d), d), x0=0 * d)
    assert result.hess_inv @ d == pytest.approx(1, rel=1e-5)


def test_a_large_one_under_active_rows():
    d, ones = np.linspace(1, 2, 5000), np.ones(5000)
    H, total = sparse.diags_array(d), LinearConstraint(sparse.csr_array(ones[None]), 1, 1)
    result = minimize(**quadratic(H, d), hess=lambda x: H, x0=0 * d, constraints=total)
    assert result.hess_inv @ d == pytest.approx(1 - 5000 / (1 / d).sum() / d, abs=1e-7)


def test_repeated_rows_change_nothing():
    H, rows = definite(np.random.default_rng(0), 3), np.array([[1.0, 2, 0], [3, 6, 0]])
    where = LinearConstraint(rows, [1, 3], [1, 3])
    K = np.block([[H, rows[:1].T], [rows[0], 0]])
    result = minimize(**quadratic(H, np.ones(3)), x0=np.ones(3), constraints=where)
    assert result.hess_inv == pytest.approx(np.linalg.inv(K)[:3, :3], abs=1e-6)


def test_a_singular_hessian_warns():
    with pytest.warns(UserWarning, match="singular"):
        assert minimize(lambda x: (x.sum() - 1) ** 2, [0, 0], jac="cs").hess_inv[0, 0] > 1e8


def test_changed_data_is_noticed():
    target = np.ones(2)
    result = minimize(lambda x: ((x - target) ** 4).sum() + x @ x, [0, 0])
    target += 1
    with pytest.raises(ValueError, match="has changed"):
        result.get("hess_inv")


def test_a_result_is_pickled_without_the_functions():
    result = minimize(lambda x: (x - 1) @ (x - 1), [0, 0])
    assert "hess_inv" not in pickle.loads(pickle.dumps(result))
    assert result.hess_inv == pytest.approx(np.eye(2) / 2, abs=1e-4)
    assert type(pickle.loads(pickle.dumps(result)).hess_inv) is np.ndarray


def test_a_product_may_be_taken_in_any_thread():
    n = 2400
    A = sparse.eye_array(n // 2, n) + sparse.eye_array(n // 2, n, k=n // 2)
    given = quadratic(2 * sparse.eye_array(n), np.zeros(n)) | {"x0": np.ones(n)}
    hess, rows = lambda x: 2 * sparse.eye_array(n), LinearConstraint(A, 1, 1)
    inverse = minimize(**given, hess=hess, constraints=rows).hess_inv
    vectors = np.random.default_rng(0).normal(size=(6, n))
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(inverse.matvec, vectors))
        assert np.allclose(found, (vectors - np.roll(vectors, n // 2, axis=1)) / 4)
        del inverse  # while the threads that have used it are alive


def test_a_pickle_says_why_it_has_none():
    stored = pickle.loads(pickle.dumps(minimize(rosen, [0, 0])))
    with pytest.raises(AttributeError, match="read it before you pickle"):
        _ = stored.hess_inv


@pytest.mark.parametrize("offset", [0, 1e6])
def test_its_cost_without_a_gradient(offset):
    calls, n = [], 10
    result = minimize(lambda x: calls.append(x) or rosen(x - offset) + 7, np.full(n, offset))
    wanted = np.linalg.inv(rosen_hess(result.x - offset))
    assert result.hess_inv == pytest.approx(wanted, rel=1e-4, abs=1e-7)
    assert len(calls) - result.nfev <= 4 * n**2
