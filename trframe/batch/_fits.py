"""`batch.least_squares`, `batch.curve_fit` and `batch.root`."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeWarning

from .._numerics.lockstep.arrays import to_host
from .._numerics.lockstep.calls import ANY_LENGTH
from .._numerics.lockstep.fit import Fit
from .._numerics.lockstep.functions import Function, Misfit
from .._numerics.lockstep.members import Members
from .._numerics.lockstep.root import Root
from ..api import _hints
from ..api._functions import bind
from ..core import Status
from ..core._extras import optional
from ..core._names import unknown
from ..core.termination._residual_criteria import ROOT_TOLERANCE, Tolerances
from ..fitting._covariance import covariance
from ..fitting._curve_fit import start_within
from ..fitting._least_squares import DEFAULTS, fit, tolerance
from ..fitting._residuals import NotFiniteAtStart
from ..fitting._root import find_root
from ._arguments import Arguments, lower_and_upper
from ._result import BatchResult, solved


def least_squares(
    fun: _hints.Function,
    x0: ArrayLike,
    *,
    data: Any = (),
    args: Any = (),
    jac: _hints.FirstDerivative = None,
    bounds: _hints.LowerAndUpper | None = None,
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    options: Mapping[str, Any] | None = None,
    vectorized: bool = True,
) -> BatchResult:
    """Minimise half the sum of the squared residuals, for each of many small problems.

    Args:
        fun: `fun(x, *rows, *args)` returns the residuals of k members, in the shape (k, m).
        x0: The starts, as for `batch.minimize`.
        data: A tuple of arrays, each of which starts with the batch's axes.
        args: Further arguments of `fun` and `jac`, which all members share.
        jac: A function like `fun` that returns the Jacobians, in the shape (k, m, n); `"jax"` or
            `"torch"`; or `None` for differences.
        bounds: The pair (lower, upper) of arrays that broadcast to (..., n), or a `Bounds`.
        ftol: As for `trframe.least_squares`.
        xtol: As for `trframe.least_squares`.
        gtol: As for `trframe.least_squares`.
        options: `maxiter`; `max_time`, in seconds for the whole batch; and `disp`.
        vectorized: False if the functions take one member, without the axis k.

    Returns:
        A `BatchResult`. Its `covariance` is scaled to match the residuals.

    Raises:
        ValueError: If an argument or a function's answer has the wrong shape.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> t, y = np.arange(4), [[8, 4, 2, 1], [1, 3, 9, 27]]
        >>> misses = lambda p, y: p[:, :1] * p[:, 1:] ** t - y
        >>> trframe.batch.least_squares(misses, [1, 1], data=(y,), bounds=(0, 10)).x.round(6)
        array([[8. , 0.5],
               [1. , 3. ]])
    """
    given = Arguments(x0, data, lower_and_upper(bounds), options, vectorized)
    function = Function(*given.calls("fun", (ANY_LENGTH,), fun, jac, args=args)[:2])
    return _fits(given, function, (ftol, xtol, gtol), lambda: float(function.size))


def curve_fit(
    f: _hints.Function,
    xdata: Any,
    ydata: ArrayLike,
    p0: ArrayLike | None = None,
    *,
    sigma: ArrayLike | None = None,
    absolute_sigma: bool = False,
    bounds: _hints.LowerAndUpper | None = None,
    jac: _hints.Function | str | None = None,
    nan_policy: str | None = None,
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    options: Mapping[str, Any] | None = None,
    vectorized: bool = True,
) -> BatchResult:
    """Fit one model to each of many series of measurements.

    Args:
        f: The model, `f(xdata, a, b, ...)`. Each parameter comes as a column (k, 1), so a model
            that is written for one fit usually returns the shape (k, m) as it is.
        xdata: The first argument of `f`. An array in the shape of `ydata` has a row for each
            member. Anything else is shared.
        ydata: The measurements, in the shape (..., m), whose leading axes are the batch.
        p0: The starting parameters, in the shape (n,) or (..., n). By default they are all ones,
            or lie within the bounds.
        sigma: The standard deviations of the measurements, as an array that broadcasts to `ydata`.
        absolute_sigma: Whether `sigma` is taken as given. Otherwise each member's is scaled to
            match its residuals.
        bounds: The pair (lower, upper) of arrays that broadcast to (..., n), or a `Bounds`.
        jac: A function like `f` that returns the model's Jacobians, in the shape (k, m, n);
            `"jax"` or `"torch"`; or `None` for differences.
        nan_policy: `"omit"` leaves out the points at which `ydata` is NaN. Otherwise a member with
            such a point has the status `NOT_FINITE`.
        ftol: As for `trframe.least_squares`.
        xtol: As for `trframe.least_squares`.
        gtol: As for `trframe.least_squares`.
        options: `maxiter`; `max_time`, in seconds for the whole batch; and `disp`.
        vectorized: False if the functions take one member's parameters, as numbers.

    Returns:
        A `BatchResult`, with the parameters as `x` and their `covariance`.

    Raises:
        ValueError: If an argument or the model's answer has the wrong shape.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> t, y = np.arange(5.0), [[1.1, 2.9, 5.2, 6.8, 9.1], [4.0, 3.1, 1.9, 1.0, 0.1]]
        >>> result = trframe.batch.curve_fit(lambda t, a, b: a * t + b, t, y, [1, 1])
        >>> result.x.round(2).tolist(), np.sqrt(result.covariance[:, 0, 0]).round(2)
        ([[1.99, 1.04], [-0.99, 4.0]], array([0.06, 0.03]))
    """
    if nan_policy not in (None, "omit"):
        raise unknown("nan_policy", nan_policy, ["omit"])
    limits, of_y = lower_and_upper(bounds), _shape_of(ydata, "ydata")
    if not (of_y and of_y[-1]):
        raise ValueError(f"ydata has the shape {of_y}, not (..., m) with some points m.")
    p0 = _default_start(f, limits) if p0 is None else p0
    shape = of_y[:-1] or _shape_of(p0, "p0")[:-1]
    is_array = isinstance(xdata, list | tuple) or hasattr(xdata, "__dlpack__")
    rows = (xdata,) if len(of_y) > 1 and is_array and _is_like(xdata, of_y) else ()
    given = Arguments(
        p0, rows, limits, options, vectorized, shape=shape, others=(ydata, xdata), name="p0"
    )
    xp, y, m = given.xp, given.array(ydata, "ydata"), of_y[-1]
    shared = () if rows else (_shared(given, xdata, jac) if is_array else xdata,)
    model, slopes = (
        partial(_by_parameters, bind(one, (), "f"), shared) if callable(one) or one is f else one
        for one in (f, jac)
    )
    calls = given.calls("f", (m,), model, slopes, stretches=True)[:2]
    weights = None if sigma is None else given.spread(_positive(given, sigma), "sigma", m)
    function = Misfit(*calls, given.spread(y, "ydata", m), weights, nan_policy == "omit")

    def counts() -> Any:
        return xp.astype(xp.count_nonzero(~xp.isnan(y), axis=-1), xp.float64)

    is_scaled = not absolute_sigma
    return _fits(given, function, (ftol, xtol, gtol), counts, is_scaled)


def root(
    fun: _hints.Function,
    x0: ArrayLike,
    *,
    data: Any = (),
    args: Any = (),
    jac: _hints.FirstDerivative = None,
    bounds: _hints.LowerAndUpper | None = None,
    tol: float | None = None,
    options: Mapping[str, Any] | None = None,
    vectorized: bool = True,
) -> BatchResult:
    """Solve fun(x) = 0, for each of many small systems of equations.

    Args:
        fun: `fun(x, *rows, *args)` returns the residuals of k members, in the shape (k, m).
        x0: The starts, as for `batch.minimize`.
        data: A tuple of arrays, each of which starts with the batch's axes.
        args: Further arguments of `fun` and `jac`, which all members share.
        jac: A function like `fun` that returns the Jacobians, in the shape (k, m, n); `True` if
            `fun` returns them too; `"jax"` or `"torch"`; or `None` for differences.
        bounds: The pair (lower, upper) of arrays that broadcast to (..., n), or a `Bounds`.
        tol: As for `trframe.root`.
        options: `maxiter`; `max_time`, in seconds for the whole batch; and `disp`.
        vectorized: False if the functions take one member, without the axis k.

    Returns:
        A `BatchResult`, whose `fun` holds the residuals.

    Raises:
        ValueError: If an argument or a function's answer has the wrong shape.

    Examples:
        Kepler's equation, for three mean anomalies:

        >>> import numpy as np
        >>> import trframe
        >>> kepler = lambda E, M, e: E - e * np.sin(E) - M
        >>> M = np.array([[0.5], [1.0], [2.0]])
        >>> trframe.batch.root(kepler, M, data=(M,), args=(0.3,)).x.ravel().round(4)
        array([0.6913, 1.2881, 2.236 ])
    """
    given = Arguments(x0, data, lower_and_upper(bounds), options, vectorized)
    function = Function(*given.calls("fun", (ANY_LENGTH,), fun, jac, args=args)[:2])
    tol = ROOT_TOLERANCE if tol is None else tolerance("tol", tol)

    def solve_one(**problem: Any) -> dict[str, Any]:
        found, status = find_root(**problem, tol=tol)
        return {**found, "status": status, "optimality": np.abs(found.fun).max()}

    return solved(given, Root(function, tol), partial(_alone, given, function, solve_one))


def _fits(
    given: Arguments, function: Function, limits: Any, counts: Any, is_scaled: bool = True
) -> BatchResult:
    """`counts` returns how many residuals each member has."""
    tolerances = Tolerances(*map(tolerance, Tolerances._fields, limits))

    def solve_one(**problem: Any) -> dict[str, Any]:
        with warnings.catch_warnings(action="ignore", category=OptimizeWarning):
            found, residuals = fit(**DEFAULTS | problem | tolerances._asdict())
        if found.success:
            matrix, undetermined, rank = covariance(residuals, found)
            matrix[undetermined] = matrix[:, undetermined] = np.inf
            found.update(covariance=matrix, rank=rank)
        return {**found, "status": residuals.status}

    def scale_covariance(fields: dict[str, Any]) -> None:
        xp, spare, matrices = given.xp, counts() - fields.pop("rank"), fields["covariance"]
        if is_scaled:
            is_open = xp.isinf(matrices) | (fields["success"] & (spare <= 0))[..., None, None]
            matrices *= (2 * fields["cost"] / spare)[..., None, None]
            matrices[is_open] = xp.inf

    alone = partial(_alone, given, function, solve_one)
    return solved(given, Fit(function, tolerances), alone, scale_covariance)


def _alone(given: Arguments, function: Function, solve: Any, member: Members) -> dict[str, Any]:
    """A single fit or root raises an error where its start is not finite."""
    x0, lower, upper = (to_host(column)[:, 0] for column in member[1:])
    fun, jac, _ = function.of_member(member.ids)
    try:
        return solve(
            fun=fun, x0=x0, jac=jac, bounds=(lower, upper), options=given.options_for_one()
        )
    except NotFiniteAtStart as error:
        return {
            "x": x0,
            "status": Status.NOT_FINITE,
            "message": str(error),
            "success": False,
            "nit": 0,
        }


def _shape_of(array: Any, name: str) -> tuple[int, ...]:
    try:
        return tuple(array.shape if hasattr(array, "shape") else np.shape(array))
    except ValueError:
        raise ValueError(f"{name} must be an array, whose rows all have one length.") from None


def _is_like(xdata: Any, shape: tuple[int, ...]) -> bool:
    """A tuple holds several predictors, which all members share."""
    return not isinstance(xdata, tuple) and _shape_of(xdata, "xdata") == shape


def _shared(given: Arguments, xdata: Any, jac: Any) -> Any:
    """Return `xdata` as doubles, in the library that the model is written in."""
    if isinstance(xdata, tuple) and all(hasattr(one, "__dlpack__") for one in xdata):
        return tuple(_shared(given, one, jac) for one in xdata)
    found = given.xp.astype(given.array(xdata, "xdata"), given.xp.float64)
    return optional("torch", "jac='torch'").from_dlpack(found) if jac == "torch" else found


def _by_parameters(function: Any, shared: tuple[Any, ...], p: Any, *rows: Any) -> Any:
    """Pass the parameters one by one: as columns for many members, or as numbers for one."""
    if p.ndim == 2:
        return function(*shared, *rows, *(p[:, j : j + 1] for j in range(p.shape[1])))
    return function(
        *shared, *rows, *(p if type(p) is np.ndarray else [p[j] for j in range(p.shape[0])])
    )


def _positive(given: Arguments, sigma: Any) -> Any:
    """A member's own σ that is not positive counts as NaN."""
    xp, found = given.xp, given.array(sigma, "sigma")
    if xp.all(found > 0):
        return found
    if found.ndim <= 1:
        raise ValueError("sigma must be positive.")
    return xp.where(found > 0, found, xp.nan)


def _default_start(f: Any, limits: tuple[Any, Any]) -> Any:
    sides = zip(limits, (-np.inf, np.inf))
    return start_within(f, *(np.asarray(far if one is None else one, float) for one, far in sides))
