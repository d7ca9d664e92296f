"""`factorize`."""

from __future__ import annotations

import numpy as np

from .._numerics.linalg.matrices import as_matrix
from ..backends import NumpyBackend
from ..core import EqualityProjector, Projector
from ..core._registry import registry
from ..plugins.projectors._auto import first_accurate
from ..plugins.projectors._factorized import Factorized
from ._hints import ComponentLike, MatrixLike


def factorize(
    A: MatrixLike, projector: ComponentLike = "auto", linear_solver: ComponentLike = "auto"
) -> Projector:
    """Factorize the matrix of linear equalities Ax = b once, to reuse it in many solves.

    Args:
        A: The matrix, dense or sparse. Its rows may be dependent.
        projector: The projector that is to factorize it, such as `"cholesky"` or `"sparse-qr"`.
        linear_solver: The linear solver that the projector is to use.

    Returns:
        A projector to pass to `Solver`. It refuses a problem with any other matrix.

    Raises:
        ValueError: If A is not a finite matrix, or the projector has no factorization to keep.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> from scipy.optimize import LinearConstraint
        >>> A = np.ones((1, 2))
        >>> solver = trframe.Solver(projector=trframe.factorize(A))
        >>> for b in (2, 6):
        ...     rows = LinearConstraint(A, b, b)
        ...     result = trframe.minimize(lambda x: x @ x, [0, 1], method=solver, constraints=rows)
        ...     print(result.x.round(4))
        [1. 1.]
        [3. 3.]

    See Also:
        `prepare`, which keeps derivatives and orderings for any kind of constraint.
    """
    A = as_matrix(A, "A")
    A = A if hasattr(A, "matvec") else A.copy()  # a later change by the user must be noticed
    maker = registry().build("projector", projector)
    backend, like = NumpyBackend(), np.zeros(A.shape[1])
    solver = registry().build("linear_solver", linear_solver)
    with np.errstate(all="ignore"):
        if maker._is_automatic:
            return Factorized(A, *first_accurate(A, backend, like, solver))
        if not isinstance(maker, EqualityProjector):
            raise ValueError(f"The projector {maker.name!r} has no factorization to keep.")
        return Factorized(A, maker, maker.factorize(A, backend, like, solver))
