"""`batch.minimize`."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from .._numerics.linalg.matrices import as_matrix, dense
from .._numerics.lockstep.arrays import to_host
from .._numerics.lockstep.calls import ANY_LENGTH
from .._numerics.lockstep.certificate import Certificate
from .._numerics.lockstep.functions import Function, linear_function
from .._numerics.lockstep.members import Members, Rows
from .._numerics.lockstep.program import Constraint, Program
from .._numerics.lockstep.run import method_for
from ..api import _hints
from ..api._functions import bind
from ..api._minimize import minimize as minimize_one
from ..core._names import unknown
from ._arguments import Arguments, from_pairs
from ._result import BatchResult, solved


def minimize(
    fun: _hints.Function,
    x0: ArrayLike,
    *,
    data: Any = (),
    args: Any = (),
    jac: _hints.FirstDerivative = None,
    hess: _hints.Function | None = None,
    bounds: _hints.BoundsLike = None,
    constraints: _hints.ConstraintsLike = (),
    options: Mapping[str, Any] | None = None,
    vectorized: bool = True,
) -> BatchResult:
    """Find a local minimum of each of many small problems.

    Args:
        fun: `fun(x, *rows, *args)` returns the objectives of k members, in the shape (k,). `x` has
            the shape (k, n), and `rows` are those members' rows of each array in `data`.
        x0: The starts, in the shape (..., n), whose leading axes are the batch. With the shape
            (n,), all members share the start, and the batch is the first axis of `data`.
        data: A tuple of arrays, each of which starts with the batch's axes.
        args: Further arguments of `fun`, `jac` and `hess`, which all members share.
        jac: A function like `fun` that returns the gradients, in the shape (k, n); `True` if `fun`
            returns them too; `"jax"` or `"torch"`; or `None` for differences.
        hess: A function like `fun` that returns the Hessians, in the shape (k, n, n).
        bounds: `Bounds(lower, upper)` with arrays that broadcast to (..., n), or (min, max) pairs
            in the shape (n, 2) or (..., n, 2).
        constraints: One or a list of `LinearConstraint`, `NonlinearConstraint` and SciPy's dicts.
            Their functions are called as `fun` is, and a Hessian as `hess(x, v, *rows, *args)`. A
            dict's own `args` replace the shared ones. Limits may differ between members.
        options: `gtol`, `ctol` and `maxiter`, as for `trframe.minimize`; `max_time`, in seconds for
            the whole batch; and `disp`, for a progress bar.
        vectorized: False if the functions take one member, without the axis k.

    Returns:
        A `BatchResult`. A member that fails has a status, and raises nothing.

    Raises:
        ValueError: If an argument or a function's answer has the wrong shape, or if a function
            mixes its members.

    Examples:
        The points of the unit square that are nearest to three others:

        >>> import trframe
        >>> result = trframe.batch.minimize(
        ...     lambda x, p: ((x - p) ** 2).sum(axis=-1),
        ...     [0.5, 0.5],
        ...     data=([[2, 2], [0.25, 3], [0.25, 0.75]],),
        ...     bounds=[(0, 1)] * 2,
        ... )
        >>> result.x.round(4).tolist(), result.success
        ([[1.0, 1.0], [0.25, 1.0], [0.25, 0.75]], array([ True,  True,  True]))
    """
    limits = from_pairs(bounds)
    given = Arguments(x0, data, limits, options, vectorized, tolerances=("gtol", "ctol"))
    program = program_of(given, fun, args, jac, hess, constraints, constraint_args=args)
    return minima(given, program, has_bounds=bounds is not None)


def program_of(
    given: Arguments,
    fun: Any,
    args: Any,
    jac: Any,
    hess: Any,
    constraints: Any,
    constraint_args: Any,
) -> Program:
    weighted = None if hess is None else partial(_without_weights, bind(hess, (), "hess"))
    objective = Function(*given.calls("fun", (1,), fun, jac, weighted, args))
    items = constraints if isinstance(constraints, list | tuple) else [constraints]
    items = [] if constraints is None else items
    rows = [
        _constraint(given, item, f"constraints[{i}]", constraint_args)
        for i, item in enumerate(items)
    ]
    return Program(objective, rows)


def minima(given: Arguments, program: Program, has_bounds: bool) -> BatchResult:
    def split_multipliers(fields: dict[str, Any]) -> None:
        sizes = [one.function.size for one in program.constraints] + [given.batch.n] * has_bounds
        fields["v"] = [fields["v"][..., a:b] for a, b in pairwise(accumulate(sizes, initial=0))]

    def alone(members: Members) -> dict[str, Any]:
        found = minimize_alone(given, program, members)
        return {**found, "v": np.concatenate(found.v) if found.v else None}

    method = method_for(Certificate(program, given.options))
    return solved(given, method, alone, split_multipliers)


def minimize_alone(given: Arguments, program: Program, member: Members) -> Any:
    """Return the ordinary solver's result for one member."""
    x0, lower, upper = (to_host(column)[:, 0] for column in member[1:])
    rows = []
    for function, limits, matrix in program.constraints:
        lb, ub = (to_host(side.of(member.ids))[0] for side in limits(function.size))
        c, J, H = function.of_member(member.ids)
        is_linear = matrix is not None
        rows.append(
            LinearConstraint(matrix, lb, ub)
            if is_linear
            else NonlinearConstraint(c, lb, ub, J or "2-point", H)
        )
    f, g, h = program.objective.of_member(member.ids)
    return minimize_one(
        lambda x: f(x)[0],
        x0,
        jac=g and (lambda x: g(x)[0]),
        hess=h and (lambda x: h(x, np.ones(1))),
        bounds=Bounds(lower, upper),
        constraints=rows,
        options=given.options_for_one(),
    )


def _without_weights(hess: Any, x: Any, weights: Any, *rest: Any) -> Any:
    """The objective's weight in the Lagrangian is always one."""
    return hess(x, *rest)


def _constraint(given: Arguments, item: Any, name: str, args: Any) -> Constraint:
    matrix = None
    if isinstance(item, LinearConstraint):
        matrix, limits = dense(as_matrix(item.A, f"{name}.A")), (item.lb, item.ub)
        if matrix.shape[1] != (n := given.batch.n):
            raise ValueError(f"{name}.A has {matrix.shape[1]} columns, but x0 has {n} variables.")
        function = linear_function(matrix, given.like)
    elif isinstance(item, NonlinearConstraint):
        hess, limits = item.hess if callable(item.hess) else None, (item.lb, item.ub)
        function = Function(*given.calls(name, (ANY_LENGTH,), item.fun, item.jac, hess, args))
    elif isinstance(item, Mapping):
        if (kind := str(item.get("type")).lower()) not in ("eq", "ineq"):
            raise unknown(f"type of {name}:", item.get("type"), ("eq", "ineq"))
        own, limits = item.get("args", args), (0.0, 0.0 if kind == "eq" else np.inf)
        own = tuple(own) if isinstance(own, list) else own
        function = Function(
            *given.calls(name, (ANY_LENGTH,), item.get("fun"), item.get("jac"), None, own)
        )
    else:
        raise TypeError(
            f"In a batch, {name} must be a LinearConstraint, a NonlinearConstraint or a dict, not "
            f"{item!r:.60}."
        )

    @cache
    def spread(m: int) -> tuple[Rows, Rows]:
        found = []
        for side, limit, far in zip(("lb", "ub"), limits, (-np.inf, np.inf)):
            array = given.array(limit, f"{name}.{side}", missing=far)
            is_one_each = m == 1 and array.ndim > 0 and tuple(array.shape) == given.shape
            found.append(
                given.spread(array[..., None] if is_one_each else array, f"{name}.{side}", m)
            )
        return found[0], found[1]

    return Constraint(function, spread, matrix)
