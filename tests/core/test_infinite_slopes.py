import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from tests.helpers import BOUNDED
from trframe import minimize

pytestmark = pytest.mark.filterwarnings("ignore:divide by zero", "ignore:invalid value")
ROOT = {
    "fun": lambda x: np.sqrt(x[0]) + (x[1] - 3) ** 2,
    "jac": lambda x: np.array([0.5 / np.sqrt(x[0]), 2 * (x[1] - 3)]),
    "bounds": [(0, None)] * 2,
}


@pytest.mark.parametrize("method", [*BOUNDED, "barrier"])
@pytest.mark.parametrize("start", [(1e-3, 0), (0, 0)])
@pytest.mark.parametrize(
    "change", [{}, {"jac": None}, {"hess": lambda x: np.diag([-0.25 / x[0] ** 1.5, 2])}]
)
def test_a_square_root_on_its_bound(method, start, change):
    result = minimize(**ROOT | change, x0=start, method=method)
    assert result.success and result.x == pytest.approx([0, 3], abs=1e-5)


def test_the_result_has_the_gradient_as_given():
    assert minimize(**ROOT, x0=[1e-3, 0]).jac[0] == np.inf


@pytest.mark.parametrize("method", ["auto", "sqp", "barrier", "al-trspg", "al-lmtr"])
def test_an_infinite_slope_on_a_bound_that_is_infeasible(method):
    above = NonlinearConstraint(
        lambda x: x[1] - (x[0] - 1) ** 2, 0.25, np.inf, lambda x: [-2 * (x[0] - 1), 1]
    )
    result = minimize(
        lambda x: np.sqrt(x[1]),
        [2, 6],
        jac=lambda x: [0, 0.5 / np.sqrt(x[1])],
        bounds=[(None, None), (0, None)],
        constraints=above,
        method=method,
    )
    assert result.success and result.x == pytest.approx([1, 0.25], abs=1e-4)
