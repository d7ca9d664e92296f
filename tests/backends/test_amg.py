import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import spsolve

from tests.helpers import quadratic
from trframe import Solver, minimize
from trframe._linalg.ldl import LDL
from trframe.problems._network import network_flow


@pytest.mark.parametrize("projector", ["cholesky", "kkt"])
def test_projects_with_no_factorization(projector, monkeypatch):
    problem = network_flow(25)
    direct = problem.solve()
    monkeypatch.delattr(LDL, "__init__")
    result = problem.solve(Solver(projector=projector, backend="amg"))
    assert result.success and result.x == pytest.approx(direct.x, abs=1e-4)


def test_multigrid_as_the_norm_saves_products(monkeypatch):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    H, q, products = sparse.csr_array(sparse.kronsum(line, line)), np.ones(3600), []
    monkeypatch.setattr(
        "trframe.plugins.models._exact.multiplier",
        lambda H: lambda v: (products.append(1), H @ v)[1],
    )
    counts = []
    for precondition in (False, True):
        products.clear()
        solver = Solver(subproblem={"name": "gltr", "precondition": precondition}, backend="amg")
        marks = []
        result = minimize(
            **quadratic(H, q),
            x0=0 * q,
            method=solver,
            hess=lambda x: H,
            callback=lambda x, m=marks: m.append(len(products)),
        )
        assert result.x == pytest.approx(spsolve(H, -q), abs=1e-3)
        counts.append(marks[-1])
    assert counts[1] < counts[0] / 3
