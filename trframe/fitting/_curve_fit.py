"""`curve_fit`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.optimize import OptimizeWarning

from .._numerics.derivatives.automatic import LIBRARIES
from .._numerics.linalg.matrices import dense
from .._structured.arrays import from_reals, library_of, to_reals
from .._structured.bounds import flat_bounds
from .._structured.functions import check_scheme, jacobian, without_graph
from .._structured.recognition import structure_of
from .._structured.results import flat_callback, restoring_errors
from .._structured.structure import Structure
from ..api._constraints import parse_bounds
from ..api._hints import ConstraintsLike, Function, LowerAndUpper, MethodLike, Variables
from ..api._monitor import callback_style
from ..core import Array
from ..core._extras import optional
from ..core._names import joined, listed, unknown, warn_caller
from ._covariance import Covariance, covariance
from ._easy import easy_fit
from ._least_squares import DEFAULTS, by_library, fit, parse_limits
from ._measurements import parse_data, sigma_of_parts, whitener
from ._structured import flat_fit_options, host_start, restored
from ._summary import CurveFit, scaled, summarise

_OF_LEASTSQ = ("factor", "epsfcn", "diag")  # they steady MINPACK's steps, which set themselves here


class FittedModel(NamedTuple):
    """A fit as a problem in the flat vector, which `profile_intervals` goes on with."""

    f: Callable[..., Any]
    structure: Structure | None
    names: Callable[[], list[str]]
    x: Array
    residuals: Callable[[Array], Array]
    jac: Any
    bounds: Any
    constraints: Any
    absolute_sigma: bool


def curve_fit(
    f: Callable[..., Any],
    xdata: Any,
    ydata: ArrayLike,
    p0: Variables = None,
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
) -> CurveFit:
    """Fit the model `f(xdata, *parameters)` to `ydata`, and estimate the parameters' covariance.

    The arguments are those of `scipy.optimize.curve_fit`, and `constraints` is added.

    Args:
        f: The model, `f(xdata, a, b, ...)`.
        xdata: The first argument of `f`, of any type. An array or a list is converted to doubles.
        ydata: The measurements, or one number for all of them. They may be complex.
        p0: The starting parameters. By default they are all ones, or lie within the bounds. A dict
            is passed to `f` as keywords, and its values may be arrays, or complex.
        sigma: The standard deviation of the measurements, as one number or one for each; or their
            covariance matrix. For complex data it holds for each of the two parts.
        absolute_sigma: Whether `sigma` is taken as given. Otherwise only its relative sizes count,
            and it is scaled to match the residuals.
        check_finite: False lets `xdata` hold values that are not finite.
        bounds: The pair (lower, upper), a `Bounds`, or a dict of such pairs by name. Equal bounds
            fix a parameter.
        method: As for `least_squares`.
        jac: `jac(xdata, *parameters)` returns the model's Jacobian; or a name as for
            `least_squares`.
        full_output: Whether also to return a dict with `nfev` and `fvec`, the message and the
            status.
        nan_policy: `"omit"` leaves out the points that hold a NaN. Otherwise a NaN is an error.
        constraints: Constraints on the vector of parameters, as for `minimize`.
        **kwargs: Other arguments of `least_squares`. `maxfev` stands for `max_nfev`.

    Returns:
        A tuple of the parameters, in the form of `p0`, and their covariance matrix. Its method
        `summary` gives them as a table. The covariance holds active bounds and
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
    xdata, y, sigma = parse_data(xdata, ydata, sigma, check_finite, nan_policy)
    given = DEFAULTS | kwargs | {"method": method, "constraints": constraints}
    if structure := None if p0 is None else structure_of(p0, "p0"):
        _check_keywords(f, p0)
        start, bounds = host_start(structure), flat_bounds(structure, bounds, takes_pairs=False)
        given |= flat_fit_options(structure, given)
    else:
        bounds = _by_signature(f, p0, bounds) if isinstance(bounds, Mapping) else bounds
        start = _start(f, bounds) if p0 is None else np.atleast_1d(p0)
    misses, slopes, m = _residuals(f, jac, structure, (xdata, y, sigma), start, bounds)
    names = structure.names if structure else partial(parameter_names, f, len(start))
    is_plain = not (kwargs or method or constraints or isinstance(slopes, str))
    if found := is_plain and parse_limits(bounds) is None and easy_fit(misses, slopes, start, m):
        none = np.zeros(n := len(start), bool)
        unscaled, sides, is_fixed = Covariance(found.covariance, none, n), none, none
    else:
        given |= {"bounds": bounds, "jac": slopes}
        found, residuals = _solved(misses, start, structure, given)
        with np.errstate(all="ignore"):
            unscaled = covariance(residuals, found)
        sides, is_fixed = found.active_mask, residuals.box[0] == residuals.box[1]
    _warn_of_gaps(unscaled, names, has_spare=absolute_sigma or m > unscaled.rank)
    facts, x = (unscaled, found.cost, m, not absolute_sigma), found.x.copy()
    more = {"nfev": found.nfev, "fvec": found.fun}, found.message, found.status
    more[0].update({"fvec": from_reals(found.fun)} if y.dtype.kind == "c" else {})
    best = structure.solution(x) if structure else found.x
    answer = CurveFit((best, scaled(*facts), *(more if full_output else ())))
    answer._summarise = lambda: summarise(names(), x, sides, is_fixed, *facts)
    answer._is_named = bool(structure)
    where = bounds, given["constraints"]
    answer._problem = FittedModel(f, structure, names, x, misses, slopes, *where, absolute_sigma)
    return answer


def _residuals(
    f: Any, jac: Any, structure: Structure | None, data: Any, start: Array, bounds: Any
) -> tuple[Callable[[Array], Array], Any, int]:
    """Return the real, weighted residuals of the flat vector, their `jac`, and their number."""
    (xdata, y, sigma), library = data, jac if isinstance(jac, str) and jac in LIBRARIES else ""
    first: Any = np.array(start, float) if y.ndim == 0 else None
    if library == "torch" or (structure and library_of(structure.like) == "torch"):
        tensor = optional("torch", "jac='torch'").tensor
        xdata = tensor(xdata) if isinstance(xdata, np.ndarray) else xdata
        first = tensor(first) if library and first is not None else first
    apply = _applied if structure else _spread
    model: Any = partial(apply, f, xdata)
    model = partial(_on_flat, structure, model) if structure else model
    if first is not None:  # one number stands for all, as the 0 beside a function of residuals does
        y = np.full(tuple(np.shape(model(first))), y)
    splits = y.dtype.kind == "c"
    check_scheme(jac, splits or bool(structure and structure.has_complex))
    if callable(jac):
        jac = partial(apply, jac, xdata)
        if structure or splits:
            jac = partial(jacobian, structure or Structure(start), jac, splits)
    if splits:
        model, sigma = partial(_in_parts, model, y), sigma_of_parts(sigma, y.size)
        y = to_reals(y.ravel())
    whiten = whitener(sigma, y.size)
    if library:
        shaped = partial(_broadcast, model, y)
        model, jac = by_library(library, "f", shaped, np.array(start, float), bounds)
        y = y.ravel()
    if callable(jac):
        jac = partial(_whitened_jacobian, jac, whiten)
    return partial(_misses, model, y, whiten), jac, y.size


def _solved(misses: Any, start: Array, structure: Structure | None, given: Any) -> Any:
    if not structure:
        found, residuals = fit(misses, start, ("f", "p0"), **given)
    else:
        callback, amend = given["callback"], partial(restored, structure, False)
        given["callback"] = flat_callback(structure, callback, callback_style(callback), amend)
        with restoring_errors(structure):
            found, residuals = fit(misses, start, ("f", "p0"), structure.renamed, **given)
        found = found if found.success else amend(found)
    if not found.success:
        error = RuntimeError(f"Optimal parameters not found: {found.message}")
        error.trframe_result = found  # type: ignore[attr-defined]
        raise error
    return found, residuals


def _warn_of_gaps(unscaled: Covariance, names: Callable[[], list[str]], has_spare: bool) -> None:
    if unscaled.undetermined.any():
        found = [name for name, is_open in zip(names(), unscaled.undetermined) if is_open]
        warn_caller(
            f"The data cannot determine the {listed('parameter', found)}, so the covariance has "
            "infinite entries.",
            OptimizeWarning,
        )
    if not has_spare:
        warn_caller("No data is left over to estimate the covariance from.", OptimizeWarning)


def _spread(function: Callable[..., Any], xdata: Any, p: Any) -> Any:
    return function(xdata, *p)


def _applied(function: Callable[..., Any], xdata: Any, p: Any) -> Any:
    """A dict goes by keywords, and a sequence by position. A module or a pytree is one argument."""
    if isinstance(p, Mapping):
        return function(xdata, **p)
    is_sequence = isinstance(p, list | tuple) or bool(getattr(p, "shape", ()))
    return function(xdata, *p) if is_sequence else function(xdata, p)


def _on_flat(structure: Structure, model: Callable[..., Any], p: Any) -> Any:
    return without_graph(p, structure.call(model, p))


def _in_parts(model: Callable[..., Any], y: Array, p: Any) -> Any:
    return to_reals(_broadcast(model, y, p).reshape(-1))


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


def parameter_names(f: Callable[..., Any], n: int | None = None) -> list[str]:
    """Return the parameters' names from the signature, and made-up ones for the rest of n."""
    try:
        parameters = list(inspect.signature(f).parameters.values())
    except (TypeError, ValueError):
        parameters = []
    names = [p.name for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD][1:]
    return names if n is None else [*names, *(f"p[{i}]" for i in range(len(names), n))][:n]


def _check_keywords(f: Callable[..., Any], p0: Any) -> None:
    try:
        parameters = list(inspect.signature(f).parameters.values())[1:]
    except (TypeError, ValueError):
        return
    if not isinstance(p0, Mapping) or any(p.kind is p.VAR_KEYWORD for p in parameters):
        return
    known = {p.name: p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}
    for key in p0.keys() - known.keys():
        raise unknown("name in p0:", key, known, f"f takes {joined(list(known)) or 'no keyword'}.")
    if lacking := [k for k, p in known.items() if k not in p0 and p.default is p.empty]:
        raise ValueError(f"p0 lacks the {listed('parameter', lacking)} of f.")


def _by_signature(f: Callable[..., Any], p0: Any, bounds: Any) -> Any:
    """Return the bounds of a vector of parameters, from a dict by the names of f's arguments."""
    names = parameter_names(f, None if p0 is None else np.size(p0))
    return flat_bounds(Structure(dict.fromkeys(names, 0.0), "p0"), bounds, takes_pairs=False)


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
