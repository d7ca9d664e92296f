import numpy as np
import pytest
from scipy.optimize import LinearConstraint, rosen

from tests.helpers import BOUNDED, definite, quadratic
from trframe import Solver, minimize
from trframe.sets import Ball, Box, BoxHyperplane, Custom, L1Ball, Polyhedron, Simplex

_rng = np.random.default_rng(3)
H, Q = definite(_rng, 12), 2 * _rng.standard_normal(12)
SETS = [
    Box(-0.5, 0.5),
    Ball(1.0, 0.1),
    L1Ball(2.0, np.arange(12) / 6),
    Simplex(2.0),
    BoxHyperplane(_rng.standard_normal(12), 0.3, -1, 1),
    Polyhedron(_rng.standard_normal((8, 12)), -1, 0.5, -1),
    Custom(lambda x: np.maximum(x, 0)),
]


@pytest.mark.parametrize("feasible", SETS, ids=lambda s: type(s).__name__)
@pytest.mark.parametrize("model", ["exact", "lbfgs", "lsr1", "spectral", "finite-difference"])
@pytest.mark.parametrize("method", ["auto", "trspg", "lmtr"])
def test_every_model_on_every_set(method, model, feasible):
    points, functions = [], quadratic(H, Q)

    def jac(x):
        points.append(x)
        return functions["jac"](x)

    arguments = {"x0": np.full(12, 3.0), "jac": jac, "hess": lambda x: H, "constraints": feasible}
    if method == "lmtr" and isinstance(feasible, Custom):
        with pytest.raises(ValueError, match="'face'"):
            minimize(functions["fun"], method=method, **arguments)
        return
    result = minimize(functions["fun"], method=Solver.preset(method, model=model), **arguments)
    x, g = result.x, H @ result.x + Q
    assert result.success and np.abs(feasible.project(x - g) - x).max() <= 1.01e-6
    assert np.abs(g + result.v[0]).max() <= 1.01e-6
    assert all(np.abs(feasible.project(p) - p).max() < 1e-9 for p in points[:20])


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize("jac", [None, "3-point", lambda x: 2 * x - 1])
def test_a_start_on_a_bound_never_leaves_the_box(method, jac):
    def fun(x):
        assert ((x >= 0) & (x <= 1)).all()
        return (x - 0.5) @ (x - 0.5)

    for start in ([0, 0.5], [1, 1], [-3, 7]):
        result = minimize(fun, start, method=method, jac=jac, bounds=[(0, 1)] * 2)
        assert result.success and result.x == pytest.approx([0.5, 0.5], abs=1e-6)


@pytest.mark.parametrize("method", BOUNDED)
def test_a_fixed_variable(method):
    result = minimize(rosen, [2, 2, 2], method=method, bounds=[(0, 10), (0, 10), (2, 2)])
    assert result.success and result.x == pytest.approx([1.18861, 1.41360, 2], abs=1e-5)


@pytest.mark.parametrize("method", BOUNDED)
@pytest.mark.parametrize(
    "row", [LinearConstraint([1, 1], 5000, 5000), {"type": "eq", "fun": lambda x: x.sum() - 5000}]
)
@pytest.mark.parametrize("exact", [True, False])
def test_a_flat_badly_scaled_objective(method, row, exact):
    weights, powers = np.array([0.05, 0.4]), np.array([0.64, 0.36])
    jac = (lambda x: -weights * powers * np.maximum(x, 1e-300) ** (powers - 1)) if exact else None
    result = minimize(
        lambda x: -weights @ x**powers,
        [2500, 2500],
        method=method,
        jac=jac,
        bounds=[(0, None)] * 2,
        constraints=row,
        tol=1e-10,
    )
    assert result.success and result.x == pytest.approx([3901.69, 1098.31], abs=0.01)


def first_step_of_lin_more(B, radius, **options):
    return minimize(
        **quadratic(B, np.random.default_rng(1).standard_normal(len(B))),
        x0=np.zeros(len(B)),
        hessp=lambda _, v: B @ v,
        constraints=Box(-1, 1),
        method=Solver(
            subproblem={"name": "lin-more", "tolerance": 1e-3, **options},
            globalization={"name": "trust-region", "radius": radius},
        ),
        options={"maxiter": 1},
    )


def test_lin_more_visits_no_other_face_once_the_radius_binds():
    B = definite(np.random.default_rng(0), 60) - 0.99 * np.eye(60)
    one, many = (first_step_of_lin_more(B, 7, max_faces=faces) for faces in (1, 10))
    assert many.nhev == one.nhev and (many.x == one.x).all()


def test_lin_more_limits_its_iterations_over_all_faces():
    B = 30 * (definite(np.random.default_rng(0), 60) - 0.99 * np.eye(60))
    one, many = (first_step_of_lin_more(B, 9, max_faces=faces) for faces in (1, 10))
    limited = first_step_of_lin_more(B, 9, max_iterations=100)
    assert one.nhev < 100 < limited.nhev < 120 < many.nhev  # the searches take a few more
