"""`minimize`."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize as scipy_minimize

from .._numerics.algorithms.inner_product import GivenInnerProduct
from .._numerics.derivatives.given import mapper
from .._numerics.linalg.matrices import square
from .._numerics.solution.inverse import inverse_hessian
from .._numerics.solution.measured import Measured
from .._structured.bounds import flat_bounds
from .._structured.functions import flat_constraints
from .._structured.objective import flat_objective
from .._structured.recognition import NoNames, structure_of, wants_fields
from .._structured.results import flat_callback, flat_options, restore, restoring_errors
from .._structured.structure import Structure
from ..backends import NumpyBackend
from ..backends._entries import by_entries
from ..core import Array, Backend, Course, InnerProduct, Options, Run
from ..core._objective import Estimator
from ..core._ownership import changed
from ..core._problem import Nonlinear, Problem, Rows
from ..core._result import Result
from ..core._workspace import Workspace
from ..core.termination._assessment import OptimalityTest
from ..core.termination._minimum import MinimumTest
from ..plugins.subproblems._solves import solves_for
from ..selection._choices import Choices
from ..selection._conditions import starts_by_gradients
from ..selection._defaults import choose_backend, choose_linear_solver
from ..sets import Custom
from ._constraints import parse_bounds, parse_constraints, repay_a_matrix
from ._functions import objective, start_vector
from ._hints import (
    BoundsLike,
    ConstraintsLike,
    FirstDerivative,
    Function,
    MethodLike,
    SecondDerivative,
    Variables,
)
from ._layout import Layout
from ._monitor import Monitor, callback_style
from ._request import Remembered, Request, warm_started
from ._run import run
from ._scipy import model_for, translate

_CUSTOM_GTOL = 1e-5  # SciPy's usual tolerance, for which such methods are written


class Arguments(NamedTuple):
    """The arguments of `minimize` that state the problem."""

    fun: Any
    x0: Any
    args: Any = ()
    jac: Any = None
    hess: Any = None
    hessp: Any = None
    bounds: Any = None
    constraints: Any = ()


def minimize(
    fun: Function,
    x0: Variables,
    args: Any = (),
    method: MethodLike | Function = "auto",
    jac: FirstDerivative = None,
    hess: SecondDerivative = None,
    hessp: Function | None = None,
    bounds: BoundsLike = None,
    constraints: ConstraintsLike = (),
    tol: float | None = None,
    callback: Function | None = None,
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Find a local minimum of a smooth function, with or without constraints.

    The arguments are those of `scipy.optimize.minimize`. The result's `success` is true only if the
    returned point has passed a test of feasibility and optimality on your own functions.

    `method="auto"` chooses a solver from the problem's size, constraints and derivatives. These
    presets choose one by name:

    | preset | method | suits |
    |---|---|---|
    | `barrier` | Primal-dual interior point | Large sparse problems, any constraints |
    | `sqp` | Trust-region SQP | Small problems, expensive functions |
    | `ltrsc-slec`, `ltrl2-slec` | L-BFGS in a trust region | Sparse linear equalities, or none |
    | `ltrsc-lec`, `ltrl2-lec` | L-BFGS in a trust region | A few dense linear equalities |
    | `gltr`, `steihaug` | Newton with Krylov steps | Ill-conditioned problems, no bounds |
    | `trace` | `gltr` with TRACE's radius rules | Nonconvex problems, no bounds |
    | `lmtr` | Lin and Moré's Newton method | Bounds |
    | `trspg` | Newton with projected gradient steps | Any convex set |
    | `pqn` | Projected L-BFGS with a line search | Any convex set, no Hessian |
    | `mma` | Moving asymptotes | Structures, to compare with |
    | `spg` | Spectral projected gradient | Cheap, well-conditioned objectives |
    | `al-trspg`, `al-lmtr` | Augmented Lagrangian | Any constraints, with no factorization |

    Args:
        fun: `fun(x, *args)` returns the objective, or with `jac=True` the pair (value, gradient).
        x0: The start: a vector of n entries; or a dict of numbers and arrays, a matrix, a complex
            array, a pytree or a PyTorch module. The functions get that form, a gradient is given in
            it, and `result.x` has it. Matrices refer to the flat vector of all entries. A start
            that violates the bounds, the linear constraints or a convex set is first moved onto
            them.
        args: Extra arguments for `fun`, `jac`, `hess` and `hessp`.
        method: `"auto"`, a preset's name, one of SciPy's method names, or a `Solver`. Any other
            function is called as SciPy calls a custom method, and its claim of success is tested.
        jac: The gradient. A function `jac(x, *args)`; `True` if `fun` returns it; `"jax"` or
            `"torch"` for automatic first and second derivatives; or `None`, `"2-point"`,
            `"3-point"` or `"cs"` for finite differences.
        hess: The Hessian. A function `hess(x, *args)` that returns a dense or sparse matrix or a
            `LinearOperator`; a finite-difference scheme; or SciPy's `BFGS()` or `SR1()`.
        hessp: `hessp(x, v, *args)` returns the product of the Hessian with `v`.
        bounds: A `Bounds`, or a (min, max) pair for each variable, with None for no limit; or
            a dict of such pairs, by the names in `x0`. The functions are never called outside them.
        constraints: One constraint or a list. Each is a `LinearConstraint`, a
            `NonlinearConstraint`, one of SciPy's dicts, or a set from `trframe.sets`.
        tol: Sets the option `gtol`.
        callback: `callback(x)` or `callback(intermediate_result)`, called after each iteration.
            It may raise `StopIteration` to end the run.
        options: A dict with any of these keys. SciPy's other options are translated, or are listed
            in `result.ignored_options`.

            - `gtol` (1e-6): the optimality to reach. If you leave it out, the point must also pass
              a test that does not depend on the units of f and x.
            - `ctol` (1e-8): the violation that a constraint may have.
            - `maxiter` (100,000), `maxfev`, `max_time`: limits on iterations, evaluations, seconds.
            - `disp`: print the progress.
            - `history`, `return_all`: record the progress, or all iterates, in the result.
            - `warm_start`: an earlier result, whose point and multipliers start this run.
            - `checkpoint`: a file from which the same call resumes a killed run.
            - `eps`, `finite_diff_rel_step`, `workers`: the steps and processes of differences.
            - `M`, `M_inv`: the inner product of the variables, such as a mass matrix. Steps and
              `gtol` are then in its norm. With second derivatives and a Krylov method, it only
              shapes the trust region, as a preconditioner.

    Returns:
        A `Result`. Its main fields are `x`, `fun`, `success`, `status`, `message`, the multipliers
        `v`, `optimality` and `constr_violation`. An infeasible or unbounded problem gives a status,
        and no exception.

    Raises:
        ValueError: If an argument has the wrong shape, a method or option is unknown, or the method
            cannot handle the constraints.
        TypeError: If an argument has the wrong type.
        Exception: Whatever one of your functions raises, but `EvaluationError`, which shortens the
            step. The attribute `trframe_result` then holds the best point so far.

    Examples:
        The point of the unit disk that is nearest to (3, 4), and the constraint's multiplier:

        >>> import numpy as np
        >>> import trframe
        >>> from scipy.optimize import NonlinearConstraint
        >>> disk = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
        >>> result = trframe.minimize(lambda x: np.sum((x - [3, 4]) ** 2), [0, 0], constraints=disk)
        >>> result.success, result.x.round(4), result.v[0].round(4)
        (True, array([0.6, 0.8]), array([4.]))

    See Also:
        `least_squares` and `solve_qp` for sums of squares and quadratic objectives, `prepare` for a
        problem that is solved many times, `check_derivatives` to test `jac` and `hess`, and
        `compat.minimize` for SciPy's own statuses and stopping rules.

    References:
        Brust, Marcia and Petra (2019), and Brust, Marcia, Petra and Saunders (2022), for L-BFGS
        under equalities. Lenders, Kirches and Potschka (2018) for GLTR. Kouri (2022) for convex
        sets. Wächter and Biegler (2006) for `barrier`. The manual's page "Methods" has the titles.
    """
    given = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
    if not (structure := structure_of(x0, "x0", method)):
        try:
            return _minimum(given, method, tol, callback, options)
        except (AttributeError, NoNames) as error:
            if not wants_fields(error, x0):
                raise
        structure = Structure(x0)
    callback = flat_callback(structure, callback, callback_style(callback))
    how = method, tol, callback, flat_options(structure, options), partial(restore, structure)
    with restoring_errors(structure):
        return _minimum(flat_arguments(structure, given), *how)


def _minimum(
    given: Arguments, method: Any, tol: Any, callback: Any, options: Any, amend: Any = None
) -> Result:
    if callable(method) and not isinstance(method, Choices):
        found = _checked(given, method, tol, callback, options)
        return amend(found) if amend else found
    solver, ours, notes = translate(method, options)
    watch = partial(Monitor, callback, amend=amend)
    result = solve(given, solver, Options.parse(ours, gtol=tol), watch)
    result.update(notes)
    return result


def flat_arguments(structure: Structure, given: Arguments, first: Any = None) -> Arguments:
    """Return the same problem for the flat vector. `first` adapts the constraints' functions."""
    bounds = flat_bounds(structure, given.bounds, takes_pairs=True)
    functions = flat_objective(structure, given.fun, given.jac, given.hess, given.hessp, bounds)
    constraints = flat_constraints(structure, given.constraints, first)
    return given._replace(x0=structure.start, bounds=bounds, constraints=constraints, **functions)


def solve(
    given: Arguments,
    solver: Choices,
    settings: Options,
    watch: Callable[..., Monitor],
    test: Callable[[Run, Course], OptimalityTest] = MinimumTest,
    workspace: Workspace | None = None,
    **facts: Any,
) -> Result:
    """Solve a problem in the form that `minimize` takes.

    `watch` makes the monitor, from the settings and the backend. `facts` are fields of `Problem`.
    """
    fun, x0, args, jac, hess, hessp, bounds, constraints = given
    if (model := model_for(hess)) and "model" not in solver._given:
        solver = replace(solver, model=model)
    backend = choose_backend(solver, x0).for_one_run()
    with backend._running():
        x = warm_started(backend, start_vector(backend, x0), settings)
        if is_adapted := _needs_entries(backend, bounds, constraints, settings):
            backend = by_entries(backend, x)
            x, solver = backend.vector(x), replace(solver, backend=backend)
        n = x.shape[0] if hasattr(x, "shape") else backend.size(x)
        limits = backend.together(parse_bounds, bounds, n)
        items = backend.together(parse_constraints, constraints, x, n, limits)
        layout_of = lambda own, keeps: Layout(own, limits, n, backend, keeps, settings)  # noqa: E731
        layout_for = Remembered(partial(layout_of, items)).__getitem__
        box = lambda: layout_for("sets").box()  # noqa: E731
        derivatives, wants_matrix = (jac, hess, hessp), repay_a_matrix(items)
        problem = objective(x, fun, args, derivatives, box, backend, settings, wants_matrix)
        has_gradients_alone = not (problem.hess or problem.hessp or facts.get("is_algebraic"))
        if "host" not in backend.provides:
            facts["_remote_size"] = backend.size(x)
        problem = changed(problem, **{"is_simulation": has_gradients_alone} | facts)
        if settings.has_inner_product and problem.kind == "minimum":
            M = backend.together(_inner_product, settings, solver, items, backend, n)
            problem = changed(problem, inner_product=M)
        if problem._residuals:
            problem._residuals.within(box())
        differenced = [c.fun for c in items if isinstance(c, Nonlinear) and isinstance(c.jac, str)]
        takes_differences = differenced or isinstance(problem.jac, Estimator)
        if takes_differences and is_adapted:
            raise ValueError("Differences need NumPy arrays: give jac, also for each constraint.")
        workers = settings.workers if takes_differences else None
        with (
            watch(settings, backend) as monitor,
            mapper(workers, (problem.fun, differenced)) as each,
        ):
            how = solver, backend, changed(settings, workers=each), monitor, test, workspace
            request = Request(problem, items, layout_for, *how)
            is_automatic = problem.hessp and hess is None and hessp is None and not solver._rules
            if is_automatic and starts_by_gradients(x, backend, solver._given, settings):
                request = request.by_gradients(layout_of)
            result = run(request)
    is_on_host = "host" in backend.provides and not is_adapted
    if is_on_host and result.v is not None and math.isfinite(result.optimality):
        layout = partial(Layout, items, limits, n, NumpyBackend(), "bounds", settings)
        at = result.x, result.fun, result.v
        result._defer(hess_inv=partial(_inverse_hessian, problem, layout, *at))
    result = monitor.finish(result)
    if is_adapted:
        result.update({key: backend._for_user(result[key]) for key in ("x", "jac")})  # type: ignore[attr-defined]
    return result


def _needs_entries(backend: Backend, bounds: Any, constraints: Any, settings: Options) -> bool:
    """Whether the problem needs arithmetic on single entries, which the backend's vectors lack."""
    if "arrays" in backend.provides:
        return False
    items = constraints if isinstance(constraints, list | tuple) else [constraints]
    items = [item for item in items if item is not None]
    # The projection of a custom set takes the backend's own vectors.
    if any(isinstance(item, Custom) for item in items):
        return False
    return bool(items) or bounds is not None or settings.has_inner_product


def _inner_product(
    settings: Options, solver: Choices, items: list[Any], backend: Backend, n: int
) -> InnerProduct:
    M, M_inv = (square(getattr(settings, name), n, name, "x0") for name in ("M", "M_inv"))
    solves = solves_for(backend, choose_linear_solver(solver._given, backend), n, 0.0)
    may_scale = not any(getattr(item, "_has_one_unit", False) for item in items)
    found = GivenInnerProduct(solves, n, M, M_inv, may_scale)
    if "host" not in backend.provides and found.diagonal is None:
        raise ValueError("On a device or under MPI, the option M must be a diagonal matrix.")
    return found


def _inverse_hessian(
    problem: Problem, make_layout: Callable[[], Layout], x: Array, value: float, v: list[Array]
) -> Any:
    layout = make_layout()
    if layout.whole is not None and np.any(v[layout.whole]):
        raise AttributeError("There is no hess_inv on the boundary of a ball or a custom set.")
    solver = choose_linear_solver({}, layout.backend, needs_inertia=True)
    return inverse_hessian(measured(problem, layout, x, v), value, solver)


@np.errstate(all="ignore")
def measured(problem: Problem, layout: Layout, x: Array, v: list[Array]) -> Measured:
    """The functions at a result's x and v. `layout` keeps only the bounds."""
    # Of a set's rows only their sum in the gradient is known, and they add no curvature.
    y = [v[i] if isinstance(layout.items[i], Rows | Nonlinear) else None for i in layout.relaxed]
    problem = replace(problem, constraints=layout.constraints(), feasible=layout.feasible)
    return Measured(problem, layout.box(), x, y)


def _checked(given: Arguments, method: Any, tol: Any, callback: Any, options: Any) -> Any:
    """The result of a custom method, which has a success only if its point passes our test."""
    found = scipy_minimize(
        **given._asdict(), method=method, tol=tol, callback=callback, options=options
    )
    if isinstance(found, dict) and found.get("success"):
        gtol = (options or {}).get("gtol", tol) or _CUSTOM_GTOL
        test = minimize(**given._replace(x0=found["x"])._asdict(), tol=gtol, options={"maxiter": 0})
        if not (test.success and np.allclose(test.x, found["x"], rtol=gtol, atol=gtol)):
            text = "The method claims a success, but its point is infeasible or not stationary."
            found.update(success=False, message=text)
    return found
