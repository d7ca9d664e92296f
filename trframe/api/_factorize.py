"""`factorize`."""

from typing import Any

import numpy as np

from .._linalg.matrices import as_matrix
from ..backends import NumpyBackend
from ..core import EqualityProjector, Projector
from ..core._registry import registry
from ..plugins.projectors._auto import first_accurate
from ..plugins.projectors._factorized import Factorized


def factorize(A: Any, projector: Any = "auto", linear_solver: Any = "auto") -> Projector:
    """Factorize A once, for many objectives or right-hand sides.

    Args:
        A: The matrix of the linear equalities.
        projector: The projector that is to factorize it.
        linear_solver: The linear solver that the projector is to use.

    Returns:
        A projector for `Solver`, which refuses any other matrix.
    """
    A = as_matrix(A, "A")
    A = A if hasattr(A, "matvec") else A.copy()  # a later change by the user must be noticed
    maker = registry().build("projector", projector)
    backend, like = NumpyBackend(), np.zeros(A.shape[1])
    solver = registry().build("linear_solver", linear_solver)
    with np.errstate(all="ignore"):
        if maker.name == "auto":
            return Factorized(A, *first_accurate(A, backend, like, solver))
        if not isinstance(maker, EqualityProjector):
            raise ValueError(f"The projector {maker.name!r} has no factorization to keep.")
        return Factorized(A, maker, maker.factorize(A, backend, like, solver))
