"""`check_derivatives`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._numerics.derivatives.checker import DerivativeReport, check
from .._numerics.linalg.matrices import dense
from .._structured.recognition import structure_of
from ..backends import NumpyBackend
from ..core import Array, Constraints, Options
from ..core._problem import Nonlinear
from ..core._simulation import objective_for
from ._constraints import parse_bounds, parse_constraints
from ._functions import objective, start_vector
from ._hints import (
    BoundsLike,
    ConstraintsLike,
    FirstDerivative,
    Function,
    SecondDerivative,
    Variables,
)
from ._layout import Layout
from ._minimize import Arguments, flat_arguments


def check_derivatives(
    fun: Function,
    x0: Variables,
    args: Any = (),
    *,
    jac: FirstDerivative = None,
    hess: SecondDerivative = None,
    hessp: Function | None = None,
    bounds: BoundsLike = None,
    constraints: ConstraintsLike = (),
    rtol: float = 1e-5,
) -> DerivativeReport:
    """Compare your derivatives with finite differences at `x0`, entry by entry.

    The check takes about 6n evaluations of each function, so use a small instance of a large
    problem. Avoid a special point such as zero, where a wrong term may vanish.

    Args:
        fun: The objective, as for `minimize`.
        x0: The point at which to compare, in any form that `minimize` takes.
        args: Extra arguments for `fun`, `jac`, `hess` and `hessp`.
        jac: The gradient, as for `minimize`.
        hess: The Hessian, as for `minimize`.
        hessp: The product with the Hessian, as for `minimize`.
        bounds: Bounds that all evaluations stay within.
        constraints: As for `minimize`. The Jacobian of each nonlinear constraint is checked, but
            its Hessian is not.
        rtol: The relative difference above which an entry counts as wrong.

    Returns:
        A `DerivativeReport`. It is true if no entry is wrong, and prints as a list of wrong
        entries.

    Raises:
        ValueError: If no derivative is given.

    Examples:
        >>> import trframe
        >>> report = trframe.check_derivatives(lambda x: x @ x, [1, 2], jac=lambda x: x * [2, 3])
        >>> print(report)
        jac[1] is 6, but differences give 4

    See Also:
        `minimize`.
    """
    backend, report = NumpyBackend(), DerivativeReport()
    if structure := structure_of(x0):
        given = Arguments(fun, x0, args, jac, hess, hessp, bounds, constraints)
        fun, x0, args, jac, hess, hessp, bounds, constraints = flat_arguments(structure, given)
        report.names = tuple(structure.names())
    x = start_vector(backend, x0)
    box = parse_bounds(bounds, len(x))
    layout = Layout(parse_constraints(constraints, x, len(x), box), box, len(x), backend)
    lower, upper = layout.box()
    x = np.clip(x, lower, upper)
    problem = objective(x, fun, args, (jac, hess, hessp), layout.box, backend, Options())
    user = objective_for(replace(problem, is_simulation=True), backend, Options())

    def compare(name: str, given: Array, function: Callable[[Array], Any]) -> None:
        check(report, name, given, function, x, (lower, upper), rtol)

    if not user.estimator:
        compare("jac", user.gradient(x), user.value)
    if problem.hess:
        compare("hess", np.atleast_2d(dense(user.hessian(x))), user.gradient)
    if problem.hessp:
        compare(
            "hessp",
            np.transpose([user.hessian_product(x, e) for e in np.eye(len(x))]),
            user.gradient,
        )
    for part in layout.relaxed.values():
        if isinstance(part, Nonlinear) and callable(part.jac):
            one = Constraints._beside((part,), user)
            one.values(x)
            compare(f"{part.name}.jac", dense(one.jacobian(x)), one.values)
    if not report.checked:
        raise ValueError("There is no derivative to check: pass jac, hess or hessp.")
    return report
