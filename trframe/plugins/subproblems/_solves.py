"""The linear solves behind a norm ‖·‖_M."""

from functools import partial

import numpy as np

from ..._numerics.algorithms.metric import Solves
from ...backends._solves import definite_solver, saddle_solver
from ...core import Backend, LinearSolver
from ..projectors._auto import first_accurate

_INNER = 1e-4  # an iterative solve's residual over the tolerance
_TIGHTEST = 1e-12
_LOOSEST = 1e-10  # the largest residual that keeps Ax = b


def solves_for(backend: Backend, solver: LinearSolver, n: int, tol: float) -> Solves:
    tolerance = min(max(_INNER * tol, _TIGHTEST), _LOOSEST)
    return Solves(
        lambda A: first_accurate(A, backend, np.zeros(n), solver)[1],
        partial(definite_solver, backend, solver),
        partial(saddle_solver, backend, solver, tolerance=tolerance),
    )
