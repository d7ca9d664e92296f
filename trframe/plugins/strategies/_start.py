"""What the strategies for general constraints share at the start and at the end of a run."""

import math

import numpy as np

from ..._linalg.matrices import is_finite
from ...core import Run
from ...core._certificate import Sample
from ...core._names import listed
from ...core._result import Status, Stop
from ...core._types import Array
from ...sets import ConvexSet

_INVOLVED = 1e-3  # beside the largest violation, smaller ones are left out of a message


def first_sample(run: Run, x: Array) -> Sample:
    at = Sample(x, run.objective.value(x), run.constraints.values(x))
    if not (math.isfinite(at.f) and is_finite(at.c)):
        raise Stop(Status.NOT_FINITE, "The objective or a constraint is not finite at the start.")
    at.g, at.J = run.objective.gradient(x), run.constraints.jacobian(x)
    if not (is_finite(at.g) and is_finite(at.J)):
        raise Stop(Status.NOT_FINITE, "A derivative is not finite at the start.")
    return at


def first_multipliers(run: Run) -> Array:
    """Those of the warm start if they fit, and otherwise zeros."""
    y, earlier = np.zeros(len(run.constraints.lb)), run.problem.y0
    pieces = run.constraints.split(y)
    if [np.shape(piece) for piece in earlier] == [piece.shape for piece in pieces]:
        for piece, given in zip(pieces, earlier):
            piece[:] = given
    return y if is_finite(y) else np.zeros(len(y))


def infeasible(run: Run, x: Array, distances: Array, proven: bool) -> Stop:
    """The ending at a point where the violation stays, which is `proven` at a minimum of it."""
    constraints, feasible = run.constraints, run.problem.feasible
    involved = distances > _INVOLVED * distances.max()
    conflict = constraints.describe(involved)
    if isinstance(feasible, ConvexSet) and hasattr(feasible, "lower"):
        held = np.flatnonzero((x <= feasible.lower) | (x >= feasible.upper))  # type: ignore[attr-defined]
        conflict += f" and the bounds of {listed('variable', held)}" * bool(len(held))
    if not proven:
        return Stop(Status.NOT_FOUND, f"Still violated: {conflict}.")
    local = " That is a local verdict; another x0 may do better."
    local *= not constraints.is_linear.all()
    return Stop(Status.INFEASIBLE, f"The violation has a minimum above zero, in {conflict}.{local}")
