"""The options M and M_inv of `minimize`."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds

from tests.helpers import equalities, quadratic
from trframe import Solver, minimize

D = np.logspace(0, 6, 300)
M, Q = sparse.diags_array(D, format="csr"), np.ones(300)
H = M + sparse.diags_array([0.3, 0.3], offsets=[-1, 1], shape=M.shape)


def solve(options, method="auto", **where):
    given = quadratic(H, Q) | {"hessp": lambda x, v: H @ v, "options": options | {"gtol": 1e-8}}
    return minimize(**given, x0=0 * Q, method=method, **where)


@pytest.mark.parametrize("method", ["auto", "steihaug", "trace"])
@pytest.mark.parametrize("norm", [{"M": M}, {"M_inv": lambda v: v / D}])
def test_it_saves_products(norm, method):
    found, plain = (
        solve(given | {"maxiter": 6}, method if given else "gltr") for given in (norm, {})
    )
    assert found.fun < plain.fun + 1e-12 and solve(norm, method).success
    assert np.allclose(solve(norm, method).x, np.linalg.solve(H.toarray(), -Q), atol=1e-7)
    assert found.nhev < plain.nhev


@pytest.mark.parametrize("where", [{}, {"constraints": equalities(np.sin(np.arange(300)), 0)}])
def test_the_first_step_has_the_radius_in_that_norm(where):
    solver = Solver(globalization={"name": "trust-region", "radius": 0.01})
    x = solve({"M": M, "maxiter": 1}, solver, **where).x
    assert (x @ (D * x)) ** 0.5 == pytest.approx(0.01)
    assert not where or abs(np.sin(np.arange(300)) @ x) < 1e-12


@pytest.mark.parametrize(
    ("options", "more", "cause"),
    [
        ({"M": H}, {"bounds": Bounds(-1, 1)}, "An M that is not diagonal needs"),
        ({"M": H}, {"method": "ltrsc-lec"}, "An M that is not diagonal needs"),
        ({"M": np.eye(3)}, {}, "M has the shape"),
        ({"M": -M}, {}, "M is not positive definite"),
    ],
)
def test_refusals(options, more, cause):
    with pytest.raises(ValueError, match=cause):
        solve(options, **more)
