import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint, rosen, rosen_der, rosen_hess, rosen_hess_prod

from tests.helpers import PRESETS
from trframe import check_derivatives, minimize


def rosenbrock(x):
    return (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


@pytest.mark.parametrize("jac", [None, "2-point", "3-point", "cs", "jax", "torch"])
def test_every_source_of_gradients_passes_the_true_test(jac):
    if jac in ("jax", "torch"):
        pytest.importorskip(jac)
    result = minimize(rosenbrock, np.zeros(4), jac=jac)
    assert result.success and np.abs(rosen_der(result.x)).max() < 1.1e-6
    assert (result.nhev > 0) == (jac in ("jax", "torch"))


@pytest.mark.parametrize("method", PRESETS)
@pytest.mark.parametrize("cast", [np.float32, float])
@pytest.mark.parametrize("offset", [0, 10])
def test_single_precision(method, cast, offset):
    result = minimize(
        lambda x: cast(np.float32(x[0]) ** 2 + np.float32(offset)), [1.0], method=method
    )
    assert abs(result.x[0]) < 2e-3


def test_differences_that_roundoff_swamps_prove_nothing():
    assert not minimize(lambda x: 1e17 + x @ x, [1.0]).success


def test_the_check_names_the_wrong_entries():
    x, bump = np.array([0.3, -0.7, 1.2]), np.array([0, 0.1, 0])
    assert check_derivatives(rosen, x, jac=rosen_der, hess=rosen_hess, hessp=rosen_hess_prod)
    report = check_derivatives(
        rosen,
        x,
        jac=lambda x: rosen_der(x) + bump,
        hess=lambda x: rosen_hess(x) + np.diag(bump),
        constraints=NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: 2 * x + bump),
    )
    assert not report and "jac[1] is" in str(report)
    assert [entry[:2] for entry in report.wrong] == [
        ("jac", (1,)),
        ("hess", (1, 1)),
        ("constraints[0].jac", (0, 1)),
    ]


@pytest.mark.parametrize("start", [[0, 0], [-1.2, 1], [2, 2], [0, 0, 0, 0, 0]])
def test_the_error_of_forward_differences_causes_no_crawl(start):
    result = minimize(rosen, start, options={"maxiter": 100})
    assert result.success and np.abs(rosen_der(result.x)).max() < 1.1e-6
