"""`sparse_pca`."""

from numbers import Integral
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._algorithms.covariance import Covariance
from .._algorithms.pca import sparse_component
from .._linalg.threads import serial_blas
from ..sets._base import scalar


def sparse_pca(
    data: Any = None,
    *,
    covariance: Any = None,
    n_components: int = 1,
    n_nonzero: int | None = None,
    l1_bound: float | None = None,
    nonnegative: bool = False,
) -> OptimizeResult:
    """Directions of large variance that involve few variables.

    Each maximises the variance over ‖x‖₂ ≤ 1 and ‖x‖₁ ≤ l1_bound, locally, by the active-set
    method of Rontsis, Goulart and Nakatsukasa (2022). For a number of nonzeros, the bound is
    found by bisection and the loadings are then polished. Later components come from the data
    with the earlier ones projected out.

    Args:
        data: One observation in each row. Sparse data stays sparse.
        covariance: A covariance or correlation matrix, in place of `data`.
        n_components: How many components to find.
        n_nonzero: The most nonzeros in a component.
        l1_bound: The largest ℓ₁ norm of a component, at least 1, in place of `n_nonzero`.
        nonnegative: Whether to allow no negative loadings.

    Returns:
        `components`, one in each row and of unit length, and `explained_variance`, the variance
        that each adds to those before it.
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
