"""Problems with parameters, and the judges of their sensitivities."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

TIGHT = {"gtol": 1e-11, "ctol": 1e-12}
P = np.array([2.0, -1.0, 1.5, 0.3])


def ball(xp=np, derivatives=2):
    """The arguments of `prepare`. At P, one bound and one inequality bind, and others do not."""

    def fun(x, p):
        return (
            (x[0] - p[0]) ** 2 + xp.cosh(x[1] - p[1]) + (x[2] - p[3] * x[3]) ** 2 + (x[3] - 1) ** 2
        )

    def jac(x, p):
        d = 2 * (x[2] - p[3] * x[3])
        return np.array([2 * (x[0] - p[0]), np.sinh(x[1] - p[1]), d, 2 * (x[3] - 1) - p[3] * d])

    def hess(x, p):
        H = np.diag([2, np.cosh(x[1] - p[1]), 2, 2 + 2 * p[3] ** 2])
        H[2, 3] = H[3, 2] = -2 * p[3]
        return H

    def rows(x, p):
        return [(x * x).sum() - p[2], p[3] * x[0] * x[2]]

    def rows_jac(x, p):
        return np.array([2 * x, [p[3] * x[2], 0, p[3] * x[0], 0]])

    def rows_hess(x, v, p):
        H = 2 * v[0] * np.eye(4)
        H[0, 2] = H[2, 0] = v[1] * p[3]
        return H

    if xp is not np:
        name = xp.__name__.partition(".")[0]
        first, second = (name, name), (None, None)
    else:
        first = (jac, rows_jac) if derivatives > 0 else (None, "2-point")
        second = (hess, rows_hess) if derivatives > 1 else (None, None)
    curved = NonlinearConstraint(rows, -np.inf, [0, 5], first[1], second[1])
    return {
        "fun": fun,
        "x0": np.full(4, 0.1),
        "p": P,
        "jac": first[0],
        "hess": second[0],
        "bounds": Bounds([-3, -0.2, -3, -3], 3),
        "constraints": [LinearConstraint([[0, 0, 1, -1]], -0.1, -0.1), curved],
    }


def chain(n, count=3):
    """A string that is pressed against a ceiling, with sparse derivatives and nonlinear rows."""
    t = np.linspace(0, 1, n)
    modes = sparse.csr_array(np.cos(np.outer(t, 7 * np.arange(1, count + 1))))
    D = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(n - 1, n), format="csr")
    H, picked = (sparse.eye_array(n) + 10 * D.T @ D).tocsr(), np.arange(0, n, 10)
    S = sparse.eye_array(n, format="csr")[picked]
    rows = NonlinearConstraint(
        lambda x, p: x[picked] ** 3 + x[picked] + p[0],
        0.0,
        np.inf,
        lambda x, p: S @ sparse.diags_array(3 * x**2 + 1),
        lambda x, v, p: sparse.diags_array(6 * x * (v @ S)),
    )
    return {
        "fun": lambda x, p: x @ (H @ x / 2 - modes @ p),
        "jac": lambda x, p: H @ x - modes @ p,
        "hess": lambda x, p: H,
        "x0": np.zeros(n),
        "p": np.linspace(1, 0.5, count),
        "bounds": Bounds(-np.inf, 0.8),
        "constraints": rows,
    }


def by_differences(problem, p, h=1e-4, **given):
    """dx/dp, dv/dp and df/dp, from cold solves that share no code with a sensitivity."""

    def solved(q):
        result = problem.solve(options=TIGHT, p=q, **given)
        assert result.success
        return np.concatenate([result.x, *result.v, [result.fun]])

    moves = h * np.eye(p.size).reshape(-1, *p.shape)
    slopes = np.column_stack([(solved(p + dp) - solved(p - dp)) / (2 * h) for dp in moves])
    return slopes[: len(problem.x0)], slopes[len(problem.x0) : -1], slopes[-1]


def assert_sensitivity(problem, p, **given):
    """In both directions, of a result that has only the default accuracy."""
    slopes = problem.sensitivity(problem.solve(p=p, **given))
    of_x, of_v, of_fun = by_differences(problem, np.asarray(p, float), **given)
    assert not slopes.degenerate and np.abs(of_x).max() > 0.01
    for found, wanted in ((slopes.x, of_x), (slopes.v, of_v)):
        assert found @ np.eye(found.shape[1]) == pytest.approx(wanted, abs=1e-5)
        assert found.T @ np.eye(found.shape[0]) == pytest.approx(wanted.T, abs=1e-5)
    assert slopes.fun == pytest.approx(of_fun, abs=1e-5)
