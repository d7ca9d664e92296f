"""`least_squares`."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning

from .._numerics.derivatives.automatic import LIBRARIES, differentiator, has_second_derivatives
from .._numerics.derivatives.differences import SCHEMES, Differences
from .._numerics.derivatives.given import mapper, pattern, steps
from .._structured.recognition import NoNames
from .._structured.results import flat_callback
from .._structured.structure import Structure
from ..api._constraints import parse_bounds, tightest_box
from ..api._functions import bind, start_vector
from ..api._hints import ConstraintsLike, Function, LowerAndUpper, MatrixLike, MethodLike, Variables
from ..api._layout import Layout
from ..api._minimize import Arguments, solve
from ..api._monitor import Monitor, callback_style
from ..api._scipy import translate
from ..backends import NumpyBackend
from ..core import Array, Options, Point, Run
from ..core._names import listed, unknown, warn_caller
from ..core._result import LIMITS, Result, Status
from ..core.termination._residual_criteria import Tolerances
from ..selection._traits import SMALL
from ..sets import Box
from ._covariance import held_by_bounds, linearisation
from ._losses import parse_loss
from ._optimality import COST, GRADIENT, STEP, FitTest
from ._residuals import Residuals
from ._structured import flat_fit_options, flat_residuals, in_any_form, restored
from ._summary import FitResult

_SCIPYS = ("trf", "dogbox", "lm")
_EVALUATIONS = 1000  # for each parameter; ten times SciPy's, since more digits are asked for
_DENSE_ENTRIES = 1e6  # of J, up to which the active constraints are kept for the summary
_OPTIONS = ("ctol", "maxiter", "max_time", "history")
MESSAGES = {
    GRADIENT: "Solved: the residuals are orthogonal to each column of the Jacobian, to gtol.",
    COST: "Solved: a full Gauss-Newton step would lower the cost by a fraction below ftol.",
    STEP: "Solved: a full Gauss-Newton step is below xtol, or would gain only round-off.",
}
_ON_A_KINK = (
    "The minimum lies on a kink of the residuals, in the {}. The cost rises on both sides, but the "
    "Jacobian and the covariance are only approximate there."
)
_ADVICE: dict[int, str] = {
    Status.MAX_ITERATIONS: "Raise the option maxiter.",
    Status.TIME_LIMIT: "Raise the option max_time.",
}


def least_squares(
    fun: Function,
    x0: Variables,
    jac: Function | str | None = None,
    bounds: LowerAndUpper = (-np.inf, np.inf),
    method: MethodLike = "auto",
    ftol: float | None = 1e-8,
    xtol: float | None = 1e-8,
    gtol: float | None = 1e-8,
    x_scale: ArrayLike | str | None = None,
    loss: str | Function = "linear",
    f_scale: float = 1.0,
    diff_step: ArrayLike | None = None,
    tr_solver: str | None = None,
    tr_options: Mapping[str, Any] | None = None,
    jac_sparsity: MatrixLike | None = None,
    max_nfev: int | None = None,
    verbose: int = 0,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    callback: Function | None = None,
    workers: int | Function | None = None,
    *,
    constraints: ConstraintsLike = (),
    options: Mapping[str, Any] | None = None,
) -> FitResult:
    """Minimise the cost ½ Σ ρ(rᵢ(x)²), for residuals r and a loss ρ.

    The arguments are those of `scipy.optimize.least_squares`, and `constraints` is added. The
    tolerances apply to the full Gauss–Newton step from the returned point, and not to the last step
    taken, so a run that has only slowed down is not reported as a success.

    Args:
        fun: `fun(x, *args, **kwargs)` returns the vector of residuals. Masked entries count as 0.
            A complex residual counts as two, its real and its imaginary part.
        x0: The start, in any form that `minimize` takes. It is moved onto the bounds and linear
            constraints if it violates them.
        jac: The Jacobian J. A function that returns a dense or sparse matrix or a `LinearOperator`;
            `"jax"` or `"torch"`; or `None`, `"2-point"`, `"3-point"` or `"cs"` for differences.
        bounds: The pair (lower, upper), a `Bounds`, or a dict of pairs by the names in `x0`.
        method: A preset's name or a `Solver`. SciPy's `"trf"`, `"dogbox"` and `"lm"` mean `"auto"`.
        ftol: The fit succeeds if the full Gauss–Newton step would lower the cost by less than this
            fraction of it, and would hardly move the parameters.
        xtol: The fit succeeds if that step would move each parameter by less than this fraction.
        gtol: The fit succeeds if the cost has stopped falling, and the cosine between r and each
            column of J is below this.
        x_scale: The typical size of each parameter. By default it follows from the columns of J.
        loss: `"linear"`, `"soft_l1"`, `"huber"`, `"cauchy"`, `"arctan"`, or a function of z that
            returns ρ(z) and its first two derivatives.
        f_scale: The size of a residual above which a robust loss treats it as an outlier.
        diff_step: The first relative step of finite differences.
        tr_solver: Accepted for compatibility. The form of the Jacobian decides how steps are
            solved.
        tr_options: Accepted for compatibility, and ignored.
        jac_sparsity: The pattern of J. Differences then take few evaluations, and J is kept sparse.
        max_nfev: The limit on evaluations, not counting those for differences. By default 1000n.
        verbose: 1 prints how the run ended, and 2 prints the progress too.
        args: Extra arguments for `fun` and `jac`.
        kwargs: Extra keyword arguments for `fun` and `jac`.
        callback: As for `minimize`. Its state has `cost`, and the residuals as `fun`.
        workers: A number of processes, or a function like `map`, for the finite differences.
        constraints: Linear or nonlinear constraints or convex sets, as for `minimize`.
        options: `ctol`, `maxiter`, `max_time` and `history`, as for `minimize`.

    Returns:
        An `OptimizeResult` with SciPy's fields: `x`, `cost`, the residuals `fun`, `jac`, `grad`,
        `optimality`, `active_mask`, `nfev`, `njev`, `success`, `message` and `status`. The status
        is 1, 2 or 3 for a success by `gtol`, `ftol` or `xtol`; 0 at a limit; −2 after a callback's
        stop or Ctrl-C; and −1 for any other ending. `criterion` is "fit" after a success, and
        otherwise None. `nit`, `v`, `constr_violation`, `solver` and `rule` are as in `minimize`.
        Its method `summary` gives the standard errors.

    Raises:
        ValueError: If an argument has the wrong shape or value, or an option is unknown.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> t, y = np.arange(4), [8, 4, 2, 1]
        >>> result = trframe.least_squares(lambda p: p[0] * p[1] ** t - y, [1, 1], bounds=(0, 10))
        >>> result.success, result.x.round(6)
        (True, array([8. , 0.5]))

    See Also:
        `curve_fit`, which also gives the covariance, and `root` for residuals that must be zero.

    References:
        Moré (1978), *The Levenberg–Marquardt algorithm: implementation and theory*.
    """
    given = locals().copy()
    return in_any_form(x0, lambda: fit(**given)[0], partial(_structured_fit, given))


DEFAULTS = {
    name: parameter.default
    for name, parameter in list(inspect.signature(least_squares).parameters.items())[2:]
}


def _structured_fit(given: dict[str, Any], structure: Structure, splits: bool) -> FitResult:
    keywords = given["kwargs"] or {}
    filled = {
        key: partial(given[key], **keywords) for key in ("fun", "jac") if callable(given[key])
    }
    flat = flat_residuals(structure, splits, given | filled) | flat_fit_options(structure, given)
    amend, callback = partial(restored, structure, splits), given["callback"]
    flat["callback"] = flat_callback(structure, callback, callback_style(callback), amend)
    flat["kwargs"] = None
    found = fit(**given | flat, renamed=structure.renamed)[0]
    found.__dict__.update({} if structure.is_vector else {"_names": structure.names()})
    return amend(found)


def fit(
    fun: Any,
    x0: Any,
    names: tuple[str, str] = ("fun", "x0"),
    renamed: Callable[[str], str] = str,
    **given: Any,
) -> tuple[FitResult, Residuals]:
    """`given` has all other arguments of `least_squares`. `names` are those of the first two."""
    x = start_vector(NumpyBackend(), x0, names[1])
    box, method = parse_limits(given["bounds"]), given["method"]
    solver = translate("auto" if method in _SCIPYS else method, None, _SCIPYS).solver
    for key in (options := given["options"] or {}).keys() - set(_OPTIONS):
        raise unknown("option", key, _OPTIONS)
    limit = _EVALUATIONS * len(x) if given["max_nfev"] is None else given["max_nfev"]
    settings = Options.parse(options, maxfev=limit, disp=given["verbose"] > 1)
    tolerances = Tolerances(*(tolerance(key, given[key]) for key in Tolerances._fields))
    fun, jac = residual_functions(fun, x, given)
    loss, scales = parse_loss(given["loss"], given["f_scale"]), _scales(given["x_scale"], len(x))
    with mapper(given["workers"], fun) as each:
        residuals = Residuals(fun, jac, loss, scales, each)
        residuals.names, residuals.max_nfev = names, settings.maxfev
        problem = Arguments(residuals.cost, x, (), residuals, residuals.hessian)
        problem = problem._replace(bounds=box, constraints=given["constraints"])
        watch = partial(FitMonitor, residuals, given["callback"])
        test = partial(FitTest, residuals, tolerances)
        unlimited = replace(settings, maxfev=np.inf)  # the residuals count their own calls
        result = solve(problem, solver, unlimited, watch, test, kind="fit", _residuals=residuals)
        residuals.max_nfev, residuals.status = np.inf, result.status
        with np.errstate(all="ignore"):
            found = _as_scipy(result, residuals)
            has_rows = len(result.v) > (box is not None)
            is_small = len(x) <= SMALL and len(x) * residuals.m <= _DENSE_ENTRIES
            if found.success and (is_small or not has_rows):
                at = linearisation(residuals, found.x, found.active_mask, has_rows)
                found.__dict__["_linearisation"] = at
    if "kinks" in result:
        found.message = renamed(_ON_A_KINK.format(listed("parameter", result.kinks)))
        warn_caller(found.message, OptimizeWarning)
    if given["verbose"]:
        print(f"{found.message} Cost {found.cost:.10g}; nfev {found.nfev}, njev {found.njev}.")
    return found, residuals


def parse_limits(bounds: Any) -> Any:
    """None if there are none."""
    if bounds is None or isinstance(bounds, Bounds | Box):
        return bounds
    if isinstance(bounds, dict):
        raise NoNames
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must be the pair (lower, upper), or a Bounds.")
    if all(type(limit) is float for limit in bounds) and tuple(bounds) == (-np.inf, np.inf):
        return None
    return Box(*bounds)


def tolerance(name: str, value: Any) -> float:
    if not (value is None or (np.ndim(value) == 0 and value >= 0)):
        raise ValueError(f"{name} must be a number that is not negative, or None, not {value!r}.")
    return float(value or 0.0)


def residual_functions(fun: Any, x: Array, given: dict[str, Any]) -> tuple[Any, Any]:
    """`fun` and `jac` of x alone, as `Residuals` takes them."""

    def whole(function: Any, name: str) -> Any:
        if callable(function) and given["kwargs"]:
            function = partial(function, **given["kwargs"])
        args = given["args"]
        return bind(function, tuple(args) if isinstance(args, list) else args, name)

    fun, jac = whole(fun, "fun"), "2-point" if given["jac"] is None else given["jac"]
    if not isinstance(jac, str):
        return fun, whole(jac, "jac")
    if jac in LIBRARIES:
        return by_library(jac, "fun", fun, x, given["bounds"])
    if jac not in SCHEMES:
        raise unknown("jac", jac, (*SCHEMES, *LIBRARIES))
    step, sparsity = steps(given["diff_step"], len(x), "diff_step"), pattern(given["jac_sparsity"])
    return fun, partial(Differences, jac, relative_step=step, sparsity=sparsity)


def by_library(library: str, name: str, fun: Any, x: Array, bounds: Any) -> tuple[Any, Any]:
    """Return the values and the Jacobian of a function in JAX or PyTorch, once it is confirmed."""
    box = parse_bounds(parse_limits(bounds), len(x))
    has_second_derivatives(library, name, fun, x, partial(tightest_box, [box], len(x)))
    return differentiator(library).jacobian(fun, x)


def _scales(x_scale: Any, n: int) -> Array | None:
    if x_scale is None or (isinstance(x_scale, str) and x_scale == "jac"):
        return None
    sizes = steps(x_scale, n, "x_scale")
    if sizes is None or not np.all(np.asarray(x_scale) > 0):
        raise ValueError("x_scale must be 'jac', or positive.")
    return 1 / sizes


class FitMonitor(Monitor):
    def __init__(self, residuals: Residuals, *others: Any) -> None:
        super().__init__(*others)
        self.residuals = residuals

    def follow(self, run: Run, layout: Layout) -> None:
        super().follow(run, layout)
        self.residuals.run = run

    def state(self, nit: int, point: Point, radius: float) -> Any:
        state = OptimizeResult(super().state(nit, point, radius))
        residuals = self.residuals.values(point.x).copy()
        state.update(cost=point.value, fun=residuals, nfev=self.residuals.nfev)
        return state

    def finish(self, result: Result) -> Result:
        self.disp = False  # its statuses are not those of a fit
        return super().finish(result)


def limit_message(result: Result, for_evaluations: str) -> str:
    """Return the driver's message, with advice that names the caller's own options."""
    return f"{result._ending.cause} {_ADVICE.get(result.status, for_evaluations)}"


def _as_scipy(result: Result, residuals: Residuals) -> FitResult:
    x, status = result.x, result.status
    if result.success:
        status, message = result.scipy_status, MESSAGES[result.scipy_status]
    elif status in LIMITS:
        status, message = 0, limit_message(result, "Raise max_nfev.")
    elif status in (Status.CALLBACK_STOP, Status.INTERRUPTED):
        status, message = -2, result._ending.cause
    else:
        status, message = -1, result.message
    found = FitResult(message=message, success=result.success, status=status, x=x)
    found.__dict__["_x"] = x.copy()
    if residuals.njev:
        found.update(fun=residuals.values(x), jac=residuals.reported_jacobian(x))
        found.update(active_mask=held_by_bounds(residuals, residuals.at(x)))
    found.update(cost=result.fun, grad=result.jac, nfev=residuals.nfev, njev=residuals.njev)
    found.nfail = residuals.not_finite
    kept = ("criterion", "optimality", "nit", "v", "constr_violation", "solver", "rule", "history")
    found.update({key: result[key] for key in kept if key in result})
    return found
