"""How the strategies for general constraints begin."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..._numerics.algorithms.polyhedra import excess, feasible_point
from ..._numerics.linalg.matrices import is_finite, largest_in_rows, stacked
from ...core import Array, Infeasible, Linear, Rows, Run, Sample, Status, Stop, listed

T = TypeVar("T")
NUDGE = 1e-2
"""Relative to x, a move that carries a gradient which vanishes by symmetry clear of zero."""


def first_sample(run: Run, x: Array) -> Sample:
    at = Sample(x, run.objective.value(x), run.constraints.values(x))
    if not (math.isfinite(at.f) and is_finite(at.c)):
        raise Stop(Status.NOT_FINITE, "The objective or a constraint is not finite at the start.")
    at.g, at.J = run.objective.gradient(x), run.constraints.jacobian(x)
    if not (math.isfinite(run.backend.norm_inf(at.g)) and is_finite(at.J)):
        raise Stop(Status.NOT_FINITE, "A derivative is not finite at the start.")
    return at


def if_finite(sample: Callable[[Any], T], x: Any) -> T | None:
    """What `sample` makes of x, or None if it finds a function that is not finite."""
    try:
        return sample(x)
    except Stop as stop:
        if stop.status is not Status.NOT_FINITE:
            raise
        return None


def is_blind(run: Run, at: Sample) -> bool:
    """Whether a violated row has no gradient, so that nothing says which way feasibility lies."""
    violated = np.abs(run.constraints.violations(at.c)) > run.options.ctol
    return bool(np.count_nonzero(violated) and (violated & (largest_in_rows(at.J) == 0)).any())


def nudged(run: Run, x: Array, size: float = NUDGE, seed: int = 0) -> Array:
    xp = run.backend.namespace(x)  # type: ignore[attr-defined]
    return x + size * xp.maximum(abs(x), xp.ones_like(x)) * run.backend.random(x, 5 + seed)


def onto_linear_rows(run: Run, x: Array) -> Array:
    """The nearest point at which they and the bounds hold."""

    def project(limits: Linear) -> Array:
        inside = np.minimum(np.maximum(x, limits.lower), limits.upper)
        if not len(limits.lb) or excess(limits, inside).max() <= 0:
            return inside
        return feasible_point(run.linear_solver, limits, x, run.options.ctol / 10)

    return on_linear_rows(run, project)


def on_linear_rows(run: Run, find: Callable[[Linear], T]) -> T:
    """What `find` makes of the linear constraints and the bounds. A conflict gets its names."""
    x, parts = run.problem.x0, [part for part in run.constraints.parts if isinstance(part, Rows)]
    limits = run.region.linear(x)
    if parts:
        A = parts[0].A if len(parts) == 1 else stacked([part.A for part in parts])
        lb, ub = np.concatenate([p.lb for p in parts]), np.concatenate([p.ub for p in parts])
        limits = Linear(A, lb, ub, limits.lower, limits.upper)
    try:
        return find(limits)
    except Infeasible as conflict:
        rows, names = np.asarray(conflict.rows), []
        for part in parts:
            if len(own := rows[(rows >= 0) & (rows < len(part.lb))]):
                names.append(f"{part.name} ({listed('row', own)})")
            rows = rows - len(part.lb)
        if len(conflict.variables):
            names.append(f"the bounds of {listed('variable', conflict.variables)}")
        raise Stop(Status.INFEASIBLE, f"In conflict: {' and '.join(names)}.") from None
