"""`root`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult

from .._structured.arrays import from_reals
from .._structured.bounds import flat_bounds
from .._structured.structure import Structure
from ..api._functions import bind, start_vector
from ..api._hints import FirstDerivative, Function, LowerAndUpper, MatrixLike, MethodLike, Variables
from ..api._minimize import Arguments, solve
from ..api._scipy import translate
from ..backends import NumpyBackend
from ..core import Array, Options
from ..core._names import unknown
from ..core._result import LIMITS, Result, Status
from ..core.termination._residual_criteria import ROOT_TOLERANCE
from ..selection._choices import Choices
from ._least_squares import FitMonitor, limit_message, parse_limits, residual_functions, tolerance
from ._residuals import ComplexResiduals, Residuals
from ._root_test import NOT_A_ROOT, RootTest
from ._structured import flat_residuals, in_any_form, restored, with_structure

_FLATTENING = ("hybr", "lm")  # SciPy's methods that give the functions a vector, whatever x0 is
_SCIPYS = (
    *(*_FLATTENING, "broyden1", "broyden2", "anderson", "linearmixing", "diagbroyden"),
    *("excitingmixing", "krylov", "df-sane"),
)
_OPTIONS = ("maxiter", "maxfev", "max_time", "disp", "history")
_IGNORED = """
    xtol ftol gtol fatol xatol tol_norm band eps factor diag nit line_search jac_options M
    eta_strategy sigma_eps sigma_0 fnorm
""".split()  # noqa: SIM905
_ITERATIONS = 1000
_FEW = 20  # unknowns, for which a Jacobian costs no more than one Krylov solve
_DENSE = 3000  # unknowns, up to which a dense Jacobian is affordable
_SOLVED = "Solved: each residual is small compared with the terms of its equation."


def root(
    fun: Function,
    x0: Variables,
    args: Any = (),
    method: MethodLike = "auto",
    jac: FirstDerivative = None,
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
    *,
    bounds: LowerAndUpper | None = None,
    jac_sparsity: MatrixLike | None = None,
) -> OptimizeResult:
    """Solve the system of equations fun(x) = 0.

    The arguments are those of `scipy.optimize.root`, and `bounds` and `jac_sparsity` are added. The
    method takes damped Newton steps. Where they fail, or the system is not square, it minimises the
    norm of the residuals. A minimum that is not a root is not a success, and the message says so.

    Args:
        fun: `fun(x, *args)` returns the residuals, or with `jac=True` the pair (residuals,
            Jacobian).
        x0: The start, in any form that `minimize` takes. It is moved inside the bounds.
        args: Extra arguments for `fun` and `jac`.
        method: A preset's name or a `Solver`. SciPy's `"krylov"` never forms the Jacobian, if
            there are more than 20 unknowns and no bounds or `jac_sparsity`; it takes a
            preconditioner as `options={"jac_options": {"inner_M": ...}}`. SciPy's other names mean
            `"auto"`.
        jac: The Jacobian J. A function that returns a dense or sparse matrix; `True`; `"jax"` or
            `"torch"`; or `None`, `"2-point"`, `"3-point"` or `"cs"` for differences.
        tol: The size that a residual may have, relative to the terms Σⱼ|Jᵢⱼxⱼ| of its equation. The
            default is 1e-10.
        callback: `callback(x, residuals)`, called after each iteration. It may raise
            `StopIteration`.
        options: `maxiter` (1,000), `maxfev`, `max_time`, `disp`, `history` and `col_deriv`. SciPy's
            other options tune its own methods, and are listed in `result.ignored_options`.
        bounds: The pair (lower, upper), a `Bounds`, or a dict of pairs by name. `fun` is called
            only within them.
        jac_sparsity: The pattern of J. Differences then take few evaluations, and J is kept sparse.

    Returns:
        An `OptimizeResult` with `x`, the residuals `fun`, `jac`, `success`, `message`, `nit`,
        `nfev` (all calls of `fun`), `njev`, `solver`, `rule`, and `criterion`, which is "residual"
        after a success. `status` is 1 at a root, 2 at a limit, 4 at a minimum that is not a root, 5
        after any other stall, and −2 after a callback's stop or Ctrl-C.

    Raises:
        ValueError: If an argument has the wrong shape or value, or an option is unknown.

    Examples:
        Bounds choose between two roots. An equation with no root gives no success:

        >>> import trframe
        >>> trframe.root(lambda x: x**2 - 4, [0.5], bounds=(0, 9)).x.round(6)
        array([2.])
        >>> trframe.root(lambda x: x**2 + 1, [3.0]).success
        False

    See Also:
        `least_squares` for residuals that need not be zero.
    """
    given = locals().copy()
    solve_flat, solve_any = lambda: find_root(**given)[0], partial(_structured_root, given)
    if not _is_real_matrix(x0):
        return in_any_form(x0, solve_flat, solve_any)
    # As in SciPy, such a start has its shape or is flattened, by the method's name.
    structure = Structure(np.ravel(x0) if str(method).lower() in _FLATTENING else np.array(x0))
    if _has_matrices((bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds):
        given["bounds"] = flat_bounds(Structure(np.array(x0)), bounds, takes_pairs=False)
    try:
        return solve_flat()
    except ComplexResiduals:
        return with_structure(structure, solve_any)


def _is_real_matrix(x0: Any) -> bool:
    try:
        return np.ndim(x0) > 1 and np.asarray(x0).dtype.kind in "fiub"
    except (TypeError, ValueError, RuntimeError):
        return False


def _has_matrices(bounds: Any) -> bool:
    return isinstance(bounds, list | tuple) and any(np.squeeze(side).ndim > 1 for side in bounds)


def _structured_root(given: dict[str, Any], structure: Structure, splits: bool) -> OptimizeResult:
    options, callback = given["options"], given["callback"]
    if isinstance(options, Mapping) and options.get("col_deriv"):
        raise ValueError("The option col_deriv needs a plain vector x0, and real residuals.")
    flat = flat_residuals(structure, splits, given)
    if callable(callback):
        values = from_reals if splits else np.asarray
        flat["callback"] = lambda x, r: callback(structure.solution(x), values(r))
    return restored(structure, splits, find_root(**given | flat)[0])


def find_root(
    fun: Any,
    x0: Any,
    args: Any = (),
    method: Any = "auto",
    jac: Any = None,
    tol: float | None = None,
    callback: Any = None,
    options: Any = None,
    bounds: Any = None,
    jac_sparsity: Any = None,
) -> tuple[OptimizeResult, Status]:
    """Return the result of `root`, and the driver's own status."""
    is_scipys = isinstance(method, str) and method.lower() in _SCIPYS
    solver = translate("auto" if is_scipys else method, None, _SCIPYS).solver
    shape = np.shape(x0) if np.ndim(x0) > 1 and str(method).lower() not in _FLATTENING else (-1,)
    x = start_vector(NumpyBackend(), np.ravel(x0) if np.ndim(x0) > 1 else x0)
    settings, ignored, is_transposed = _settings(options)
    if is_scipys and str(method).lower() == "krylov" and bounds is None and jac_sparsity is None:
        solver = _krylov(solver, len(x))
    given = {"args": args, "kwargs": None, "diff_step": None, "jac_sparsity": jac_sparsity}
    given["bounds"] = bounds
    given["jac"], fun = _separated(jac, bind(fun, (), "fun"), shape, is_transposed)
    residuals = Residuals(*residual_functions(fun, x, given), loss=None)
    residuals.max_nfev, residuals.counts_differences = settings.maxfev, True
    residuals.preconditioner = ((options or {}).get("jac_options") or {}).get("inner_M")
    problem = Arguments(
        residuals.cost, x, (), residuals, residuals.hessian, None, parse_limits(bounds)
    )
    watch = partial(FitMonitor, residuals, _as_state_callback(callback, shape))
    test = partial(RootTest, residuals, ROOT_TOLERANCE if tol is None else tolerance("tol", tol))
    unlimited = replace(settings, maxfev=np.inf)  # the residuals count their own calls
    result = solve(problem, solver, unlimited, watch, test, kind="root", _residuals=residuals)
    residuals.max_nfev = np.inf
    with np.errstate(all="ignore"):
        found = _as_scipy(result, residuals, shape)
    found.update({"ignored_options": ignored} if ignored else {})
    if settings.disp:
        print(found.message)
    return found, result.status


def _krylov(solver: Choices, n: int) -> Choices:
    """Newton's method with a Jacobian takes over after a stall, if that fits in memory."""
    strategy = {"name": "newton-krylov", "fallback": n <= _DENSE}
    return replace(solver, strategy=strategy) if n > _FEW else solver


def _settings(options: Any) -> tuple[Options, list[str], bool]:
    """Ours; those that are ignored; and whether the Jacobian comes transposed."""
    if not isinstance(options, Mapping | None):
        raise TypeError(f"options must be a dict, not {options!r}.")
    options = dict(options or {})
    is_transposed = bool(options.pop("col_deriv", False))
    for key in options.keys() - {*_OPTIONS, *_IGNORED}:
        raise unknown("option", key, (*_OPTIONS, "col_deriv"))
    ours = {key: value for key, value in options.items() if key in _OPTIONS}
    ours["maxfev"] = ours.get("maxfev") or None  # to SciPy, zero is no limit
    ignored = [key for key in options if key in _IGNORED]
    return Options.parse(ours, maxiter=_ITERATIONS), ignored, is_transposed


def _separated(jac: Any, fun: Any, shape: tuple[int, ...], is_transposed: bool) -> tuple[Any, Any]:
    """`jac` and `fun` as `least_squares` takes them."""
    if not (callable(jac) or jac is None or isinstance(jac, str)):
        fun, jac = ((pair := _Pair(fun)).values, pair.jacobian) if jac else (fun, None)

    def values(x: Any, *args: Any) -> Any:
        r = fun(x.reshape(shape), *args)
        if isinstance(r, list | tuple) and not isinstance(jac, str):
            r = np.asarray(r)
        return r.reshape(-1) if getattr(r, "ndim", 0) > 1 else r

    def jacobian(x: Array, *args: Any) -> Any:
        J = jac(x.reshape(shape), *args)
        return (J.T if hasattr(J, "T") else np.transpose(J)) if is_transposed else J

    return jacobian if callable(jac) else jac, values


class _Pair:
    """A function that returns the residuals and their Jacobian, as two."""

    def __init__(self, both: Callable[..., Any]) -> None:
        self.both, self.key = both, b""

    def values(self, x: Array, *args: Any) -> Any:
        key, answer = x.tobytes(), self.both(x, *args)
        if not (isinstance(answer, list | tuple) and len(answer) == 2):
            raise TypeError("With jac=True, fun must return a pair (residuals, Jacobian).")
        self.key, self.latest = key, answer[1]
        return answer[0]

    def jacobian(self, x: Array, *args: Any) -> Any:
        if x.tobytes() != self.key:
            self.values(x, *args)
        return self.latest


def _as_state_callback(callback: Any, shape: tuple[int, ...]) -> Any:
    if callback is None:
        return None
    callback = bind(callback, (), "callback")
    return lambda intermediate_result: callback(
        intermediate_result.x.reshape(shape), intermediate_result.fun
    )


def _as_scipy(result: Result, residuals: Residuals, shape: tuple[int, ...]) -> OptimizeResult:
    if result.success:
        status, message = 1, _SOLVED
    elif result.status in LIMITS:
        status, message = 2, limit_message(result, "Raise the option maxfev.")
    elif result.status in (Status.CALLBACK_STOP, Status.INTERRUPTED):
        status, message = -2, result._ending.cause
    elif result.get("is_minimum"):
        status, message = 4, NOT_A_ROOT
    else:
        advice = result._ending.details
        status, message = 5, f"No root was found: no step lowers the residuals. {advice}"
    x = result.x
    found = OptimizeResult(message=message, success=result.success, status=status)
    found.update(x=x.reshape(shape), fun=residuals.values(x))
    if "jacobian-free" in residuals.run.capabilities:
        found.jac = residuals.operator_at(x)
    # Differences at a limit would go past it.
    elif residuals.njev and (status != 2 or not residuals.differences or residuals.has_jacobian(x)):
        found.jac = residuals.reported_jacobian(x)
    found.update(nfev=residuals.nfev, njev=residuals.njev, nfail=residuals.not_finite)
    found.update(
        {
            key: result[key]
            for key in ("criterion", "nit", "solver", "rule", "history")
            if key in result
        }
    )
    return found
