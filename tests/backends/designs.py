"""Constrained problems that are written once for every backend, and for any block of variables."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from trframe import Solver, minimize

N = 60
_rng = np.random.default_rng(0)
COST, FLEXIBILITY = _rng.uniform(1, 2, N), _rng.uniform(0.1, 1, (3, N)) ** 2 * 2 / N
TARGET, ROWS, MASS = 1 + np.sin(np.arange(N)), _rng.normal(size=(4, N)), np.logspace(-2, 0, N)


class Place(NamedTuple):
    """Where the variables are: `part` of them, in arrays from `put`, with sums by `total`."""

    put: Any = np.array
    get: Any = np.array
    backend: Any = "auto"
    part: slice = slice(None)
    total: Any = lambda local: local
    rows: Any = None
    """Makes a Jacobian from a dense array, if `put` does not."""


def sizing(at, jacobian=None):
    """The least weight under three limits on deflections."""
    W, cost = FLEXIBILITY[:, at.part], COST[at.part]
    deflections = NonlinearConstraint(
        lambda x: at.total(W @ at.get(x) ** -3.0),
        -np.inf,
        1,
        lambda x: (jacobian or at.rows or at.put)(-3 * W * at.get(x) ** -4.0),
    )
    return {
        "fun": lambda x: (at.total(cost @ at.get(x)), at.put(cost)),
        "bounds": Bounds(0.6, 1.1),
        "constraints": [deflections],
    }


def nearest(at, **where):
    target, mass = TARGET[at.part], MASS[at.part]

    def fun(x):
        d = at.get(x) - target
        return at.total(mass @ np.cosh(d)), at.put(mass * np.sinh(d))

    return {"fun": fun} | where


def sphere(at, with_hessians=False):
    class Twice:
        def __init__(self, x, y):
            self.factor = 2 * float(y[0])

        def __matmul__(self, v):
            return self.factor * v

    def size(x):
        return at.total(at.get(x) @ at.get(x))

    def hessp(x, v):
        return at.put(MASS[at.part] * np.cosh(at.get(x) - TARGET[at.part]) * at.get(v))

    is_host = at.part == slice(None) and (
        at.put is np.array or type(at.backend).__name__ == "Lists"
    )
    hess = (lambda x, y: 2 * y[0] * np.eye(N)) if is_host else Twice
    limit = NonlinearConstraint(
        size, 30, 30, lambda x: at.put(2 * at.get(x)), hess if with_hessians else None
    )
    return nearest(at, constraints=[limit]) | ({"hessp": hessp} if with_hessians else {})


def inequalities(at, form=np.asarray):
    rows = LinearConstraint(form(ROWS[:, at.part]), [-np.inf, 1, 2, -3], [-4, 1, np.inf, 3])
    return nearest(at, constraints=[rows], bounds=Bounds(0, 1.5))


def with_mass(given, at):
    return given | {"options": {"M": sparse.diags_array(MASS[at.part])}}


def with_method(given, **parts):
    return given | {"parts": parts}


_LAGRANGIAN = {"outer": "augmented-lagrangian"}
PROBLEMS = {
    "sizing": sizing,
    "sphere": sphere,
    "inequalities": inequalities,
    "sparse inequalities": lambda at: inequalities(at, sparse.csr_array),
    "sparse Jacobian": lambda at: sizing(at, sparse.csr_array),
    "both kinds": lambda at: (
        (given := inequalities(at))
        | {"constraints": given["constraints"] + sphere(at)["constraints"]}
    ),
    "lbfgs": lambda at: with_method(sphere(at), model="lbfgs", strategy="sequential-convex"),
    "M and bounds": lambda at: with_mass(nearest(at, bounds=Bounds(0.3, 1.5)), at),
    "M and a sphere": lambda at: with_mass(sphere(at), at),
    "M and rows": lambda at: with_mass(inequalities(at), at),
    "Lagrangian": lambda at: with_method(sphere(at), **_LAGRANGIAN),
    "Lagrangian, operator": lambda at: with_method(sizing(at, sparse.csr_array), **_LAGRANGIAN),
    "Lagrangian, rows": lambda at: with_method(inequalities(at), **_LAGRANGIAN),
    "Lagrangian, Hessians": lambda at: with_method(sphere(at, True), **_LAGRANGIAN),
    "Lagrangian, M": lambda at: with_mass(with_method(sphere(at, True), **_LAGRANGIAN), at),
}


HOST = Place()


def solve(name, at=HOST, change=dict, **options):
    given = change(PROBLEMS[name](at))
    options |= given.pop("options", {})
    method = Solver(**given.pop("parts", {}), backend=at.backend)
    return minimize(
        **given, x0=at.put(np.ones(N)[at.part]), method=method, jac=True, options=options
    )


def agrees(found, name, at):
    """With SQP on the host, which shares no step with the methods that run elsewhere."""
    wanted = solve(name, change=lambda given: with_method(given, strategy="sqp") | {"options": {}})
    assert found.success and wanted.success, (name, found.message)
    assert np.abs(at.get(found.x) - wanted.x[at.part]).max() < 2e-4, name
    assert np.allclose(found.v[0], wanted.v[0], atol=1e-4) if "bounds" not in name else True, name
    return True
