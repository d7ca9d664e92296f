"""The options `M` and `M_inv` with gradients alone."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator, splu

from benchmarks.simulations import run
from benchmarks.simulations.solvers import by_trframe
from benchmarks.simulations.tuned import graded_source
from tests.helpers import BOUNDED, FREE
from trframe import minimize
from trframe.sets import Ball, BoxHyperplane, L1Ball, Simplex

N = 24
WEIGHTS, TARGET = np.logspace(-3, 0, N), 2 * np.sin(np.arange(N) + 1.0)
DIAGONAL = sparse.diags_array(WEIGHTS)
_D = sparse.eye_array(N - 1, N, k=1) - sparse.eye_array(N - 1, N)
STIFFNESS = sparse.csc_array(30 * _D.T @ _D + DIAGONAL)
WHERE = {
    "free": {},
    "bounds": {"bounds": Bounds(-1, 0.7)},
    "equality": {"constraints": LinearConstraint(np.ones(N), 3, 3)},
    "inequality": {"constraints": LinearConstraint(np.ones(N), 30), "bounds": Bounds(-1, 1.5)},
    "simplex": {"constraints": Simplex(3)},
    "ball": {"constraints": Ball(2)},
    "l1": {"constraints": L1Ball(4)},
    "cut box": {"constraints": BoxHyperplane(np.ones(N), 4, 0, 1)},
    "nonlinear": {
        "constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 4, lambda x: 2 * x),
        "bounds": Bounds(-0.5, 1),
    },
}


def solve(H, where, method="auto", **options):
    def fun(x):
        d = x - TARGET
        return d @ (H @ d) / 2 + WEIGHTS @ d**4 / 40, H @ d + WEIGHTS * d**3 / 10

    return minimize(fun, np.zeros(N), method=method, jac=True, **WHERE[where], options=options)


def agrees(result, H, where):
    """With a tight Euclidean run, whose path shares nothing with this one."""
    plain = solve(H, where, gtol=1e-9)
    return result.success and result.fun == pytest.approx(plain.fun, rel=1e-6, abs=1e-9)


@pytest.mark.parametrize("where", WHERE)
@pytest.mark.parametrize("M", [DIAGONAL, STIFFNESS], ids=["diagonal", "general"])
def test_it_changes_the_way_and_not_the_answer(M, where):
    found = solve(M, where, M=M)
    assert agrees(found, M, where) and found.constr_violation <= 1e-8
    assert found.nit <= 25 or where in ("ball", "nonlinear")


@pytest.mark.parametrize("method", [*FREE[1:], *BOUNDED[1:], "barrier", "mma"])
def test_every_preset_takes_a_diagonal(method):
    where = "equality" if method in FREE else "bounds"
    assert agrees(solve(DIAGONAL, where, method, M=DIAGONAL), DIAGONAL, where)


@pytest.mark.parametrize("where", ["free", "bounds", "nonlinear"])
@pytest.mark.parametrize(
    "options",
    [
        {"M": STIFFNESS.toarray()},
        {"M": aslinearoperator(STIFFNESS)},
        {"M_inv": splu(STIFFNESS).solve},
        {"M": STIFFNESS, "M_inv": splu(STIFFNESS).solve},
    ],
    ids=["dense", "operator", "inverse", "both"],
)
def test_the_forms_of_a_general_one(options, where):
    assert agrees(solve(STIFFNESS, where, **options), STIFFNESS, where)


@pytest.mark.parametrize("M", [DIAGONAL, STIFFNESS], ids=["diagonal", "general"])
def test_optimality_is_the_dual_norm_of_the_gradient(M):
    result = solve(M, "free", M=M, maxiter=2)
    expected = (result.jac @ np.linalg.solve(M.toarray(), result.jac)) ** 0.5
    assert result.optimality == pytest.approx(expected) and expected > 1e-5


def test_a_diagonal_keeps_the_bounds_and_their_multipliers_exact():
    result, weighted = (solve(DIAGONAL, "bounds", M=M) for M in (None, DIAGONAL))
    assert set(weighted.x[np.abs(TARGET) > 1.1]) == {-1, 0.7}
    assert weighted.v[-1] == pytest.approx(result.v[-1], abs=1e-5)


@pytest.mark.parametrize("cells", [12, 48])
def test_the_simulations_do_not_depend_on_the_mesh(cells):
    design = run(partial(graded_source, cells), lambda d: by_trframe(d, M=d.M))
    x, m = design.result.x, design.M.diagonal()
    step = np.clip(x - design.simulate(x)[1] / m, -30, 30) - x
    assert design.result.success and (m @ step**2) ** 0.5 <= 1e-6
    assert design.simulations_to(design.result.fun * (1 + 1e-7), 0) <= 20


@pytest.mark.parametrize("M", [-DIAGONAL, sparse.diags_array(WEIGHTS - WEIGHTS[0]), -STIFFNESS])
def test_one_that_is_not_positive_definite_is_refused(M):
    with pytest.raises(ValueError, match="M is not positive definite"):
        solve(DIAGONAL, "bounds", M=M)
