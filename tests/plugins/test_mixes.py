"""A mix runs if its components declare that they fit, and then it finds the planted answer.

Any other is refused with its reason, before any evaluation.
"""

from functools import partial
from itertools import product

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from tests.helpers import definite, equalities
from trframe import Solver, minimize, solve_qp
from trframe.core._registry import KINDS, registry

BUILT_IN = {
    kind: {
        n: c
        for n, c in registry().entries[kind].items()
        if registry().packages[kind, n] == "trframe"
    }
    for kind in KINDS
}
STEP_KINDS = "model", "subproblem", "globalization"
_rng = np.random.default_rng(1)
H, A, ANSWER = definite(_rng, 4), _rng.standard_normal((2, 4)), np.array([1.0, 0.3, -0.2, 0.5])
SIZE, CUBES = ANSWER @ ANSWER, ANSWER + ANSWER**3
# For each problem: its constraints, and the gradient at the answer, which they balance.
PROBLEMS = {
    "free": ({}, np.zeros(4)),
    "box": ({"bounds": [(-1, 1)] * 4}, np.array([-1.0, 0, 0, 0])),
    "equalities": ({"constraints": equalities(A, A @ ANSWER)}, A[0]),
    "ball": (
        {
            "constraints": NonlinearConstraint(
                lambda x: x @ x, -np.inf, SIZE, lambda x: 2 * x, lambda x, v: 2 * v[0] * np.eye(4)
            )
        },
        -ANSWER,
    ),
    "square": (
        {
            "constraints": NonlinearConstraint(
                lambda x: x + x**3, CUBES, CUBES, lambda x: np.diag(1 + 3 * x**2)
            )
        },
        A[0],
    ),
}
SPACE, POLYHEDRON = {"tangent", "face", "polyhedral"}, {"face", "polyhedral"}
ON_EQUALITIES = "dense-qr", "cholesky", "sparse-qr", "lsqr", "kkt"
CONVEX = "sequential-convex", "moving-asymptotes"
# A strategy, a projector, a problem, and what that projector offers the other components there.
SETTINGS = [
    ("feasible", "identity", "free", SPACE),
    ("feasible", "set", "box", POLYHEDRON | {"box"}),
    *(("feasible", name, "equalities", SPACE) for name in ("auto", *ON_EQUALITIES)),
    ("augmented-lagrangian", "auto", "ball", SPACE),
    *((name, "set", "ball", POLYHEDRON) for name in ("sqp", *CONVEX)),
    *(("barrier", name, "ball", SPACE) for name in ("auto", *ON_EQUALITIES)),
    ("active-set-newton", "auto", "ball", SPACE),
    ("newton", "auto", "square", SPACE),
    *(
        (name, "set", "box", POLYHEDRON)
        for name in ("active-set", "dual-active-set", "interior-point")
    ),
]


def _cases():
    for backend, (strategy, projector, *rest) in product(BUILT_IN["backend"], SETTINGS):
        is_usual = backend == "numpy" and (strategy == "feasible" or projector not in ON_EQUALITIES)
        if backend == "numpy" or (backend != "auto" and strategy == "feasible"):
            marks, name = (
                [] if is_usual else [pytest.mark.slow],
                f"{backend}-{strategy}-{projector}",
            )
            yield pytest.param(backend, strategy, projector, *rest, marks=marks, id=name)


def is_declared_to_fit(config, offered):
    """By the classes' own words alone."""
    parts = {kind: BUILT_IN[kind][name] for kind, name in config.items()}
    others = [part for kind, part in parts.items() if kind != "projector"]
    offered = offered.union({"hessian", "inertia"}, *(part.provides for part in others))
    offered -= getattr(parts["strategy"], "lost", set())
    return all(part.requires <= offered for part in parts.values())


@pytest.mark.parametrize(("backend", "strategy", "projector", "problem", "offered"), list(_cases()))
def test_every_mix(backend, strategy, projector, problem, offered, request):
    if backend == "cupy":
        request.getfixturevalue("cupy")
    (where, push), tools, calls = PROBLEMS[problem], registry().build("backend", backend), []

    def fun(x):
        calls.append(x)
        d = tools.to_host(x) - ANSWER
        return d @ (H @ d / 2 + push), H @ d + push

    on_host = "host" in tools.provides
    second = {"hess": lambda x: H} if on_host else {"hessp": lambda x, v: H @ tools.to_host(v)}
    solve = partial(minimize, fun, 0.8 * ANSWER + 0.1, jac=True, **second)
    if "whole-qp" in BUILT_IN["strategy"][strategy].provides:
        solve = partial(solve_qp, H, push - H @ ANSWER)
    kinds = [kind for kind in STEP_KINDS if kind in BUILT_IN["strategy"][strategy].uses]
    for names in product(*(BUILT_IN[kind] for kind in kinds)):
        config = dict(zip(kinds, names), strategy=strategy, projector=projector, backend=backend)
        calls.clear()
        try:
            result = solve(method=Solver(**config), options={"gtol": 1e-5}, **where)
        except ValueError as refusal:
            assert not calls and "requires the capability" in str(refusal), config
            assert not is_declared_to_fit(config, offered), (config, refusal)
            continue
        assert is_declared_to_fit(config, offered), config
        assert result.success and np.abs(tools.to_host(result.x) - ANSWER).max() < 1e-3, config


def test_every_strategy_and_projector_is_varied():
    assert {setting[0] for setting in SETTINGS} == BUILT_IN["strategy"].keys() - {"newton-krylov"}
    assert {setting[1] for setting in SETTINGS} == BUILT_IN["projector"].keys()


def test_a_refusal_names_the_capability_and_who_has_it():
    with pytest.raises(ValueError, match=r"'compact'.*model 'lbfgs'"):
        Solver(model="exact", subproblem="compact-l2")
    with pytest.raises(ValueError, match="hess or hessp"):
        minimize(np.sum, [1.0], method=Solver(model="exact"))
