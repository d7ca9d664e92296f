"""The contracts of models, projectors, subproblem solvers and globalizations."""

import math
import pickle
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from ..core import Step
from ._bench import (
    ANSWER,
    ConformanceError,
    N,
    expect,
    expect_close,
    mixes,
    samples,
    solved,
    started,
)


def check_is_configuration(component: Any) -> None:
    options = {name: getattr(component, name) for name in component.defaults()}
    expect(
        type(component)(**options) == component,
        "its options must be dataclass fields that define it",
    )
    if "<locals>" not in type(component).__qualname__ and type(component).__module__ in sys.modules:
        try:
            pickle.dumps(component)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ConformanceError(f"it must pickle: {error}") from None


def check_solves(component: Any) -> None:
    for problem, mix in mixes(component):
        first, second = (solved(problem, mix) for _ in range(2))
        expect(first.success, f"a convex quadratic must be solved, but: {first.message}")
        expect_close(first.x, ANSWER, "the solution must be the known one", 1e-4)
        expect(np.array_equal(first.x, second.x), "a second run must repeat the first")


def check_symmetric_product(model: Any) -> None:
    for run, _, _ in started(model):
        (u, v), product = samples(2), run.curvature.product
        kept, Bu = u.copy(), product(u)
        expect(np.array_equal(u, kept), "product must leave its argument alone")
        expect_close(product(u + 2 * v), Bu + 2 * product(v), "product must be linear", 1e-4)
        expect_close(v @ Bu, u @ product(v), "the model must be symmetric", 1e-4)
        expect_close(run.curvature.quadratic(u), u @ Bu, "quadratic must agree with product", 1e-4)


def check_positive_definite(model: Any) -> None:
    for run, _, points in started(model):
        last = points[-1]
        against = replace(last, x=last.x + 0.1, reduced=last.reduced - 0.1)  # negative curvature
        run.curvature.update(last, against)
        expect(
            np.linalg.eigvalsh(run.curvature.matrix())[0] > 0,
            "the model must stay positive definite",
        )


def check_compact_form(model: Any) -> None:
    for run, _, points in started(model):
        form: Any = run.curvature
        expect(hasattr(form, "middle"), "its state must be a CompactCurvature")
        g, W = points[-1].reduced, np.reshape([form.block[i] for i in range(form.rows)], (-1, N))
        B = form.scale * np.eye(N) + W.T @ form.middle() @ W
        expect_close(form.product(g), B @ g, "product must be that of scale·I + WᵀCW")
        expect_close(form.gram, W @ W.T, "gram must be current")
        expect_close(
            np.append(form.Wg, form.gg), np.append(W @ g, g @ g), "Wg and gg must be current"
        )
        if (w := form.newton()) is not None:
            expect_close(B @ (w @ W - g / form.scale), -g, "newton must solve Bs = −g")


def check_projection(projector: Any) -> None:
    for run, _, points in started(projector):
        region = run.region
        for x in 3 * samples(5):
            p = region.project(x)
            expect(region.contains(p, 1e-8), "a projection must be feasible")
            expect_close(region.project(p), p, "projecting twice must change nothing")
            expect(
                all((x - p) @ (q.x - p) <= 1e-7 for q in points),
                "a projection must be the nearest point",
            )


def check_optimality(projector: Any) -> None:
    for run, _, points in started(projector):
        x, g = points[0].x, points[0].gradient
        wanted = np.abs(run.region.project(x - g) - x).max()
        expect_close(points[0].optimality, wanted, "optimality must be ‖P(x − g) − x‖∞")


def check_tangent(projector: Any) -> None:
    for run, _, points in started(projector):
        if "tangent" in run.capabilities:
            x, v = points[0].x, samples(1)[0]
            expect_close(
                run.region.tangent(v), run.region.project(x + v) - x, "tangent must project steps"
            )


def check_face(projector: Any) -> None:
    for run, _, _ in started(projector):
        if "face" in run.capabilities:
            x = run.region.project(3 * samples(1)[0])
            for v in map(run.region.face(x), samples(2)):
                expect(
                    all(run.region.contains(x + t * v, 1e-10) for t in (1e-6, -1e-6)),
                    "a move on the face must be feasible",
                )


def check_steps(subproblem: Any) -> None:
    for run, mix, points in started(subproblem):
        stepper, point = mix.subproblem.start(run), points[-1]
        stepper.prepare(point)
        for radius in (100.0, 0.3, 1e-3):
            step = stepper.step(radius)
            s = step.x - point.x
            expect(run.region.contains(step.x, 1e-8), "a step must be feasible")
            fits = (
                step.norm <= radius * (1 + 1e-8) and np.linalg.norm(s) <= math.sqrt(N + 1) * radius
            )
            expect(fits, "a step must stay within the radius")
            decrease = -point.reduced @ s - run.curvature.quadratic(s) / 2
            expect(decrease > 0, "a step must decrease the model")
            expect_close(
                step.predicted_decrease / decrease, 1.0, "predicted_decrease must be the model's"
            )
            expect_close(step.slope, point.reduced @ s, "slope must be gᵀs")


def check_shift(subproblem: Any) -> None:
    for run, mix, points in started(subproblem):
        stepper = mix.subproblem.start(run)
        stepper.prepare(points[-1])
        step = stepper.step(0.1)
        expect_close(
            stepper.shifted_norm(step.multiplier),
            step.norm,
            "the multiplier must give the step's norm",
        )


def check_judgement(globalization: Any) -> None:
    for run, mix, points in started(globalization):
        stepper, search = mix.subproblem.start(run), mix.globalization.start(run)
        stepper.prepare(points[-1])
        first: Step = search.propose(stepper)
        step = first
        for decrease in (-math.inf, *[-1e6] * 10):
            expect(not search.accept(step, decrease), "a step that is far worse must be rejected")
            step = search.propose(stepper)
        expect(step.norm < first.norm / 2, "rejections must shorten the step")


def check_infeasible_steps(globalization: Any) -> None:
    for run, mix, points in started(globalization):
        search, x = mix.globalization.start(run), points[-1].x
        search.begin_step(1.0, 0.0)
        good, worse = (Step(x, 10.0, search.radius / 2, -10.0) for _ in range(2))
        is_kept = search.accept_infeasible(worse, -1e6, 1.0, 1e9)
        expect(not is_kept, "it must reject a far worse point")
        is_kept = search.accept_infeasible(good, 10.0, 1.0, 0.0)
        expect(is_kept, "it must keep a step that lowers both")


CHECKS: list[tuple[str | None, str | None, Any]] = [
    (None, None, check_is_configuration),
    ("model", None, check_symmetric_product),
    ("model", "positive-definite", check_positive_definite),
    ("model", "compact", check_compact_form),
    ("projector", None, check_projection),
    ("projector", None, check_optimality),
    ("projector", "tangent", check_tangent),
    ("projector", "face", check_face),
    ("subproblem", None, check_steps),
    ("subproblem", "shift", check_shift),
    ("globalization", None, check_judgement),
    ("globalization", "funnel", check_infeasible_steps),
    *((kind, None, check_solves) for kind in ("model", "projector", "subproblem", "globalization")),
]
