"""The four problems of Kouri (2022)."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from trframe.problems._base import Example
from trframe.problems._diffuser import diffuser
from trframe.problems._learning import lasso, phishing
from trframe.problems._learning import svm as dual_svm
from trframe.problems._topology import cantilever
from trframe.sets import BoxHyperplane, L1Ball

from .tools import Clock, Headline, as_published, progress, table, timed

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
    """A support vector machine, in its dual form.

    The phishing data gives 11,055 variables, with bounds and one equality. trframe has `gtol=5e-6`,
    and scikit-learn's SVC has a 2 GB cache and its default tolerance. The whole time includes
    building the kernel matrix. Kernel products include those for gradients. The error is relative
    to the known optimum, −4028.855265. The sigmoid kernel is indefinite, so a run with `hessp`
    spends some products after its last iterate, to look for negative curvature.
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
    header = ["solver", "kernel products", "kernel products up to the last iterate"]
    header += ["solver time divided by the products' time", "whole time, s", "relative error of f"]
    yield table(header, rows)
    yield Headline(
        "A dual SVM with 11,055 variables", "scikit-learn's SVC", rows[1][4] / seconds, True
    )


def _svm_of_the_program(X, y):
    """Half of the points repeat, and the kernel of the others is four times as fast to apply."""
    distinct, which = np.unique(X, axis=0, return_inverse=True)
    kernel = dual_svm(distinct, np.ones(len(distinct)), len(y)).hessp

    def hessp(_, v):
        return y * kernel(None, np.bincount(which, y * v))[which]

    def fun(alpha):
        gradient = hessp(None, alpha) - 1
        return alpha @ (gradient - 1) / 2, gradient

    return Example(fun, np.zeros(len(y)), True, hessp=hessp, constraints=BoxHyperplane(y, 0, 0, 1))


def _split(problem):
    """The lasso in the positive and the negative part of x."""
    ball, n = problem.constraints, len(problem.x0)

    def fun(z):
        value, gradient = problem.fun(z[:n] - z[n:])
        return value, np.append(gradient, -gradient)

    def hessp(_, v):
        product = problem.hessp(None, v[:n] - v[n:])
        return np.append(product, -product)

    row = LinearConstraint(np.tile(ball.weights, 2), ub=ball.radius)
    return Example(fun, np.zeros(2 * n), True, None, hessp, Bounds(0, np.inf), row)


def _with_a_row(problem):
    """The same with bounds and a linear constraint. A volume is a mean, as in the paper."""
    if isinstance(box := problem.constraints, L1Ball):
        return _split(problem)
    unit = _area(problem)
    row = LinearConstraint(unit * box.c + 0 * problem.x0, unit * box.d, unit * box.d)
    return replace(problem, constraints=row, bounds=Bounds(box.lower, box.upper))


def _area(problem):
    """The weight of a variable in the inner product: the cells of a design are all equal."""
    if "mesh" not in problem.facts:
        return 1.0
    return np.prod(np.ptp(problem.facts["mesh"].p, axis=1)) / len(problem.x0)


def _on_the_set(feasible, area, at):
    return np.linalg.norm(feasible.project(at.x - at.jac / area) - at.x) * area**0.5


def _on_the_box(problem, area, at):
    """The larger of the row's violation and the criticality of the Lagrangian."""
    row, box = problem.constraints, problem.bounds
    value, gradient = row.A @ at.x, at.jac + at.v[0] @ row.A
    step = np.clip(at.x - gradient / area, box.lb, box.ub) - at.x
    gaps = np.abs(np.clip(value + at.v[0], row.lb, row.ub) - value)
    return max(np.linalg.norm(step) * area**0.5, *gaps)


def solve_to_the_papers_test(problem, method, seconds=np.inf):
    """The result, with the last iterate's objective, and that iterate's measure.

    The result's `euclidean` has the work up to the first iterate that passes the same test with
    the Euclidean gradient and norm.
    """
    area, n = _area(problem), len(problem.x0)
    measure, last = partial(_on_the_set, problem.constraints), {}
    is_outer = method.startswith("al-")
    if is_outer or (method == "lmtr" and isinstance(problem.constraints, L1Ball)):
        measure = partial(_on_the_box, problem := _with_a_row(problem))

    def stop(intermediate_result):
        at = intermediate_result
        last.update(fun=at.fun, measure=measure(area, at))
        if measure(1.0, at) <= _TOLERANCE:
            last.setdefault("euclidean", f"{at.nit}, {at.nfev}, {at.nhev}")
        if last["measure"] <= _TOLERANCE:
            raise StopIteration

    limits = {"maxiter": 200 * (40 if is_outer else 1), "max_time": seconds}
    limits["M"] = None if area == 1 else sparse.eye_array(n) * area
    gtol = _TOLERANCE / n**0.5
    result = problem.solve(as_published(f"kouri2022-{method}"), stop, gtol=gtol, **limits)
    result.update(fun=last.get("fun", result.fun), euclidean=last.get("euclidean", "-"))
    return result, last.get("measure", np.nan)


def _tables(methods, small):
    X, y = (part[: 200 if small else None] for part in phishing())
    problems = {
        "Lasso": lasso,
        "SVM": partial(_svm_of_the_program, X, y),
        "Topology": partial(cantilever, 8, 4) if small else cantilever,
        "Diffuser": partial(diffuser, 2, 3) if small else diffuser,
    }
    header = ["iterations", "values of f", "gradients", "Hessian products", "projections"]
    header += ["whole time, s", "final f", "final optimality"]
    header += ["iterations, values of f and products, to the Euclidean test", "the paper's"]
    for name, make in problems.items():
        problem, rows, limit = make(), [], 1 if small else 3600
        for method in methods:
            (r, measure), seconds = timed(partial(solve_to_the_papers_test, problem, method, limit))
            work = r.nit, r.nfev, r.njev, r.nhev, r.nproj
            paper = ", ".join(map(str, _PAPER[name][_METHODS.index(method)]))
            rows.append([method, *work, seconds, f"{r.fun:.7g}", measure, r.euclidean, paper])
            progress(name, *rows[-1])
        yield table([f"method, on {name}", *header], rows)


def tables(small):
    """Kouri's four problems on convex sets.

    The problems have the sizes of Kouri (2022), and each method has that paper's settings. A run
    stops after 200 iterations, or when the optimality ‖P(x − g) − x‖ is at most 5e-6, where P
    projects onto the feasible set. The two designs are posed in L², as in the paper: `M` is the
    area of a cell, and it defines the gradient, the norm and the trust region. On these meshes
    that test is far stricter than the same one in Euclidean terms, so the work up to that has a
    column too. For `lmtr`, the lasso is written in the positive and negative parts of x.
    """
    return _tables(_METHODS[:4], small)


def lagrangians(small):
    """Kouri's four problems, by augmented Lagrangians.

    The problems are those of the section above, written with bounds and one linear constraint.
    Optimality is ‖P(x − ∇L) − x‖ for the projection P onto the bounds, or the violation of the
    constraint if that is larger. trframe counts inner iterations, where the paper counts outer
    ones. A run stops at an optimality of 5e-6, after 8,000 iterations, or after an hour.
    """
    return _tables(_METHODS[4:], small)
