"""The linear solves behind a norm ‖·‖_M."""

from functools import partial

import numpy as np

from ..._algorithms.metric import Solves
from ...backends._solves import definite_solver, saddle_solver
from ...core import Backend, LinearSolver
from ..projectors._auto import first_accurate

# An iterative solve's residual: beside the tolerance, and the limits that keep Ax = b.
_INNER, _TIGHTEST, _LOOSEST = 1e-4, 1e-12, 1e-10


def solves_for(backend: Backend, solver: LinearSolver, n: int, tol: float) -> Solves:
    tolerance = min(max(_INNER * tol, _TIGHTEST), _LOOSEST)
    return Solves(
        lambda A: first_accurate(A, backend, np.zeros(n), solver)[1],
        partial(definite_solver, backend, solver),
        partial(saddle_solver, backend, solver, tolerance=tolerance),
    )
