"""`curve_fit`."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import OptimizeWarning

from .._numerics.derivatives.automatic import LIBRARIES
from .._numerics.linalg.matrices import check_symmetric, dense
from ..api._constraints import parse_bounds
from ..api._hints import ConstraintsLike, Function, LowerAndUpper, MethodLike
from ..core import Array
from ..core._extras import optional
from ..core._names import joined, listed, unknown, warn_caller
from ._covariance import covariance
from ._easy import easy_fit
from ._least_squares import DEFAULTS, by_library, fit, parse_limits

_OF_LEASTSQ = ("factor", "epsfcn", "diag")  # they steady MINPACK's steps, which set themselves here


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    check_finite: bool | None = None,
    bounds: LowerAndUpper = (-np.inf, np.inf),
    method: MethodLike = None,
    jac: Function | str | None = None,
    *,
    full_output: bool = False,
    nan_policy: str | None = None,
    constraints: ConstraintsLike = (),
    **kwargs: Any,
) -> tuple[Any, ...]:
    """Fit the model `f(xdata, *parameters)` to `ydata`, and estimate the parameters' covariance.

    The arguments are those of `scipy.optimize.curve_fit`, and `constraints` is added.

    Args:
        f: The model, `f(xdata, a, b, ...)`.
        xdata: The first argument of `f`, of any type. An array or a list is converted to doubles.
        ydata: The measurements, or one number for all of them.
        p0: The starting parameters. By default they are all ones, or lie within the bounds.
        sigma: The standard deviation of the measurements, as one number or one for each; or their
            covariance matrix.
        absolute_sigma: Whether `sigma` is taken as given. Otherwise only its relative sizes count,
            and it is scaled to match the residuals.
        check_finite: False lets `xdata` hold values that are not finite.
        bounds: The pair (lower, upper), or a `Bounds`.
        method: As for `least_squares`.
        jac: `jac(xdata, *parameters)` returns the model's Jacobian; or a name as for
            `least_squares`.
        full_output: Whether also to return a dict with `nfev` and `fvec`, the message and the
            status.
        nan_policy: `"omit"` leaves out the points that hold a NaN. Otherwise a NaN is an error.
        constraints: Constraints on the vector of parameters, as for `minimize`.
        **kwargs: Other arguments of `least_squares`. `maxfev` stands for `max_nfev`.

    Returns:
        The parameters and their covariance matrix. The covariance holds active bounds and
        constraints fixed. A parameter that the data cannot determine has the variance inf, and a
        warning names it.

    Raises:
        RuntimeError: If the fit does not succeed. Its attribute `trframe_result` has the best
            point.
        ValueError: If the data hold a NaN, or their shapes disagree.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> t, y = np.arange(5.0), [1.1, 2.9, 5.2, 6.8, 9.1]
        >>> best, covariance = trframe.curve_fit(lambda t, a, b: a * t + b, t, y)
        >>> best.round(2), np.sqrt(np.diag(covariance)).round(2)
        (array([1.99, 1.04]), array([0.06, 0.15]))

    See Also:
        `least_squares`, which does the fit, and lists the tolerances.
    """
    if "maxfev" in kwargs:
        kwargs["max_nfev"] = kwargs.pop("maxfev") or None
    for key in kwargs.keys() - {*DEFAULTS, *_OF_LEASTSQ} | kwargs.keys() & {"args", "kwargs"}:
        raise unknown("argument", key, DEFAULTS.keys() - {"args", "kwargs"})
    xdata, y, sigma = _data(xdata, ydata, sigma, check_finite, nan_policy)
    start = _start(f, bounds) if p0 is None else np.atleast_1d(p0)
    model: Callable[..., Any] = partial(_spread, f, xdata)
    first: Any = np.array(start, float) if y.ndim == 0 else None
    if isinstance(jac, str) and jac == "torch":
        tensor = optional("torch", "jac='torch'").tensor
        model = partial(_spread, f, tensor(xdata) if isinstance(xdata, np.ndarray) else xdata)
        first = first if first is None else tensor(first)
    if first is not None:  # one number stands for all, as the 0 beside a function of residuals does
        y = np.full(tuple(np.shape(model(first))), y)
    whiten = _whitener(sigma, y.size)
    if callable(jac):
        jac = partial(_spread, jac, xdata)
    elif jac in LIBRARIES:
        shaped = partial(_broadcast, model, y)
        model, jac = by_library(str(jac), "f", shaped, np.array(start, float), bounds)
        y = y.ravel()
    if callable(jac):
        jac = partial(_whitened_jacobian, jac, whiten)
    given = DEFAULTS | kwargs | {"bounds": bounds, "method": method, "constraints": constraints}
    misses, is_plain = partial(_misses, model, y, whiten), not (kwargs or method or constraints)
    is_plain = is_plain and parse_limits(bounds) is None and not isinstance(jac, str)
    if found := is_plain and easy_fit(misses, jac, start, y.size):
        matrix, undetermined, rank = found.covariance, np.zeros(len(start), bool), len(start)
    else:
        found, residuals = fit(misses, start, ("f", "p0"), **given | {"jac": jac})
        if not found.success:
            error = RuntimeError(f"Optimal parameters not found: {found.message}")
            error.trframe_result = found  # type: ignore[attr-defined]
            raise error
        with np.errstate(all="ignore"):
            matrix, undetermined, rank = covariance(residuals, found.x)
    if undetermined.any():
        names = [
            name for name, is_open in zip(parameter_names(f, len(start)), undetermined) if is_open
        ]
        warn_caller(
            f"The data cannot determine the parameter{'s' * (len(names) > 1)} {joined(names)}, so "
            "the covariance has infinite entries.",
            OptimizeWarning,
        )
    if not absolute_sigma and y.size > rank:
        matrix *= 2 * found.cost / (y.size - rank)
    elif not absolute_sigma:
        warn_caller("No data is left over to estimate the covariance from.", OptimizeWarning)
        undetermined[:] = True
    matrix[undetermined] = matrix[:, undetermined] = np.inf
    more = {"nfev": found.nfev, "fvec": found.fun}, found.message, found.status
    return found.x, matrix, *(more if full_output else ())


def _spread(function: Callable[..., Any], xdata: Any, p: Any) -> Any:
    return function(xdata, *p)


def _broadcast(model: Callable[..., Any], y: Array, p: Any) -> Any:
    """For JAX and PyTorch, whose arrays take only their own kind."""
    values = model(p)
    if tuple(getattr(values, "shape", ())) not in ((), (1,), y.shape):
        raise _mismatch(tuple(values.shape), y)
    if hasattr(p, "new_zeros"):
        return values + p.new_zeros(y.shape)
    return values + np.zeros(y.shape)


def _misses(model: Callable[..., Any], y: Array, whiten: Callable[[Any], Any], p: Array) -> Array:
    values = np.asarray(model(p))
    if values.shape != y.shape and values.size != 1:
        raise _mismatch(values.shape, y)
    return whiten((values - y).ravel())


def _mismatch(shape: tuple[int, ...], y: Array) -> ValueError:
    return ValueError(
        f"f(xdata, ...) has the shape {shape}, but ydata has {y.shape}. Check that xdata and ydata "
        "have the same length."
    )


def _whitened_jacobian(jac: Callable[..., Any], whiten: Callable[[Any], Any], p: Array) -> Any:
    J = jac(p)
    return whiten(
        J if sparse.issparse(J) else np.reshape(dense(J), (-1, 1)) if np.ndim(J) == 1 else J
    )


def _data(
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
        if np.iscomplexobj(given):
            raise TypeError("split a complex number into its two parts")
        return (
            np.ma.filled(given.astype(float), np.nan)
            if np.ma.isMA(given)
            else np.array(given, float)
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def _whitener(sigma: Array | None, m: int) -> Callable[[Any], Any]:
    """Turns residuals, or the rows of a Jacobian, into ones of unit variance."""
    if sigma is None:
        return _same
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


def parameter_names(f: Callable[..., Any], n: int | None = None) -> list[str]:
    """Return the parameters' names from the signature, and made-up ones for the rest of n."""
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    names = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]
    return names if n is None else [*names, *(f"p[{i}]" for i in range(len(names), n))][:n]


def _start(f: Callable[..., Any], bounds: Any) -> Array:
    box = (n := len(parameter_names(f))) and parse_bounds(parse_limits(bounds), n)
    return start_within(f, *((box.lower, box.upper) if box else (-np.inf, np.inf)))


def start_within(f: Callable[..., Any], lower: Any, upper: Any) -> Array:
    """Return SciPy's default start. The parameters are the last axis of the bounds."""
    if not (n := len(parameter_names(f))):
        raise ValueError("The signature of f does not show how many parameters it has. Give p0.")
    try:
        lower, upper, _ = np.broadcast_arrays(lower, upper, np.empty(n))
    except ValueError:
        raise ValueError(f"bounds must have an entry for each of the {n} parameters.") from None
    has_lower, has_upper = np.isfinite(lower), np.isfinite(upper)
    with np.errstate(invalid="ignore"):
        choices = [(lower + upper) / 2, lower + 1, upper - 1]
    return np.select([has_lower & has_upper, has_lower, has_upper], choices, 1.0)
