"""Every pair of components, of all six kinds, on nonquadratic problems with active constraints.

A mix either finds a point that a separate KKT test accepts, or is refused before any evaluation.
"""

import re
from itertools import combinations

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from benchmarks.judges import kkt_error
from tests.helpers import definite
from trframe import Solver, least_squares, minimize, solve_qp
from trframe.core._registry import KINDS, registry

N = 5
NAMES = {
    kind: [name for name in registry().entries[kind] if name != "auto"]
    for kind in KINDS
    if kind != "backend"
}
_rng = np.random.default_rng(3)
H, A, TARGET = definite(_rng, N), _rng.standard_normal((2, N)), np.array([2, -2, 1, 0.5, -1])
ROWS, LEVEL = LinearConstraint(A, ub=-1 + 0 * A[:, 0]), LinearConstraint(A, 0.5, 0.5)
DISK = NonlinearConstraint(
    lambda x: x @ x, -np.inf, 2, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(N)
)
PROBLEMS = {
    "free": {},
    "equalities": {"constraints": [LEVEL]},
    "bounds": {"bounds": Bounds(-1, 1)},
    "inequalities": {"constraints": [ROWS], "bounds": Bounds(-1, 1)},
    "nonlinear": {"constraints": [DISK]},
    "nonlinear and equalities": {"constraints": [DISK, LEVEL]},
    "nonlinear and bounds": {"constraints": [DISK], "bounds": Bounds(-0.7, 1)},
}
CURE = re.compile(r"(requires the capability|cannot handle|uses no).*'auto'")


def gradient(x, bend=1.0):
    return H @ (x - TARGET) + bend * np.sinh(x)


def separate_error(x, g, constraints=(), bounds=None):
    bounds = bounds or Bounds()
    parts = [(x, np.eye(N), bounds.lb + 0 * x, bounds.ub + 0 * x)]
    for c in constraints:
        values, J = (A @ x, A) if hasattr(c, "A") else ([x @ x], 2 * x[None])
        parts.append((values, J, c.lb + np.zeros(len(J)), c.ub + np.zeros(len(J))))
    return kkt_error(g, *map(np.concatenate, zip(*parts)), active=1e-5)


def attempt(config, where):
    """Whether the mix ran. Those strategies that take only quadratic programs get one."""
    calls, quadratic = [], config.get("strategy") in ("active-set", "interior-point")

    def fun(x):
        calls.append(x)
        return (x - TARGET) @ H @ (x - TARGET) / 2 + np.cosh(x).sum()

    def residuals(x):
        """Half the sum of their squares differs from fun by a constant."""
        calls.append(x)
        return np.r_[(x - TARGET) @ np.linalg.cholesky(H), 2 * np.sinh(x / 2)]

    try:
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
        assert (ran if isinstance(ran, str) else ran["name"]) == name, config
    return True


@pytest.mark.parametrize(("first", "second"), list(combinations(NAMES, 2)))
def test_every_pair(first, second):
    """Each pair starts at another problem, and goes on until it has solved two."""
    ran = set()
    for i, one in enumerate(NAMES[first]):
        for j, other in enumerate(NAMES[second]):
            config, solved = {first: one, second: other}, 0
            for name in np.roll(list(PROBLEMS), i + 3 * j):
                only_linear = config.get("strategy") in ("active-set", "interior-point")
                if solved < 2 and not (only_linear and "nonlinear" in name):
                    solved += attempt(config, PROBLEMS[name])
            ran |= {(first, one), (second, other)} if solved else set()
    idle = {("strategy", "active-set")}  # it uses no model, subproblem solver or globalization
    assert ran | idle >= {(kind, name) for kind in (first, second) for name in NAMES[kind]}


def test_the_constraints_are_active():
    for name, where in PROBLEMS.items():
        x = minimize(
            lambda x: (x - TARGET) @ H @ (x - TARGET) / 2 + np.cosh(x).sum(),
            np.zeros(N),
            jac=gradient,
            **where,
        ).x
        assert name == "free" or np.abs(gradient(x)).max() > 0.1
