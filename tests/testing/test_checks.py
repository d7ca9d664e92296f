from dataclasses import dataclass, replace

import numpy as np
import pytest

from trframe.core._registry import KINDS, registry
from trframe.testing import (
    _CHECKS,
    ConformanceError,
    checks_for,
    parametrize_with_checks,
)

BUILT_IN = [
    cls for kind in KINDS for cls in registry().entries[kind].values() if cls.name != "cupy"
]


@parametrize_with_checks(BUILT_IN)
def test_every_component_conforms(check):
    check()


def broken(kind, name, method, spoil):
    """A built-in component, with the answers of one method passed through `spoil`."""
    base = registry().find(kind, name)

    maker = "analyse" if kind == "linear_solver" else "start"

    def start(self, argument):
        state = getattr(base, maker)(self, argument)
        sound = getattr(state, method)
        setattr(state, method, lambda *args: spoil(sound(*args)))
        return state

    def own(self, *args):
        return spoil(getattr(base, method)(self, *args))

    members = {method: own} if hasattr(base, method) else {maker: start}
    return dataclass(frozen=True, eq=False)(type("Broken", (base,), members))()


def deaf(factors):
    """A factorization that keeps its old factors after a breakdown."""
    factors.inertia, sound = lambda: (2, 0), factors.factorize
    factors.factorize = lambda values: None if (values == 1).all() else sound(values)
    return factors


BREAKS = {
    "check_is_configuration": ("model", "lbfgs", "__eq__", lambda same: False),
    "check_symmetric_product": ("model", "exact", "product", np.cumsum),
    "check_positive_definite": ("model", "spectral", "product", np.negative),
    "check_compact_form": ("model", "lbfgs", "newton", lambda w: 2 * w),
    "check_projection": ("projector", "set", "project", lambda x: np.clip(x, -0.9, 1)[::-1]),
    "check_optimality": ("projector", "dense-qr", "measure", lambda pair: (pair[0], 0.0)),
    "check_tangent": ("projector", "cholesky", "tangent", lambda v: v / 2),
    "check_face": ("projector", "set", "face", lambda face: np.copy),
    "check_steps": ("subproblem", "gltr", "step", lambda s: replace(s, predicted_decrease=1.0)),
    "check_shift": ("subproblem", "gltr", "shifted_norm", lambda norm: 2 * norm),
    "check_judgement": ("globalization", "trust-region", "accept", lambda verdict: True),
    "check_infeasible_steps": ("globalization", "filter", "accept_infeasible", lambda kept: True),
    "check_solves": ("globalization", "trust-region", "accept", lambda verdict: False),
    "check_vectors": ("backend", "numpy", "combine", lambda v: v + 1),
    "check_reductions": ("backend", "numpy", "norm_inf", np.nan_to_num),
    "check_blocks": ("backend", "numpy", "store_pair", np.flipud),
    "check_set_kernels": ("backend", "numpy", "free", np.ones_like),
    "check_sparse_products": (
        "backend",
        "numpy",
        "operator",
        lambda maps: (maps[0], lambda y: -maps[1](y)),
    ),
    "check_linear_solves": ("backend", "numpy", "normal_solver", lambda solve: np.copy),
    "check_systems": ("linear_solver", "qdldl", "solve", lambda x: 1.01 * x),
    "check_inertia": ("linear_solver", "lapack", "inertia", lambda signs: (sum(signs), 0)),
    "check_breakdown": ("linear_solver", "lapack", "analyse", deaf),
    "check_reaches_solutions": ("strategy", "feasible", "iterates", lambda points: iter(())),
    "check_finds_a_root": ("strategy", "newton-krylov", "iterates", lambda points: iter(())),
    "check_iterates": ("strategy", "active-set", "_point", lambda p: replace(p, value=0.0)),
    "check_resumes": (
        "strategy",
        "augmented-lagrangian",
        "snapshot",
        lambda state: state | {"nit": 0, "y": 0 * state.get("y", 0)},
    ),
}


@pytest.mark.parametrize("name", sorted({row[2].__name__ for row in _CHECKS}))
def test_each_check_catches_its_fault(name):
    (check,) = (c for c in checks_for(broken(*BREAKS[name])) if c.__name__ == name)
    with pytest.raises(ConformanceError, match=name):
        check()
