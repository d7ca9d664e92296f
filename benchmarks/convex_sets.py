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

from .tools import Clock, progress, table, timed

_OPTIMUM, _TOLERANCE = -4028.855265, 5e-6
_METHODS = ("trspg", "lmtr", "pqn", "spg", "al-trspg", "al-lmtr")
# The paper's iterations, objective evaluations and Hessian products, for its first four methods.
_PAPER = {
    "Lasso": ("5, 6, 112", "3, 4, 19", "13, 14", "41, 45"),
    "SVM": ("4, 5, 58", "17, 18, 874", "200, 201", "23, 24"),
    "Topology": ("9, 10, 236", "33, 34, 398", "62, 117", "84, 90"),
    "Diffuser": ("11, 12, 306", "22, 23, 730", "84, 85", "130, 308"),
}


def svm(small):
    """The dual SVM on phishing.

    11,055 variables, `auto`, and gtol 5e-6. Products include the gradients. The error is relative
    to the known optimum −4028.855265. Whole times start from the data; SVC has a 2 GB cache and its
    default tolerance. The paper's TRSPG takes 63 products. The sigmoid kernel is indefinite, and
    with `hessp` a run looks for negative curvature after its last iterate, which the paper's
    method does not.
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


def solve_to_the_papers_test(problem, method, seconds=np.inf):
    """Stops at ‖P(x − g) − x‖₂ ≤ 5e-6, or after 200 iterations."""

    def criticality(x, gradient):
        return np.linalg.norm(problem.constraints.project(x - gradient) - x)

    def stop(intermediate_result):
        x = intermediate_result.x
        feasible = np.abs(problem.constraints.project(x) - x).max() < 1e-8
        if feasible and criticality(x, intermediate_result.jac) <= _TOLERANCE:
            raise StopIteration

    posed, feasible = problem, problem.constraints
    if method.startswith("al-") and isinstance(feasible, BoxHyperplane):
        row = LinearConstraint(feasible.c + 0 * problem.x0, feasible.d, feasible.d)
        posed = replace(problem, constraints=row, bounds=Bounds(feasible.lower, feasible.upper))
    result = posed.solve(
        method, stop, gtol=_TOLERANCE / len(problem.x0) ** 0.5, maxiter=200, max_time=seconds
    )
    return result, criticality(result.x, result.jac)


def tables(small):
    """The four problems on convex sets.

    Each method stops at the paper's test, ‖P(x − g) − x‖₂ ≤ 5e-6, or after 200 iterations, or at a
    time limit: 10 s on the SVM, and otherwise 130 s, but 20 s for `lmtr` and the two augmented
    Lagrangians, which then report their best feasible point. The paper leaves the loads, volumes
    and scaling of its design problems open, so ours differ in those. The topology has the paper's
    26,880 elements; the diffuser has 2,304, against 30,720.
    """
    X, y = (part[: 200 if small else None] for part in phishing())
    makers = {
        "Lasso": lasso,
        "SVM": lambda: dual_svm(X, y),
        "Topology": lambda: cantilever(*((8, 4) if small else (224, 120))),
        "Diffuser": lambda: diffuser(3 if small else 48),
    }
    for name, make in makers.items():
        rows, problem = [], make()
        for method, paper in zip(_METHODS, (*_PAPER[name], "-", "-")):
            limit = 10 if name == "SVM" else 20 if "lmtr" in method or "al-" in method else 130
            (r, criticality), seconds = timed(
                partial(solve_to_the_papers_test, problem, method, limit)
            )
            rows.append(
                [
                    method,
                    r.nit,
                    r.nfev,
                    r.njev,
                    r.nhev,
                    r.nproj,
                    seconds,
                    f"{r.fun:.7g}",
                    criticality,
                    paper,
                ]
            )
            progress(name, *rows[-1])
        yield table(
            [
                name,
                "iter",
                "fval",
                "grad",
                "hess",
                "proj",
                "seconds",
                "objective",
                "criticality",
                "paper's iter, fval, hess",
            ],
            rows,
        )
