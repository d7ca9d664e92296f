"""What a checkpoint records of its problem and mix, so that no other run takes it up."""

import hashlib
from typing import Any

import numpy as np
from scipy import sparse

from .._backend import Backend
from .._problem import Equalities, Problem, Rows
from ._file import Checkpoint


def recorded_mix(checkpoint: Checkpoint, given: dict[str, Any]) -> dict[str, Any]:
    """The saved run's components."""
    mix = dict(checkpoint.mix)
    if checkpoint.version == 1 and mix["strategy"] == "augmented-lagrangian":
        mix["strategy"] = {"name": mix["strategy"], "keep_linear": True}  # as `auto` had it
    if checkpoint.version == 1 and getattr(given.get("globalization"), "name", "") == "funnel":
        checkpoint.mix["globalization"] |= {"name": "funnel"}  # as the preset `sqp` now calls it
    return mix


def identity(problem: Problem, backend: Backend, checkpoint: Checkpoint) -> dict[str, Any]:
    feasible, size = problem.feasible, backend.size(problem.x0)
    if (
        checkpoint.version == 1
        and problem.quadratic
        and checkpoint.mix["subproblem"] == "interior-point"
    ):
        # Its digests were of the interior-point solution, which no other release repeats exactly.
        checkpoint.identity = {"size": checkpoint.identity["size"], "solver": checkpoint.mix}
    if isinstance(feasible, Equalities):
        data = [feasible.A, feasible.b]
    else:
        data = feasible._data() if feasible else []
    limits = [
        [part.lb, part.ub, *([part.A] if isinstance(part, Rows) else [])]
        for part in problem.constraints
    ]
    return {
        "size": size,
        "x0": _digest([backend.to_host(problem.x0)]),
        "constraints": _digest(data),
        "constraints' limits": _digest([values for part in limits for values in part]),
    }


def _digest(values: list[Any]) -> str:
    digest = hashlib.sha256()
    for value in values:
        parts = (value.data, value.indices, value.indptr) if sparse.issparse(value) else (value,)
        for part in () if hasattr(value, "matvec") else parts:
            digest.update(np.ascontiguousarray(part, dtype="<f8").data)
    return digest.hexdigest()
