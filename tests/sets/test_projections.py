import numpy as np
import pytest
from scipy.optimize import linprog

from trframe import minimize
from trframe.sets import Ball, Box, BoxHyperplane, Custom, L1Ball, Polyhedron, Simplex


def random_set(kind, rng, n):
    """A set, a test of membership, and the largest value of a linear function over it."""
    lower = rng.integers(-2, 1, n).astype(float)
    upper, c = lower + rng.integers(0, 3, n), rng.integers(-2, 3, n).astype(float)
    inner = lower + rng.choice([0, 0.3, 1], n) * (upper - lower)
    lower[rng.random(n) < 0.2], upper[rng.random(n) < 0.2] = -np.inf, np.inf
    if kind == "ball":
        return Ball(2.0, c), lambda x: np.linalg.norm(x - c) - 2
    if kind == "l1":
        radius = rng.choice([0, 1.5])
        return L1Ball(radius, abs(c)), lambda x: abs(c) @ abs(x) - radius
    if kind == "simplex":
        return Simplex(3.0), lambda x: max(abs(x.sum() - 3), -x.min())

    def outside(x):
        return np.maximum(lower - x, x - upper).max()

    if kind == "box":
        return Box(lower, upper), outside
    if kind == "hyperplane":
        return BoxHyperplane(c, c @ inner, lower, upper), lambda x: max(
            outside(x), abs(c @ (x - inner))
        )
    A = rng.integers(-1, 2, (n, n)).astype(float)
    lb, ub = A @ inner - rng.choice([0, 1, np.inf], n), A @ inner + rng.choice([0, 1], n)
    return Polyhedron(A, lb, ub, lower, upper), lambda x: max(
        outside(x), (lb - A @ x).max(), (A @ x - ub).max()
    )


@pytest.mark.parametrize("kind", ["box", "ball", "l1", "simplex", "hyperplane", "polyhedron"])
@pytest.mark.parametrize("size", [1e-3, 1.0, 1e6, 1e12])
def test_feasible_idempotent_and_nearest(kind, size):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        n = int(rng.integers(1, 20))
        feasible, violation = random_set(kind, rng, n)
        x = size * (rng.standard_normal(n) if seed % 2 else rng.integers(-2, 3, n))  # with ties
        p = feasible.project(x)
        noise = 1e-12 * max(1, np.abs(p).max())
        assert violation(p) <= 10 * noise, seed
        assert np.abs(feasible.project(p) - p).max() <= 10 * noise, seed
        for other in (feasible.project(p + v) for v in rng.standard_normal((4, n))):
            assert (x - p) @ (other - p) <= 1e-9 * max(1, size) + 10 * noise * np.abs(
                x - p
            ).sum(), seed


def test_a_huge_argument_projects_to_the_vertex_of_a_linear_program():
    rng = np.random.default_rng(0)
    c, pull = rng.standard_normal((2, 50))
    vertex = linprog(-pull, A_eq=[c], b_eq=[0.5], bounds=(0, 1)).x
    assert BoxHyperplane(c, 0.5, 0, 1).project(1e12 * pull) == pytest.approx(vertex, abs=1e-12)


@pytest.mark.parametrize(
    ("make", "fault"),
    [
        (lambda: Box([0, 3], [1, 2]), "index 1"),
        (lambda: Box([0, np.nan], 1), "index 1"),
        (lambda: Ball(-1.5), "-1.5"),
        (lambda: L1Ball(1, [1, -2]), "index 1"),
        (lambda: Simplex(-2), "-2"),
        (lambda: BoxHyperplane([1, 1], 7, 0, 1), "d is 7"),
        (lambda: BoxHyperplane(1, 7, 0, 1).project(np.ones(3)), "d is 7"),
        (lambda: Polyhedron([[1], [1]], [0, 2], [1, 3]).project([0]), r"rows \[0, 1\]"),
        (lambda: Box([0, 0], 1).project(np.ones(3)), "2 entries"),
        (lambda: minimize(np.sum, [1, 2], constraints=Custom(lambda x: x[:1])), "shape"),
        (lambda: minimize(np.sum, [1, 2], constraints=Custom(lambda x: np.nan * x)), "NaN"),
    ],
)
def test_a_bad_set_names_its_fault(make, fault):
    with pytest.raises(ValueError, match=fault):
        make()


def test_a_projection_onto_a_polyhedron_leaves_no_round_off_in_place_of_zero():
    """The internal scaling would take such an entry for a variable in tiny units."""
    rows = np.array([[1.0, 1, 0], [0.3, -0.7, 0]])
    found = Polyhedron(rows, [0, 0], [0, 0], -1, 1).project([0.1, 0.7, 0.3])
    assert list(found) == [0, 0, 0.3]
