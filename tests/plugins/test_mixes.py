"""Every mix either finds a known answer, or is refused with its reason before any evaluation."""

from itertools import product

import numpy as np
import pytest

from tests.helpers import definite, equalities
from trframe import Solver, minimize
from trframe.core._registry import KINDS, registry

NAMES = {kind: list(registry().entries[kind]) for kind in KINDS}
_rng = np.random.default_rng(1)
H, A, ANSWER = definite(_rng, 4), _rng.standard_normal((2, 4)), np.array([1.0, 0.3, -0.2, 0.5])
FEASIBLE = {
    "identity": ({}, np.zeros(4)),
    "set": ({"bounds": [(-1, 1)] * 4}, np.array([-1.0, 0, 0, 0])),
    "equalities": ({"constraints": equalities(A, A @ ANSWER)}, A[0]),
}
OTHERS = [name for name in NAMES["backend"] if name not in ("auto", "numpy")]


@pytest.mark.parametrize(
    "backend", ["numpy", *(pytest.param(b, marks=pytest.mark.slow) for b in OTHERS)]
)
@pytest.mark.parametrize("projector", NAMES["projector"])
def test_every_mix(projector, backend, request):
    if backend == "cupy":
        request.getfixturevalue("cupy")
    where, push = FEASIBLE.get(projector, FEASIBLE["equalities"])
    tools, calls, solved = registry().build("backend", backend), [], 0

    def fun(x):
        calls.append(x)
        d = tools.to_host(x) - ANSWER
        return d @ (H @ d / 2 + push), H @ d + push

    for parts in product(NAMES["model"], NAMES["subproblem"], NAMES["globalization"]):
        calls.clear()
        try:
            solver = Solver(parts[0], projector, *parts[1:], backend)
            result = minimize(
                fun,
                np.zeros(4),
                method=solver,
                jac=True,
                hessp=lambda x, v: H @ tools.to_host(v),
                tol=1e-4,
                **where,
            )
        except ValueError as refusal:
            assert not calls and (
                "requires the capability" in str(refusal) or "cannot handle" in str(refusal)
            ), parts
            continue
        assert result.success and np.abs(tools.to_host(result.x) - ANSWER).max() < 1e-3, parts
        solved += 1
    if registry().packages["projector", projector] == "trframe":
        lacking = registry().find("projector", projector).requires - tools.provides
        assert solved >= 30 or (lacking and not solved), solved


def test_a_refusal_names_the_capability_and_who_has_it():
    with pytest.raises(ValueError, match=r"'compact'.*model 'lbfgs'"):
        Solver(model="exact", subproblem="compact-l2")
    with pytest.raises(ValueError, match="hess or hessp"):
        minimize(np.sum, [1.0], method=Solver(model="exact"))
