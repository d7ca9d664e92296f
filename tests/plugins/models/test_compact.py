"""Each compact formula against the dense update that it stands for."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from tests.helpers import definite, trs_value
from trframe import Solver
from trframe.backends import NumpyBackend
from trframe.core import Point
from trframe.core._registry import registry
from trframe.testing._bench import started


def trained(name, H, steps, memory=3):
    n, build = len(H), registry().build
    model = build("model", {"name": name, "memory": memory})
    run = SimpleNamespace(
        backend=NumpyBackend(),
        problem=SimpleNamespace(x0=np.zeros(n), inner_product=None),
        region=None,
        capabilities=model.provides,
    )
    run.curvature, points = model.start(run), []
    for x in np.random.default_rng(5).standard_normal((steps + 1, n)):
        points.append(Point(x, 0.0, H @ x, H @ x, 1.0))
        run.curvature.update(points[-2] if len(points) > 1 else None, points[-1])
    return run, points[-1], np.diff([p.x for p in points], axis=0)[-memory:]


@pytest.mark.parametrize("steps", [1, 3, 8])
@pytest.mark.parametrize("n", [2, 12])
def test_lbfgs_is_the_bfgs_recursion(n, steps):
    H = definite(np.random.default_rng(0), n)
    run, point, S = trained("lbfgs", H, steps)
    model = run.curvature
    B = (S[-1] @ H @ H @ S[-1]) / (S[-1] @ H @ S[-1]) * np.eye(n)
    for s in S:
        B += np.outer(H @ s, H @ s) / (s @ H @ s) - np.outer(B @ s, B @ s) / (s @ B @ s)
    assert model.matrix() == pytest.approx(B)
    step = model.newton() @ model.block[: model.rows] - point.reduced / model.scale
    assert step == pytest.approx(-np.linalg.solve(B, point.reduced))


@pytest.mark.parametrize("steps", [1, 3, 8])
def test_lsr1_is_the_sr1_recursion(steps):
    H = definite(np.random.default_rng(0), 9) - 1.8 * np.eye(9)
    run, _, S = trained("lsr1", H, steps)
    B = run.curvature.scale * np.eye(9)
    for s in S:
        miss = H @ s - B @ s
        B += np.outer(miss, miss) / (miss @ s)
    assert run.curvature.matrix() == pytest.approx(B)


@pytest.mark.parametrize(("name", "shift"), [("lbfgs", 0), ("lsr1", 0), ("lsr1", 3)])
@pytest.mark.parametrize("n", [2, 12])
@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("radius", [1e-3, 1.0, 50.0])
def test_steps_are_optimal(name, shift, n, hard, radius):
    run, point, _ = trained(name, definite(np.random.default_rng(0), n) - shift * np.eye(n), 6)
    B = run.curvature.matrix()
    if hard:
        lowest = np.linalg.eigh(B)[1][:, 0]
        point.reduced = point.reduced - lowest * (lowest @ point.reduced)
        run.curvature.update(None, point)
    best = trs_value(B, point.reduced, radius)
    for solver in ("compact-l2", "shape-changing"):
        stepper = registry().build("subproblem", solver).start(run)
        stepper.prepare(point)
        step = stepper.step(radius)
        s = step.x - point.x
        value = point.reduced @ s + s @ B @ s / 2
        assert step.predicted_decrease == pytest.approx(-value) and step.norm <= radius * (1 + 1e-9)
        # The shape-changing region holds the ball.
        assert (
            value == pytest.approx(best) if solver == "compact-l2" else value <= best * (1 - 1e-6)
        )


def test_lbfgs_starts_afresh_where_the_curvature_underflows():
    run, _, (point, *_) = next(started(Solver("lbfgs").model))
    near, nearer = (replace(point, x=size + 0 * point.x) for size in (1e-120, 1e-130))
    run.curvature.update(None, near)
    run.curvature.scale = 1e-200
    run.curvature.update(near, nearer)
    assert not run.curvature.rows and np.isfinite(run.curvature.product(point.x)).all()
