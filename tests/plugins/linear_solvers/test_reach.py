"""A third party's linear solver does all the symmetric factorizations."""

from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from tests.helpers import distance_to, equalities
from trframe import LinearSolver, Solver, factorize, minimize, solve_qp, solve_trs
from trframe._numerics.linalg.dense import Dense
from trframe._numerics.linalg.ldl import LDL, OrderedLDL
from trframe.backends import NumpyBackend
from trframe.core import Factorization

N = 600
STEPS = sparse.csr_array(sparse.eye_array(N - 1, N, k=1) - sparse.eye_array(N - 1, N))
TARGET = np.sin(np.arange(N) / 20)
LEVELS, SLOPES = equalities(STEPS[::2], 0.0), LinearConstraint(STEPS, -0.02, 0.02)


@dataclass(frozen=True)
class Counting(LinearSolver):
    name = "counting"
    _calls: list = field(default_factory=list)

    def analyse(self, pattern):
        self._calls.append("analyse")
        return Counted(self._calls, pattern)


class Counted(Factorization):
    def __init__(self, calls, pattern):
        self.calls, self.inner = calls, object.__new__(LDL)
        INIT(self.inner, pattern)

    def factorize(self, values):
        self.calls.append("factorize")
        self.inner.factorize(values)

    def solve(self, rhs):
        self.calls.append("solve")
        return self.inner.solve(rhs)

    def inertia(self):
        return self.inner.inertia()


INIT = LDL.__init__


def project(solver, constraints, **more):
    return minimize(
        **distance_to(TARGET), x0=0 * TARGET, method=solver, constraints=constraints, **more
    )


CALLS = {
    "cholesky": lambda own: project(Solver(projector="cholesky", linear_solver=own), LEVELS),
    "kkt": lambda own: project(Solver(projector="kkt", linear_solver=own), LEVELS),
    "lsqr": lambda own: project(Solver(projector="lsqr", linear_solver=own), LEVELS),
    "kept": lambda own: project(Solver(projector=factorize(LEVELS.A, linear_solver=own)), LEVELS),
    "inequalities": lambda own: project(Solver(linear_solver=own), SLOPES),
    "with bounds": lambda own: project(Solver(linear_solver=own), SLOPES, bounds=Bounds(-0.9, 0.9)),
    "solve_qp": lambda own: solve_qp(
        sparse.eye_array(N), -TARGET, constraints=SLOPES, method=Solver(linear_solver=own)
    ),
    "solve_trs": lambda own: solve_trs(
        sparse.eye_array(N),
        TARGET,
        1.0,
        M=2 * sparse.eye_array(N),
        A=LEVELS.A,
        method=Solver(linear_solver=own),
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_it_is_reached_and_no_other(name, monkeypatch):
    wanted, own = CALLS[name]("auto"), Counting()
    for built_in in (LDL, OrderedLDL, Dense):
        monkeypatch.delattr(built_in, "__init__")
    result = CALLS[name](own)
    assert result.success and result.x == pytest.approx(wanted.x, abs=1e-5)
    assert set(own._calls) == {"analyse", "factorize", "solve"}
    if name == "solve_qp":
        assert own._calls.count("factorize") > 2 * own._calls.count("analyse")


def test_amg_is_refused_where_the_inertia_is_needed_but_the_backend_is_not():
    with pytest.raises(ValueError, match=r"'inertia'.*linear_solver 'qdldl'"):
        project(Solver(linear_solver="amg"), SLOPES)
    assert project(Solver(backend="amg"), SLOPES).success
    assert project(Solver(backend="amg"), LEVELS).solver["linear_solver"]["name"] == "amg"


def test_a_backend_with_solves_of_its_own_keeps_them():
    calls = []

    @dataclass(frozen=True)
    class Own(NumpyBackend):
        def normal_solver(self, A):
            calls.append(A)
            return super().normal_solver(A)

    assert project(Solver(backend=Own()), LEVELS).success and len(calls) == 1
    assert project(Solver(backend=Own(), linear_solver="lapack"), LEVELS).success
    assert len(calls) == 1
