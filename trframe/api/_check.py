"""`check_derivatives`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .._derivatives.checker import DerivativeReport, check
from .._linalg.matrices import dense
from ..backends import NumpyBackend
from ..core import Array, Constraints, Options
from ..core._objective import Objective
from ..core._problem import Nonlinear
from ._constraints import parse_bounds, parse_constraints
from ._functions import objective, start_vector
from ._layout import Layout


def check_derivatives(
    fun: Any,
    x0: Any,
    args: Any = (),
    *,
    jac: Any = None,
    hess: Any = None,
    hessp: Any = None,
    bounds: Any = None,
    constraints: Any = (),
    rtol: float = 1e-5,
) -> DerivativeReport:
    """Compare the derivatives with finite differences at `x0`, entry by entry.

    The arguments are those of `minimize`. It takes about 6n evaluations of each function, all
    within the bounds, so use a small instance of a large problem. Avoid a special point such as
    zero, where a wrong term may vanish.
    """
    backend, report = NumpyBackend(), DerivativeReport()
    x = start_vector(backend, x0)
    layout = Layout(
        parse_constraints(constraints, x, len(x)), parse_bounds(bounds, len(x)), len(x), backend
    )
    lower, upper = layout.box()
    x = np.clip(x, lower, upper)
    problem = objective(x, fun, args, (jac, hess, hessp), layout.box, backend, Options())
    user = Objective(problem, backend, Options())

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
            one = Constraints((part,), user.call)
            one.values(x)
            compare(f"{part.name}.jac", dense(one.jacobian(x)), one.values)
    if not report.checked:
        raise ValueError("There is no derivative to check: pass jac, hess or hessp.")
    return report
