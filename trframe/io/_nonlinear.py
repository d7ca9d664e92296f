"""A nonlinear model with exact sparse derivatives, from a .nl file or from CasADi."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from ..api._minimize import Arguments, solve
from ..api._monitor import Monitor
from ..api._qp import solve_program
from ..api._scipy import translate
from ..core import Array, Options
from ..core._names import named
from ..core._result import Result
from ._problems import check_limits


class Functions(NamedTuple):
    """f, negated for a maximum, and g, in the form that `minimize` takes."""

    fun: Any
    jac: Any
    hess: Any
    g: Any
    g_jac: Any
    g_hess: Any
    f_is_quadratic: bool
    g_is_linear: bool


@dataclass
class NonlinearProgram:
    """Minimise, or maximise, f(x) with lb ≤ g(x) ≤ ub and lower ≤ x ≤ upper.

    Attributes:
        names: The variables' names.
        row_names: The constraints' names, if they have any.
    """

    names: list[str] = field(repr=False)
    _functions: Callable[[], Functions] = field(repr=False)
    """Gives them for one solve."""
    x0: Array
    lower: Array
    upper: Array
    lb: Array
    ub: Array
    maximize: bool = False
    row_names: list[str] = field(default_factory=list, repr=False)
    y0: Array | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        check_limits(self)

    def solve(self, method: Any = "auto", options: Mapping[str, Any] | None = None) -> Result:
        """The result's `v` holds the multipliers of g, and those of the bounds."""
        fun, jac, hess, g, J, g_hess, f_is_quadratic, g_is_linear = self._functions()
        sign, zero = -1.0 if self.maximize else 1.0, 0 * self.x0
        bounds, names = Bounds(self.lower, self.upper), (self.row_names, self.names)
        rows: Any = NonlinearConstraint(g, self.lb, self.ub, J, g_hess)
        if g_is_linear:
            shift = g(zero)
            rows = LinearConstraint(J(zero), self.lb - shift, self.ub - shift)
            if f_is_quadratic:
                P, q, units = hess(zero), jac(zero), (sign, sign * fun(zero).item())
                start = self.x0 if self.x0.any() else None
                return solve_program(
                    P, q, rows, bounds, (0.0, np.inf), start, method, options, units, names
                )
        solver, ours, notes = translate(method, options)
        warm = None if self.y0 is None or not self.y0.any() else Result(x=self.x0, v=[self.y0])
        given = Arguments(fun, self.x0, (), jac, hess, None, bounds, rows)
        watch = partial(Monitor, None, units=(sign, 0.0))
        settings = replace(Options.parse(ours, warm_start=warm), _may_pass_bounds=True)
        result = solve(given, solver, settings, watch)
        result.update(notes, message=named(result.message, *names))
        return result
