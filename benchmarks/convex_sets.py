"""The four problems of Kouri (2022)."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from trframe.problems._diffuser import diffuser
from trframe.problems._learning import lasso, phishing
from trframe.problems._learning import svm as dual_svm
from trframe.problems._topology import cantilever
from trframe.sets import BoxHyperplane

from .tools import Clock, as_published, progress, table, timed

_OPTIMUM, _TOLERANCE = -4028.855265, 5e-6
_METHODS = ("trspg", "lmtr", "pqn", "spg", "al-trspg", "al-lmtr")
# The paper's iterations, objective evaluations and Hessian products, for each method.
_PAPER = {
    "Lasso": ((5, 6, 112), (3, 4, 19), (13, 14), (41, 45), (6, 99, 2464), (4, 14, 142)),
    "SVM": ((4, 5, 58), (17, 18, 874), (200, 201), (23, 24), (165, 3131, 80455), (17, 430, 17058)),
    "Topology": ((9, 10, 236), (33, 34, 398), (62, 117), (84, 90), (9, 52, 1154), (10, 246, 3803)),
    "Diffuser": ((11, 12, 306), (22, 23, 730), (84, 85), (130, 308), (5, 22, 437), (4, 33, 1127)),
}


def svm(small):
    """The dual SVM on phishing.

    11,055 variables, `auto`, and gtol 5e-6. Products include the gradients. The error is relative
    to the known optimum −4028.855265. Whole times start from the data; SVC has a 2 GB cache and its
    default tolerance. The sigmoid kernel is indefinite, and with `hessp` a run looks for negative
    curvature after its last iterate.
    """
    from sklearn.svm import SVC

    X, y = (part[: 300 if small else None] for part in phishing())
    problem, build = timed(lambda: dual_svm(X, y))
    rows = []
    for label, hessp in (("auto, with hessp", problem.hessp), ("auto, gradients only", None)):
        clock, seen = Clock(), []
        posed = replace(problem, fun=clock.wrap(problem.fun), hessp=clock.wrap(hessp))

        def note(_, clock=clock, seen=seen):
            seen.append(clock.calls)

        x = clock.run(partial(posed.solve, callback=note, gtol=_TOLERANCE)).x
        counts = clock.calls, seen[-1]
        rows.append([label, *counts, clock.own / clock.inside, build + clock.whole, x])
    machine = SVC(kernel="sigmoid", gamma=1 / 68, coef0=-0.1, cache_size=2000)
    peer, seconds = timed(lambda: machine.fit(X, y))
    alpha = np.zeros(len(y))
    alpha[peer.support_] = np.abs(peer.dual_coef_[0])
    rows.append(["SVC", "-", "-", "-", seconds, alpha])
    rows = [[*row[:-1], abs(problem.fun(row[-1])[0] / _OPTIMUM - 1)] for row in rows]
    times = ["own time over products' time", "whole seconds"]
    yield table(["solver", "kernel products", "up to the last iterate", *times, "error"], rows)


def in_l2(problem, area):
    """The variables times the root of each cell's area, so that lengths are those of L²."""
    unit, box = (area / len(problem.x0)) ** 0.5, problem.constraints
    return replace(
        problem,
        fun=lambda z: problem.fun(z / unit),
        x0=unit * problem.x0,
        jac=lambda z: problem.jac(z / unit) / unit,
        hessp=lambda z, v: problem.hessp(z / unit, v / unit) / unit,
        constraints=BoxHyperplane(box.c, unit * box.d, unit * box.lower, unit * box.upper),
    )


def solve_to_the_papers_test(problem, method, seconds=np.inf):
    """Stops at ‖P(x − g) − x‖₂ ≤ 5e-6, or after 200 iterations if it is no augmented Lagrangian."""

    def criticality(x, gradient):
        return np.linalg.norm(problem.constraints.project(x - gradient) - x)

    def stop(intermediate_result):
        x = intermediate_result.x
        feasible = np.linalg.norm(problem.constraints.project(x) - x) <= _TOLERANCE
        if feasible and criticality(x, intermediate_result.jac) <= _TOLERANCE:
            seen.append(intermediate_result)
            raise StopIteration

    posed, feasible, seen = problem, problem.constraints, []
    if (is_outer := method.startswith("al-")) and isinstance(feasible, BoxHyperplane):
        row = LinearConstraint(feasible.c + 0 * problem.x0, feasible.d, feasible.d)
        posed = replace(problem, constraints=row, bounds=Bounds(feasible.lower, feasible.upper))
    limits = {"maxiter": None if is_outer else 200, "max_time": seconds}
    gtol = _TOLERANCE / len(problem.x0) ** 0.5
    result = posed.solve(as_published(f"kouri2022-{method}"), stop, gtol=gtol, **limits)
    result.update({key: seen[0][key] for key in ("x", "fun", "jac")} if seen else {})
    return result, criticality(result.x, result.jac)


def tables(small):
    """The four problems on convex sets.

    Each method has the paper's settings, and stops at its test, ‖P(x − g) − x‖₂ ≤ 5e-6, or after
    200 iterations, or after 120 s, or 40 s for an augmented Lagrangian. A run that is stopped
    reports its best feasible point. Our augmented Lagrangians count their inner iterations, and
    have nothing to penalise on the lasso. The topology has the paper's 26,880 elements; the
    diffuser has 2,304, against 30,720. The target for `trspg` is at most 1.25 times the paper's
    products.
    """
    X, y = (part[: 200 if small else None] for part in phishing())
    makers = {
        "Lasso": lasso,
        "SVM": lambda: dual_svm(X, y, len(y)),
        "Topology": lambda: in_l2(
            cantilever(*((8, 4) if small else (224, 120)), filter_radius=0.1 / 12**0.5), 2
        ),
        "Diffuser": lambda: in_l2(diffuser(*((2, 3) if small else (160, 192))), 1),
    }
    counts = ["iter", "fval", "grad", "hess", "proj", "seconds", "objective", "criticality"]
    for name, make in makers.items():
        rows, problem = [], make()
        for method, paper in zip(_METHODS, _PAPER[name]):
            limit = 1 if small else 40 if "al-" in method else 120
            (r, criticality), seconds = timed(
                partial(solve_to_the_papers_test, problem, method, limit)
            )
            work = r.nit, r.nfev, r.njev, r.nhev, r.nproj
            rows.append(
                [method, *work, seconds, f"{r.fun:.7g}", criticality, ", ".join(map(str, paper))]
            )
            progress(name, *rows[-1])
        yield table([name, *counts, "paper's iter, fval, hess"], rows)
