"""`compat.minimize`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import OptimizeResult, OptimizeWarning
from scipy.optimize import minimize as scipy_minimize

from ..api._hints import BoundsLike, ConstraintsLike, FirstDerivative, Function, SecondDerivative
from ..api._minimize import Arguments, solve
from ..api._scipy import translate
from ..core import Options
from ..core._names import unknown, warn_caller
from ..selection._choices import Choices
from ..selection._defaults import lbfgs_for
from ._dialects import DERIVATIVE_FREE, DIALECTS, Dialect
from ._fields import as_scipy
from ._rules import Rules

_PASSED_ON = ("maxiter", "return_all", "eps", "finite_diff_rel_step", "workers")
_PARTS = ("maxcor", "initial_trust_radius", "initial_tr_radius")
_OUR_OWN = ("max_time", "ctol")
_KINDS = {"hess": "Hessian information (hess)", "hessp": "Hessian-vector products (hessp)"}


def minimize(
    fun: Function,
    x0: ArrayLike,
    args: Any = (),
    method: str | Function | None = None,
    jac: FirstDerivative = None,
    hess: SecondDerivative = None,
    hessp: Function | None = None,
    bounds: BoundsLike = None,
    constraints: ConstraintsLike = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> OptimizeResult:
    """A replacement for `scipy.optimize.minimize` that keeps the named method's conventions.

    trframe computes the steps, but `status`, `success`, the fields, the default limits and the
    stopping rules are those of SciPy's method. So `success` may rest on a small change of f alone.
    Use this function behind a library that reads SciPy's results.

    Args:
        fun: The objective, `fun(x, *args)`.
        x0: The start.
        args: Extra arguments for `fun` and its derivatives.
        method: One of SciPy's method names, or a custom method. None chooses as SciPy does.
        jac: The gradient, as in SciPy.
        hess: The Hessian, as in SciPy.
        hessp: The product with the Hessian, as in SciPy.
        bounds: The bounds. A method that cannot take them warns, as in SciPy.
        constraints: The constraints. A method that cannot take them warns, as in SciPy.
        tol: Sets the tolerances of the named method.
        callback: Called after each iteration, as the named method calls it.
        options: The options of the named method, and trframe's `max_time` and `ctol`.

    Returns:
        An `OptimizeResult` with two more fields. `certified` says whether the point passes
        trframe's own test, at the method's `gtol` if it has one. `solver` holds the components that
        ran. It is "scipy" for a custom or derivative-free method, which SciPy runs and nothing
        certifies.

    Raises:
        ValueError: If the method is unknown, or lacks a derivative that it needs.

    Examples:
        SciPy's rule accepts any start if the objective is tiny. `certified` does not:

        >>> from scipy.optimize import rosen
        >>> from trframe import compat
        >>> result = compat.minimize(lambda x: 1e-9 * rosen(x), [0, 0], method="L-BFGS-B")
        >>> result.success, result.certified
        (True, False)

    See Also:
        `trframe.minimize`, whose `success` is always trframe's own test.
    """
    given = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    if method is None:
        method = "SLSQP" if constraints else "BFGS" if bounds is None else "L-BFGS-B"
    if callable(method) or str(method).lower() in DERIVATIVE_FREE:
        more = {"method": method, "tol": tol, "callback": callback, "options": options}
        found = scipy_minimize(**given._asdict(), **more)
        if isinstance(method, Choices):
            found.certified = found.success
        elif isinstance(found, dict):
            found.update(certified=False, solver="scipy")
        return found
    if not (dialect := DIALECTS.get(str(method).lower())):
        raise unknown("solver", method, [*DIALECTS, *DERIVATIVE_FREE])
    if np.ndim(x0) > 1:
        raise ValueError(f"'x0' must only have one dimension, not the shape {np.shape(x0)}.")
    given = _accepted(dialect, given)
    chosen, is_default = _chosen(dialect, dict(options or {}), tol, np.size(x0))
    solver = translate(dialect.name, {k: chosen[k] for k in _PARTS if k in chosen}).solver
    if "bounds" in dialect.takes and "constraints" not in dialect.takes and "maxcor" not in chosen:
        solver = replace(solver, model=lbfgs_for(np.size(x0)))  # its callers expect no dense BFGS
    watchers: list[Rules] = []

    def watch(*run: Any) -> Rules:
        watchers.append(Rules(dialect, chosen, callback, *run))
        return watchers[0]

    settings = _settings(dialect, chosen, is_default, np.size(x0))
    result = solve(given, solver, settings, watch, is_simulation=True)
    found = as_scipy(result, watchers.pop())
    if chosen.get("verbose") or (chosen.get("disp") and chosen.get("iprint", 1) > 0):
        print(f"{found.message} f = {found.fun:.10g}; nit {found.nit}, nfev {found.nfev}.")
        if not (found.success or "bounds" in dialect.takes):
            warn_caller(found.message, RuntimeWarning if dialect.norm == 2 else OptimizeWarning)
    return found


def _accepted(dialect: Dialect, given: Arguments) -> Arguments:
    """SciPy drops what a method cannot use, with a warning."""
    name, jac = dialect.name, given.jac
    for group in dialect.needs:
        if all(getattr(given, key) is None or getattr(given, key) is False for key in group):
            what = "Jacobian" if "jac" in group else "Hessian"
            raise ValueError(f"The {what} is required for {name}: give {' or '.join(group)}.")
    for key in ("hess", "hessp", "bounds", "constraints"):
        value = getattr(given, key)
        is_empty = value is None or (isinstance(value, list | tuple) and not value)
        if not (is_empty or key in dialect.takes.split()):
            lack = f"does not use {_KINDS[key]}" if key in _KINDS else f"cannot handle {key}"
            warn_caller(f"Method {name} {lack}. trframe.minimize can.", RuntimeWarning)
            given = given._replace(**{key: None})
    return given._replace(jac=jac if callable(jac) or isinstance(jac, str) else bool(jac))


def _chosen(
    dialect: Dialect, options: dict[str, Any], tol: float | None, n: int
) -> tuple[dict[str, Any], bool]:
    """The options with SciPy's defaults, and whether `gtol` is one of those."""
    known = {*dialect.tolerances, *dialect.limits, *dialect.options.split(), *_OUR_OWN}
    if strange := [key for key in options if key not in {*known, "disp", "workers"}]:
        warn_caller(f"Unknown solver options: {', '.join(map(str, strange))}", OptimizeWarning)
    chosen = {} if tol is None else dict.fromkeys(dialect.tolerances, tol)
    for key, value in options.items():  # TNC marks a default by a negative number
        if not (value is None or key in strange or (key in dialect.tolerances and value < 0)):
            chosen[key] = max(value, 0) if key in dialect.limits else value
    limits = {key: limit(n) for key, limit in dialect.limits.items()}
    return {**dialect.tolerances, **limits, **chosen}, "gtol" not in chosen


def _settings(dialect: Dialect, chosen: dict[str, Any], is_default: bool, n: int) -> Options:
    """Our own test must not end a run that SciPy's rules would take further."""
    ours = {key: chosen[key] for key in (*_PASSED_ON, *_OUR_OWN) if key in chosen}
    if "gtol" in chosen:
        norm = chosen.get("norm", dialect.norm)
        gtol = chosen["gtol"] / (n ** (1 / norm) if norm > 0 else 1)
    else:
        gtol = min(Options.gtol, chosen.get("xtol", 1.0), math.sqrt(chosen.get("ftol", 1.0)))
    is_verbose = chosen.get("verbose", 0) > 1 or (
        chosen.get("disp") and chosen.get("iprint", 1) > 1
    )
    settings = Options.parse(ours, gtol=gtol, disp=bool(is_verbose))
    return replace(settings, is_unit_free=is_default)
