"""`sparse_pca`."""

from __future__ import annotations

from numbers import Integral

import numpy as np
from scipy.optimize import OptimizeResult

from .._numerics.algorithms.covariance import Covariance
from .._numerics.algorithms.pca import sparse_component
from .._numerics.linalg.threads import serial_blas
from ..sets._base import scalar
from ._hints import MatrixLike


def sparse_pca(
    data: MatrixLike | None = None,
    *,
    covariance: MatrixLike | None = None,
    n_components: int = 1,
    n_nonzero: int | None = None,
    l1_bound: float | None = None,
    nonnegative: bool = False,
) -> OptimizeResult:
    """Find principal components that involve only a few variables.

    Each component is a local maximiser of the variance xᵀCx subject to ‖x‖₂ ≤ 1 and ‖x‖₁ ≤
    l1_bound. If `n_nonzero` is given, bisection finds that bound, and the nonzero loadings are then
    optimised without it. Later components come from the data with the earlier ones projected out.

    Args:
        data: A matrix with one observation in each row. Sparse data stays sparse.
        covariance: A covariance or correlation matrix C, in place of `data`.
        n_components: The number of components to find.
        n_nonzero: The largest number of nonzeros in a component.
        l1_bound: The largest ℓ₁ norm of a component, at least 1, in place of `n_nonzero`.
        nonnegative: Whether to forbid negative loadings.

    Returns:
        An `OptimizeResult` with `components`, one in each row and of unit length, and
        `explained_variance`, the variance that each component adds to those before it.

    Raises:
        ValueError: If both `n_nonzero` and `l1_bound` are given, or a count is out of range.
        TypeError: If a count is not an integer.

    Examples:
        >>> import trframe
        >>> C = [[2, 1, 0.1], [1, 2, 0], [0.1, 0, 1]]
        >>> found = trframe.sparse_pca(covariance=C, n_nonzero=2)
        >>> abs(found.components).round(3), found.explained_variance.round(3)
        (array([[0.707, 0.707, 0.   ]]), array([3.]))

    See Also:
        `solve_qp`, which has the same active-set method.

    References:
        Rontsis, Goulart and Nakatsukasa (2022), *An active-set algorithm for norm constrained
        quadratic problems*.
    """
    C = Covariance(data, covariance)
    n = len(C.diagonal)
    if n_nonzero is not None and l1_bound is not None:
        raise ValueError("Pass either n_nonzero or l1_bound, not both.")
    for name, count in (
        ("n_components", n_components),
        ("n_nonzero", 1 if n_nonzero is None else n_nonzero),
    ):
        if not isinstance(count, Integral) or isinstance(count, bool):
            raise TypeError(f"{name} must be an integer, not {count!r}.")
        if not 1 <= count <= n:
            raise ValueError(f"{name} must lie between 1 and the {n} variables, but is {count}.")
    if l1_bound is not None and scalar(l1_bound, "l1_bound") < 1:
        raise ValueError(f"l1_bound must be at least 1, as a unit vector's is, not {l1_bound}.")
    components, variances = [], []
    with np.errstate(all="ignore"), serial_blas():
        for _ in range(n_components):
            x = sparse_component(C, n_nonzero, l1_bound, nonnegative)
            components.append(x)
            variances.append(float(x @ C.product(x)))
            C.deflate(x)
    return OptimizeResult(components=np.array(components), explained_variance=np.array(variances))
