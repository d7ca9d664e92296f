"""L-BFGS on a first matrix, against the dense recursion."""

from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers import definite
from trframe.backends import NumpyBackend
from trframe.core import Point, Problem
from trframe.plugins.models._lbfgs import Lbfgs
from trframe.plugins.models._separable import Separable
from trframe.sets import Box

N = 8


def trained(model, gradient, points, **facts):
    problem = Problem(points[0], None, None, **facts)
    options = SimpleNamespace(has_inner_product=False)
    run = SimpleNamespace(backend=NumpyBackend(), problem=problem, options=options, region=None)
    state, old = model.start(run), None
    for x in points:
        state.update(old, old := Point(x, 0.0, gradient(x), gradient(x), 1.0))
    return np.array([state.product(e) for e in np.eye(N)]), state


@pytest.mark.parametrize("model", [Lbfgs(3), Separable(3)])
def test_the_recursion_starts_from_a_multiple_of_M(model):
    rng = np.random.default_rng(0)
    H, M, points = definite(rng, N), definite(rng, N), rng.normal(size=(6, N))
    given = SimpleNamespace(matrix=M, times=M.dot, solve=lambda r: np.linalg.solve(M, r))
    found, state = trained(model, H.dot, points, inner_product=given)
    steps = np.diff(points, axis=0)[-3:]
    B = M * (steps[-1] @ H @ steps[-1]) / (steps[-1] @ M @ steps[-1])
    for s in steps:
        B += np.outer(H @ s, H @ s) / (s @ H @ s) - np.outer(B @ s, B @ s) / (s @ B @ s)
    S, W, C = state.structure()
    assert np.allclose(found, B) and np.allclose(S + W.T @ C @ W, B)


@pytest.mark.parametrize("steps", [0, 2])
def test_it_has_the_curvature_of_a_sum_of_reciprocals(steps):
    rng = np.random.default_rng(1)
    a, x = rng.uniform(1, 100, N), rng.uniform(0.2, 4, N)
    points = x * (1 + 1e-5 * rng.normal(size=(steps + 1, N)))
    found, _ = trained(Separable(), lambda x: -a / x**2, points, feasible=Box(0.1, 10))
    assert np.allclose(found, np.diag(2 * a / x**3), rtol=1e-3)


def test_negative_curvature_leaves_it_positive_definite():
    points = np.random.default_rng(2).normal(size=(6, N))
    found, _ = trained(Separable(4), lambda x: np.linspace(-2, 1, N) * x, points)
    assert np.linalg.eigvalsh(found).min() > 0
