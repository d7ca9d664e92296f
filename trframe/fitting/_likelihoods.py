"""The arguments of `profile_intervals`, as a likelihood of the flat vector."""

from contextvars import copy_context
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import OptimizeWarning
from scipy.special import chdtr

from .._numerics.derivatives.automatic import LIBRARIES, differentiator
from .._numerics.derivatives.differences import SCHEMES
from .._numerics.linalg.matrices import dense
from .._numerics.profiles.likelihood import Likelihood
from .._structured import functions
from .._structured.bounds import flat_bounds
from .._structured.objective import flat_objective
from .._structured.recognition import structure_of
from .._structured.structure import Structure
from ..api._constraints import as_records, parse_bounds, tightest_box
from ..api._functions import bind
from ..core import Array
from ..core._names import unknown, warn_caller
from ..sets import Box
from ._least_squares import parse_limits
from ._structured import host_start
from ._summary import CurveFit

_IMPLAUSIBLE = 1e-6  # the probability of a χ² that belies the weights
_MISWEIGHTED = 2.0  # and the factor between its reduced value and 1


class Posed(NamedTuple):
    likelihood: Likelihood
    x: Array
    structure: Structure
    names: list[str]
    constraints: Any
    has_rows: bool
    """Whether there are constraints other than bounds."""
    dof: int | None
    """The degrees of freedom of an estimated variance, by which the likelihood is divided."""


def posed(
    nll: Any, result: Any, args: Any, jac: Any, bounds: Any, constraints: Any, is_absolute: Any
) -> Posed:
    if isinstance(result, CurveFit) and nll == result._problem.f:
        if bounds is not None or constraints or jac is not None or args != ():
            raise ValueError("With its model, a fit brings its own jac, bounds and constraints.")
        return _of_curve_fit(result, is_absolute)
    structure, x = _solution(result)
    is_fit = isinstance(result, tuple) or "cost" in result
    bounds = flat_bounds(structure, bounds, takes_pairs=not is_fit)
    is_pair = is_fit and not (hasattr(bounds, "__len__") and len(bounds) != 2)
    constraints = functions.flat_constraints(structure, constraints)
    box, has_rows = _box(parse_limits(bounds) if is_pair else bounds, constraints, x, structure)
    _warn_of_forgotten_limits(result, bounds, constraints)
    if isinstance(jac, str) and jac not in (*SCHEMES, *LIBRARIES):
        raise unknown("jac", jac, (*SCHEMES, *LIBRARIES))
    args = tuple(args) if is_fit and isinstance(args, list) else args
    nll, jac = bind(nll, args, "nll"), bind(jac, args, "jac") if callable(jac) else jac
    first = None if jac is True else _first_values(structure, nll, jac, x)
    dof = None
    if first is None or first.size == 1:
        likelihood = _counted(*_of_value(structure, nll, jac, bounds), box)
        value = (
            likelihood.value(x) if first is None else _number(functions.real_value(first, x, "nll"))
        )
        likelihood.known[x.tobytes()], likelihood.nfev = value, 1
    elif not is_fit:
        raise ValueError(f"nll must return one number, not {first.size}.")
    else:
        splits = np.iscomplexobj(first)
        residuals: Any = partial(functions.values, structure, nll, splits)
        jac = functions.adapted(functions.jacobian, structure, jac, splits)
        if jac in LIBRARIES:
            residuals, jac = differentiator(jac).jacobian(residuals, x)
        spare = result.summary().dof if hasattr(result, "summary") else first.size - len(x)
        likelihood, dof = _of_residuals(residuals, jac, x, box, spare, is_absolute)
        likelihood.nfev += 1
    return Posed(likelihood, x, structure, structure.names(), constraints, has_rows, dof)


def _of_curve_fit(result: CurveFit, is_absolute: Any) -> Posed:
    fit = result._problem
    structure, x = fit.structure or Structure(fit.x, "p0"), fit.x.copy()
    box, has_rows = _box(parse_limits(fit.bounds), fit.constraints, x, structure)
    is_absolute = bool(fit.absolute_sigma if is_absolute is None else is_absolute)
    spare = result.summary().dof
    likelihood, dof = _of_residuals(fit.residuals, fit.jac, x, box, spare, is_absolute)
    return Posed(likelihood, x, structure, fit.names(), fit.constraints, has_rows, dof)


def _counted(value: Any, gradient: Any, box: tuple[Array, Array]) -> Likelihood:
    """The functions run with the caller's settings for NumPy's warnings."""
    run = copy_context().run
    return Likelihood(partial(run, value), gradient and partial(run, gradient), box)


def _solution(result: Any) -> tuple[Structure, Array]:
    if isinstance(result, tuple) and len(result) > 1:
        x = result[0]
    elif not (isinstance(result, dict) and "x" in result):
        raise TypeError(f"result must come from minimize or from a fit, not {result!r:.60}.")
    elif not result.get("success"):
        raise ValueError(f"result has no success, so it has no intervals. {result.get('message')}")
    else:
        x = result["x"]
    structure = (hasattr(x, "_fields") and Structure(x)) or structure_of(x)
    structure = structure or Structure(x if hasattr(x, "shape") and x.ndim == 1 else np.ravel(x))
    return structure, host_start(structure)


def _box(bounds: Any, constraints: Any, x: Array, structure: Structure) -> tuple[Any, bool]:
    items = as_records(constraints, len(x))
    lower, upper = tightest_box([*items, parse_bounds(bounds, len(x))], len(x))
    for i in np.flatnonzero(~np.isclose(x, x.clip(lower, upper), 1e-6, 0))[:1].tolist():
        raise ValueError(f"The result's {structure.name_of(i)} = {x[i]} is outside the bounds.")
    x[:] = x.clip(lower, upper)
    return (lower, upper), any(not isinstance(item, Box) for item in items)


def _warn_of_forgotten_limits(result: Any, bounds: Any, constraints: Any) -> None:
    """A result has an array of multipliers for each constraint, and one for its bounds."""
    if isinstance(result, CurveFit):
        fit = result._problem
        had = (parse_limits(fit.bounds) is not None) + len(as_records(fit.constraints, len(fit.x)))
    else:
        had = len(getattr(result, "v", None) or ())
    if had > len(constraints or ()) + (bounds is not None):
        warn_caller(
            "The result was found under bounds or constraints that profile_intervals was not "
            "given. The intervals ignore them.",
            OptimizeWarning,
        )


def _first_values(structure: Structure, nll: Any, jac: Any, x: Array) -> Array:
    values: Any = partial(functions.values, structure, nll, False)
    if isinstance(jac, str) and jac in LIBRARIES:
        values = differentiator(jac).jacobian(values, x)[0]
    return np.asanyarray(values(x.copy()))


def _of_value(structure: Structure, nll: Any, jac: Any, bounds: Any) -> tuple[Any, Any]:
    if jac in LIBRARIES:
        both = differentiator(jac).objective(partial(functions.scalar, structure, nll))[0]
        return _from_both(both)
    flat = flat_objective(structure, nll, None if jac in SCHEMES else jac, None, None, bounds)
    if jac is True:
        return _from_both(flat["fun"])
    return lambda x: _number(flat["fun"](x)), flat["jac"] if callable(jac) else None


def _from_both(both: Any) -> tuple[Any, Any]:
    last: dict[bytes, Any] = {}

    def pair(x: Array) -> Any:
        if (key := x.tobytes()) not in last:
            last.clear()
            last[key] = both(x)
        return last[key]

    return lambda x: _number(pair(x)[0]), lambda x: np.array(pair(x)[1], float)


def _number(value: Any) -> float:
    return float(np.asarray(value).item())


def _of_residuals(
    residuals: Any, jac: Any, x: Array, box: Any, spare: int, is_absolute: bool | None
) -> tuple[Likelihood, int | None]:
    def values(x: Array) -> Array:
        return np.ma.filled(residuals(x), 0.0).astype(float)

    chi2 = float((r := values(x.copy())) @ r)
    if is_absolute is None and spare > 0:
        is_off = not 1 / _MISWEIGHTED < chi2 / spare < _MISWEIGHTED
        if is_off and not _IMPLAUSIBLE < chdtr(spare, chi2) < 1 - _IMPLAUSIBLE:
            warn_caller(
                f"The reduced χ² is {chi2 / spare:.3g}, but the intervals take the residuals to "
                "have unit variance. Divide them by their σ, or pass absolute_sigma=False.",
                OptimizeWarning,
            )
    is_estimated = is_absolute is not None and not is_absolute
    if is_estimated and not (spare > 0 and chi2 > 0):
        raise ValueError("The fit leaves no residuals to estimate their variance from.")
    variance = chi2 / spare if is_estimated else 1.0

    def value(x: Array) -> float:
        return float((r := values(x)) @ r) / (2 * variance)

    def gradient(x: Array) -> Array:
        r = values(x.copy())
        return r @ np.reshape(dense(jac(x)), (len(r), -1)) / variance

    likelihood = _counted(value, gradient if callable(jac) else None, box)
    likelihood.known[x.tobytes()], likelihood.nfev = chi2 / (2 * variance), 1
    return likelihood, spare if is_estimated else None
