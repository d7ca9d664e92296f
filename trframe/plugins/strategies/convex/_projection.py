"""The nearest point at which bounds and a few linear constraints hold, on any array backend."""

from typing import Any

import numpy as np

from ...._numerics.algorithms.few_rows import by_the_dual
from ...._numerics.linalg.matrices import Diagonal
from ...._numerics.linalg.quasidefinite import Hessian
from ....core import ROW_ERROR, Linear, Run, Status, Stop, Vector
from ...subproblems._dual import end_of

_ROUNDS = 3  # each starts from the last, and so removes its round-off
_FAR = 1e10  # times the size of x: a multiplier that large shows rows that cannot be met


def onto_few_rows(run: Run, x: Vector, lower: Vector, upper: Vector) -> Vector:
    """Raises `Stop` if there is no such point."""
    backend: Any = run.backend
    x, rows, ctol = backend.clip(x, lower, upper), run.constraints.linear_rows(x), run.options.ctol
    if rows is None:
        return x
    (A, lb, ub), xp, ones = rows, backend.namespace(x), 0.0 * x + 1.0
    for rounds in range(_ROUNDS + 1):
        values = A @ x
        excess = np.maximum(lb - values, values - ub) - ROW_ERROR * (abs(A) @ abs(x))
        if excess.max() <= (ctol if rounds == _ROUNDS else ctol / 10):
            return x
        norms = A.row_norms()
        norms = np.where(norms == 0, 1.0, norms)
        penalties = _FAR * max(backend.norm(x), (excess / norms).max()) / norms
        steps = Linear(A, lb - values, ub - values, lower - x, upper - x)
        s, _ = by_the_dual(backend, Hessian(Diagonal(ones)), 0.0 * x, steps, penalties, 0 * norms)
        x = end_of(xp, x, s, lower, upper)
    raise Stop(Status.INFEASIBLE, "The linear constraints and the bounds are in conflict.")
