"""Every pair of components, of all six kinds, on nonquadratic problems with active constraints.

A mix either finds a point that a separate KKT test accepts, or is refused before any evaluation.
"""

import re
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen, rosen_der

from benchmarks.judges import kkt_error
from tests.helpers import definite
from trframe import Solver, least_squares, minimize, solve_qp
from trframe._numerics.algorithms.dual import minimiser
from trframe.core import Globalization, Search
from trframe.core._registry import KINDS, registry

N = 5
NAMES = {
    kind: [name for name in registry().entries[kind] if name not in ("auto", "newton-krylov")]
    for kind in KINDS
    if kind != "backend"
}
_rng = np.random.default_rng(3)
H, A, TARGET = definite(_rng, N), _rng.standard_normal((2, N)), np.array([2, -2, 1, 0.5, -1])
ROWS, LEVEL = LinearConstraint(A, ub=-1 + 0 * A[:, 0]), LinearConstraint(A, 0.5, 0.5)
DISK = NonlinearConstraint(
    lambda x: x @ x, -np.inf, 2, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(N)
)
CURVES = NonlinearConstraint(
    np.sinh,
    [0.5] * N,
    [0.5] * N,
    lambda x: np.diag(np.cosh(x)),
    lambda x, v: np.diag(v * np.sinh(x)),
)
PROBLEMS = {
    "free": {},
    "equalities": {"constraints": [LEVEL]},
    "bounds": {"bounds": Bounds(-1, 1)},
    "inequalities": {"constraints": [ROWS], "bounds": Bounds(-1, 1)},
    "nonlinear": {"constraints": [DISK]},
    "nonlinear and equalities": {"constraints": [DISK, LEVEL]},
    "square": {"constraints": [CURVES]},
    "nonlinear and bounds": {"constraints": [DISK], "bounds": Bounds(-0.7, 1)},
}
OF_QPS = "active-set", "dual-active-set", "interior-point"
CURE = re.compile(r"(requires the capability|cannot handle|uses no).*'auto'")


def gradient(x, bend=1.0):
    return H @ (x - TARGET) + bend * np.sinh(x)


def separate_error(x, g, constraints=(), bounds=None):
    bounds = bounds or Bounds()
    parts = [(x, np.eye(N), bounds.lb + 0 * x, bounds.ub + 0 * x)]
    for c in constraints:
        values, J = (A @ x, A) if hasattr(c, "A") else ([x @ x], 2 * x[None])
        values, J = (c.fun(x), c.jac(x)) if c is CURVES else (values, J)
        parts.append((values, J, c.lb + np.zeros(len(J)), c.ub + np.zeros(len(J))))
    return kkt_error(g, *map(np.concatenate, zip(*parts)), active=1e-5)


WORK = {
    "model": ["update"],
    "subproblem": ["step"],
    "globalization": ["accept", "accept_infeasible"],
}


@pytest.fixture
def worked(monkeypatch):
    """The (kind, name) of each component that is started and, if it has a state, asked to work."""
    found = set()

    def noting(function, part):
        return lambda *args: (found.add((part.kind, part.name)), function(*args))[1]

    def watched(maker):
        def make(part, *args):
            state = (maker if part.kind in WORK else noting(maker, part))(part, *args)
            for method in WORK.get(part.kind, []):
                setattr(state, method, noting(getattr(state, method), part))
            return state

        return make

    classes = [registry().find(kind, name) for kind in NAMES for name in NAMES[kind]]
    makers = [(cls, "analyse" if cls.kind == "linear_solver" else "start") for cls in classes]
    for (cls, name), maker in [(pair, getattr(*pair)) for pair in makers]:
        monkeypatch.setattr(cls, name, watched(maker))
    for name in ("dual", "interior-point"):
        cls = registry().find("subproblem", name)
        monkeypatch.setattr(cls, "solve_elastic", staticmethod(noting(cls.solve_elastic, cls)))
    direct = registry().find("subproblem", "convex-qp")
    monkeypatch.setattr(direct, "solve_dense", staticmethod(noting(minimiser, direct)))
    return found


def attempt(config, where, worked):
    """Whether the mix ran. Those strategies that take only quadratic programs get one."""
    calls, quadratic = [], config.get("strategy") in OF_QPS

    def fun(x):
        calls.append(x)
        return (x - TARGET) @ H @ (x - TARGET) / 2 + np.cosh(x).sum()

    def residuals(x):
        """Half the sum of their squares differs from fun by a constant."""
        calls.append(x)
        return np.r_[(x - TARGET) @ np.linalg.cholesky(H), 2 * np.sinh(x / 2)]

    try:
        worked.clear()
        solver = Solver(**config)
        if quadratic:
            result = solve_qp(H, -H @ TARGET, method=solver, **where)
        elif {"gauss-newton", "levenberg-marquardt"} & set(config.values()):
            result = least_squares(residuals, np.zeros(N), "cs", method=solver, ftol=1e-12, **where)
        else:
            hess = lambda x: H + np.diag(np.cosh(x))  # noqa: E731
            result = minimize(fun, np.zeros(N), (), solver, gradient, hess, **where)
    except ValueError as refusal:
        assert not calls and CURE.search(str(refusal)), (config, refusal)
        return False
    violation, residual = separate_error(result.x, gradient(result.x, not quadratic), **where)
    assert result.success and violation <= 1e-7 and residual <= 1e-5, (config, where, result)
    for kind, name in config.items():
        ran = result.solver[kind]
        ran = ran if isinstance(ran, str) else ran["name"]
        is_listed = (kind, name) in worked or kind == "linear_solver"
        is_listed |= (name, config.get("strategy")) == ("exact", "active-set-newton")  # by itself
        assert ran == (name if is_listed else "none"), config
    return True


@pytest.mark.parametrize(("first", "second"), list(combinations(NAMES, 2)))
def test_every_pair(first, second, worked):
    """Each pair starts at another problem, and goes on until it has solved two."""
    ran = set()
    for i, one in enumerate(NAMES[first]):
        for j, other in enumerate(NAMES[second]):
            config, solved = {first: one, second: other}, 0
            for name in np.roll(list(PROBLEMS), i + 3 * j):
                only_linear = config.get("strategy") in OF_QPS
                if solved < 2 and not (only_linear and re.search("nonlinear|square", name)):
                    solved += (has_run := attempt(config, PROBLEMS[name], worked))
                    ran |= worked & config.items() if has_run else set()
    # These use no step, and start no model.
    idle = {("strategy", name) for name in ("active-set", "newton", "active-set-newton")}
    if {"model", "globalization"} & {first, second}:
        idle.add(("strategy", "moving-asymptotes"))
    if not {"projector", "strategy"} & {first, second}:  # only those two ask for an iterative solve
        idle.add(("linear_solver", "amg"))
    assert ran | idle >= {(kind, name) for kind in (first, second) for name in NAMES[kind]}


@pytest.mark.parametrize("strategy", ["sqp", "barrier"])
@pytest.mark.parametrize("globalization", ["filter", "funnel"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_both_judges_of_infeasible_steps_work_under_both(strategy, globalization, name, worked):
    assert attempt({"strategy": strategy, "globalization": globalization}, PROBLEMS[name], worked)
    assert {part for kind, part in worked if kind == "globalization"} == {globalization}


def test_barrier_can_take_every_step_from_the_subproblem_solver(worked):
    solver = Solver(strategy={"name": "barrier", "newton": False}, projector="dense-qr")
    result = minimize(rosen, [0.1] * N, jac=rosen_der, constraints=DISK, method=solver)
    assert result.success and max(separate_error(result.x, rosen_der(result.x), [DISK])) < 1e-5
    assert {("projector", "dense-qr"), ("subproblem", "gltr")} <= worked


@dataclass(frozen=True)
class Halving(Globalization):
    """It has no more than the interface asks for."""

    name, provides = "halving", frozenset({"funnel"})

    def start(self, run):
        return Halve()


class Halve(Search):
    radius = 1.0

    def propose(self, stepper):
        return stepper.step(self.radius)

    def accept(self, step, decrease):
        self.radius = 2 * self.radius if decrease > 0 else step.norm / 2
        return decrease > 0

    def accept_infeasible(self, step, decrease, before, after):
        return self.accept(step, decrease + 100 * (before - after))


@pytest.mark.parametrize("strategy", ["sqp", "barrier"])
def test_a_globalization_needs_only_what_the_interface_declares(strategy):
    solver = Solver(strategy=strategy, globalization=Halving())
    result = minimize(lambda x: -x.sum(), [0.1] * N, constraints=DISK, method=solver)
    assert result.success and result.x == pytest.approx([0.4**0.5] * N, abs=1e-5)


def test_the_constraints_are_active():
    for name, where in PROBLEMS.items():
        x = minimize(
            lambda x: (x - TARGET) @ H @ (x - TARGET) / 2 + np.cosh(x).sum(),
            np.zeros(N),
            jac=gradient,
            **where,
        ).x
        assert name == "free" or np.abs(gradient(x)).max() > 0.1
