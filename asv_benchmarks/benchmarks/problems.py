"""The problems, which live here so that every commit gets the same work.

The benchmarks use only trframe's public names. TRFRAME_SMALL=1 shrinks their problems.
"""

import os

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

import trframe

SMALL = bool(os.environ.get("TRFRAME_SMALL"))


def released(name):
    """Return a public function, or skip the benchmark on a commit from before it."""
    if not hasattr(trframe, name):
        raise NotImplementedError(f"this commit has no {name}")  # asv's way to skip
    return getattr(trframe, name)


def solver(**parts):
    """Return a `Solver`, or skip the benchmark on a commit from before one of its parts."""
    try:
        return trframe.Solver(**parts)
    except (TypeError, ValueError) as error:
        raise NotImplementedError(str(error)) from error


def quartic(x0, xp=np):
    n = x0.shape[0]
    weights, target = xp.linspace(1, 30, n), xp.sin(xp.arange(n) * 0.7)

    def fun(x):
        d = x - target
        return (d * d * (weights / 2 + d * d / 4)).sum(), d * (weights + d * d)

    return {"fun": fun, "x0": x0, "jac": True}


def valley(n):
    """A chain of Rosenbrock's valleys, with its gradient and Hessian."""

    def jac(x):
        rise = 20 * (x[1:] - x[:-1] ** 2)
        return np.append(-2 * x[:-1] * rise - 2 * (1 - x[:-1]), 0) + np.append(0, rise)

    def hess(x):
        diagonal = np.append(120 * x[:-1] ** 2 - 40 * x[1:] + 2, 0) + np.append(0, 20 + 0 * x[1:])
        return np.diag(diagonal) + np.diag(-40 * x[:-1], 1) + np.diag(-40 * x[:-1], -1)

    def fun(x):
        return (10 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()

    return {"fun": fun, "x0": np.resize([-1.2, 1.0], n), "jac": jac, "hess": hess}


def edges(side, dimensions=2):
    """The differences along the edges of a square or cubic grid."""
    step = sparse.eye_array(side - 1, side, k=1) - sparse.eye_array(side - 1, side)
    blocks = (
        sparse.kron(sparse.kron(sparse.eye_array(side**k), step), sparse.eye_array(side**rest))
        for k, rest in enumerate(reversed(range(dimensions)))
    )
    return sparse.vstack(list(blocks), "csr")


def flow(side):
    """A quartic cost of the flows in a grid, under the balance at each node but one."""
    A = sparse.csr_array(edges(side).T)[1:]
    demand = np.cos(np.arange(A.shape[0]))
    return quartic(np.zeros(A.shape[1])) | {"constraints": LinearConstraint(A, demand, demand)}


def obstacle(side):
    """A membrane in a cube, which a load presses against its bounds."""
    D = edges(side, 3)
    H = sparse.csr_array(D.T @ D + sparse.eye_array(side**3) / side**2)
    load = np.sin(3 * np.linspace(0, np.pi, side**3)) / side
    return {
        "fun": lambda x: (x @ (H @ x / 2 - load), H @ x - load),
        "x0": np.zeros(side**3),
        "jac": True,
        "hess": lambda x: H,
        "bounds": Bounds(-0.1, 0.1),
    }


def decays(curves):
    """Residuals of curves a·exp(−kt) that share their rate k; their Jacobian; and a start."""
    t = np.linspace(0, 2, 10)
    data = np.outer(2 + np.sin(np.arange(curves)), np.exp(-1.3 * t))
    data += np.random.default_rng(0).normal(0, 0.01, data.shape)

    def residuals(p):
        return (np.outer(p[1:], np.exp(-p[0] * t)) - data).ravel()

    def jacobian(p):
        shape = np.exp(-p[0] * t)
        of_rate = np.outer(p[1:], -t * shape).reshape(-1, 1)
        return sparse.hstack(
            [of_rate, sparse.kron(sparse.eye_array(curves), shape[:, None])], "csr"
        )

    return residuals, jacobian, np.ones(curves + 1)
