"""The pieces of an SQP step, each against a separate dense computation."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear

from tests.helpers import definite, equality_solution
from trframe._numerics.algorithms.dual import nearest
from trframe.core import Linear
from trframe.plugins.linear_solvers._lapack import Lapack
from trframe.plugins.strategies.sqp._face import Face
from trframe.plugins.strategies.sqp._normal_step import NormalStep

SEEDS = pytest.mark.parametrize("seed", range(5))


@SEEDS
@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_the_nearest_point_solves_its_dual(seed, unit):
    rng = np.random.default_rng(seed)
    A, target, b = rng.standard_normal((4, 6)), rng.standard_normal(6), rng.standard_normal(4)
    y = lsq_linear(A.T, target - np.linalg.lstsq(A, b)[0], (0, np.inf), "bvls").x
    x, found = nearest(unit * target, A, np.full(4, -np.inf), unit * b)
    assert x / unit == pytest.approx(target - y @ A) and found / unit == pytest.approx(y)


def test_an_empty_polyhedron_has_no_nearest_point():
    assert (
        nearest(np.zeros(2), np.ones((2, 2)), np.array([1, -np.inf]), np.array([np.inf, 0])) is None
    )


@SEEDS
def test_a_face_is_taken_only_with_the_right_multipliers(seed):
    rng = np.random.default_rng(seed)
    H, g, A = definite(rng, 5), rng.standard_normal(5), rng.standard_normal((1, 5))
    x = equality_solution(H, g, A, np.ones(1))
    side = int(np.sign(-A[0] @ (H @ x + g)))

    def minimiser(side, H):
        low, high = np.full(6, -np.inf), np.full(6, np.inf)
        (high if side > 0 else low)[5] = 1.0
        face = Face(Lapack(), np.array([0] * 5 + [side]), np.zeros(6, bool), 5)
        return face.minimiser(H, g, A, low, high, 1.0)

    assert minimiser(side, H)[0] == pytest.approx(x)
    assert minimiser(-side, H) is None and minimiser(side, -H) is None


@SEEDS
def test_a_normal_step_reaches_or_approaches(seed):
    rng = np.random.default_rng(seed)
    A, b, far = rng.standard_normal((3, 5)), rng.standard_normal(3), np.full(5, np.inf)
    step, shortest = (
        NormalStep(Linear(A, b, b, -far, far), np.ones(3, bool)),
        np.linalg.lstsq(A, b)[0],
    )
    assert step.reaching(1e3) == pytest.approx(shortest) and step.reaching(1e-3) is None
    radius, g = np.linalg.norm(shortest) / 10, b @ A
    cauchy = g * min(radius / np.linalg.norm(g), g @ g / np.sum((A @ g) ** 2))
    v, first = step.approaching(radius), np.linalg.norm(b)
    assert np.linalg.norm(v) <= radius * (1 + 1e-12)
    assert first - np.linalg.norm(A @ v - b) >= 0.8 * (first - np.linalg.norm(A @ cauchy - b))
