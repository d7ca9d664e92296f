"""The data of `curve_fit`, and their weights."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular

from .._numerics.linalg.matrices import check_symmetric, dense
from .._structured.arrays import to_reals
from ..core import Array
from ..core._names import listed, unknown


def parse_data(
    xdata: Any, ydata: Any, sigma: Any, check_finite: bool | None, nan_policy: str | None
) -> tuple[Any, Array, Array | None]:
    if nan_policy not in (None, "raise", "omit"):
        raise unknown("nan_policy", nan_policy, ("raise", "omit"))
    y, sigma = _numbers(ydata, "ydata"), None if sigma is None else _numbers(sigma, "sigma")
    if isinstance(xdata, list | tuple | np.ndarray):
        xdata = _numbers(xdata, "xdata")
    is_table = hasattr(xdata, "iloc")  # pandas, whose rows are the points
    x = xdata if isinstance(xdata, np.ndarray) else None
    if is_table and (found := np.asarray(xdata)).dtype.kind == "f":
        x = found.T
    if nan_policy == "omit":
        if x is not None and (y.ndim != 1 or x.shape[-1:] != y.shape):
            raise ValueError(f"xdata has the shape {np.shape(xdata)}, but ydata has {y.shape}.")
        keep = ~np.isnan(y if x is None else y + x.reshape(-1, len(y)).sum(axis=0))
        if not keep.all():
            if sigma is not None and sigma.shape[:1] == y.shape:
                sigma = sigma[np.ix_(*[keep] * sigma.ndim)]
            y, x = y[keep], None if x is None else x[..., keep]
            xdata = xdata[keep] if x is None or is_table else x
    for name, values in (("xdata", None if check_finite is False else x), ("ydata", y)):
        if values is not None and not np.isfinite(values).all():
            places = np.unique(np.nonzero(~np.isfinite(np.atleast_1d(values)))[-1])
            raise ValueError(
                f"{name} has NaN or infinity, at the {listed('point', places)}. "
                "nan_policy='omit' leaves out the points with NaN."
            )
    if not y.size:
        raise ValueError("ydata is empty.")
    return xdata, y, sigma


def _numbers(given: Any, name: str) -> Array:
    try:
        kind = complex if np.iscomplexobj(given) else float
        if np.ma.isMA(given):
            return np.ma.filled(given.astype(kind), np.nan)
        return np.array(np.asarray(given) if hasattr(given, "detach") else given, kind)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None


def sigma_of_parts(sigma: Array | None, m: int) -> Array | None:
    """Return σ for the two parts of m complex values. A real σ holds for each of them."""
    if sigma is not None and sigma.size in (1, m):
        each = np.broadcast_to(sigma.ravel(), m)
        return to_reals(each) if np.iscomplexobj(each) else np.repeat(each, 2)
    return np.kron(sigma, np.eye(2)) if sigma is not None and sigma.shape == (m, m) else sigma


def whitener(sigma: Array | None, m: int) -> Callable[[Any], Any]:
    """Turns residuals, or the rows of a Jacobian, into ones of unit variance."""
    if sigma is None:
        return _same
    if sigma.dtype.kind == "c":
        raise ValueError("sigma may be complex only beside complex ydata, and not as a matrix.")
    if not np.isfinite(sigma).all():
        raise ValueError("sigma has NaN or infinity.")
    if sigma.size in (1, m):
        if not (sigma > 0).all():
            raise ValueError("sigma must be positive.")
        return partial(_divided, np.broadcast_to(sigma.ravel(), m))
    if sigma.shape != (m, m):
        raise ValueError(f"sigma has the shape {sigma.shape}, but ydata has {m} values.")
    check_symmetric(sigma, "sigma")
    try:
        return partial(_solved, cholesky(sigma, lower=True))
    except np.linalg.LinAlgError:
        raise ValueError("sigma, as a covariance matrix, must be positive definite.") from None


def _same(rows: Any) -> Any:
    return rows


def _divided(sigma: Array, rows: Any) -> Any:
    if np.shape(rows)[0] != len(sigma):
        return rows  # which is refused for its shape
    return (
        sparse.diags_array(1 / sigma) @ rows
        if sparse.issparse(rows)
        else (np.transpose(rows) / sigma).T
    )


def _solved(factor: Array, rows: Any) -> Array:
    return solve_triangular(factor, dense(rows), lower=True, check_finite=False)
