"""Points with a zero gradient that are no minima, and some that are."""

import math

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from tests.helpers import BOUNDED, quadratic
from trframe import least_squares, minimize, solve_qp

CORNER = np.array([[0, -1, 0], [-1, 0, 0], [0, 0, 2.0]])  # −xy + z²


def given(P, order):
    functions = quadratic(P, np.zeros(P.shape[0])) | {"hess": lambda x: P}
    return dict(list(functions.items())[: order + 1]) | {"x0": np.zeros(P.shape[0])}


@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("method", BOUNDED)
def test_a_flat_corner_is_left(method, order):
    result = minimize(**given(CORNER, order), bounds=Bounds(0, 3), method=method)
    assert result.success and result.fun == pytest.approx(-9)


@pytest.mark.parametrize("count", [1, 30, 150])
def test_many_flat_corners_are_left(count):
    P = sparse.block_diag([CORNER * [1, 1, 50]] * count, "csr")
    for result in (
        solve_qp(P, np.zeros(3 * count), bounds=Bounds(0, 3)),
        minimize(**given(P, 1), bounds=Bounds(0, 3)),
    ):
        assert result.success and result.fun == pytest.approx(-9 * count)


@pytest.mark.parametrize("seed", range(12))
def test_a_way_down_on_a_face_of_the_orthant(seed):
    """All directions of the lowest curvature leave the orthant, and one pair has a slight one."""
    rng = np.random.default_rng(seed)
    P = rng.uniform(2, 9, (6, 6))
    P = P + P.T
    np.fill_diagonal(P, 1.0)
    i, j = rng.choice(6, 2, replace=False)
    P[i, j] = P[j, i] = -1.2
    result = solve_qp(P, np.zeros(6), bounds=Bounds(0, 1))
    assert result.success and result.fun == pytest.approx(-0.2)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_a_corner_that_is_a_minimum_stays_one(order):
    result = minimize(**given(np.abs(CORNER), order), bounds=Bounds(0, 3))
    assert result.success and result.nit == 0 and not result.x.any()


def test_a_corner_of_rows():
    rows = LinearConstraint([[1, 0], [0, 1], [2, 1]], 0, [np.inf, np.inf, 12])
    result = solve_qp(CORNER[:2, :2], [0, 0], constraints=rows, x0=[-1, -1])
    assert result.success and result.x == pytest.approx([3, 6])


def test_the_largest_box_has_no_curvature_at_its_corner():
    skin = NonlinearConstraint(lambda x: x @ np.roll(x, 1), -np.inf, 12)
    result = minimize(lambda x: -x.prod(), [0, 0, 0], bounds=Bounds(0, np.inf), constraints=skin)
    assert result.success and result.x == pytest.approx([2, 2, 2], abs=1e-5)


def test_a_start_at_a_maximum_with_no_derivatives():
    assert minimize(lambda x: np.cos(x).sum(), [0, 0]).fun == pytest.approx(-2)
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    assert minimize(lambda x: x[0], [1, 0], constraints=circle).fun == pytest.approx(-1)


def test_a_fit_from_a_saddle():
    result = least_squares(lambda p: [p[0] - 1, p[1] ** 2 - 4], [0, 0])
    assert result.success and abs(result.x) == pytest.approx([1, 2])


@pytest.mark.parametrize("seed", range(10))
def test_round_off_along_a_valley_of_minima_is_no_way_down(seed):
    a = np.random.default_rng(seed).normal(size=3)
    level = LinearConstraint(a, 0, 0)
    result = minimize(**given(np.outer(a, a), seed % 2), constraints=level)
    assert result.success and not result.x.any()


def test_an_error_at_a_trial_of_the_search_costs_no_success():
    result = minimize(lambda x: (x[0] - 1) ** 2 + 0 * math.exp(x[1]), [0, 0], jac="2-point")
    assert result.success and result.x == pytest.approx([1, 0], abs=1e-5)
