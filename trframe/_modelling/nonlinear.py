"""A nonlinear model with exact sparse derivatives, from a .nl file or from CasADi."""

from __future__ import annotations

import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..api._hints import MethodLike
from ..api._minimize import Arguments, solve
from ..api._monitor import HISTORY, Monitor
from ..api._qp import solve_program
from ..api._scipy import translate
from ..core import Array, Options, Rows
from ..core._names import joined, printable
from ..core._outcome import unstarted_result
from ..core._ownership import changed
from ..core._problem import Nonlinear
from ..core._result import Result, Status, Stop
from ..core._workspace import Workspace
from ..sets import Box
from ..sets._base import numbers
from .conflicts import Limits, explain_conflict
from .graph.function import GraphFunction
from .problems import Limited, crossed_limits, put_in_names, row_name, rows_and_bounds

FINITE = -1e19, 1e19
"""Models that were written for IPOPT give limits at or beyond these to mean none."""
_LIMITS = "lower", "upper", "lb", "ub"
_LONG_LIST = re.compile(
    r" (In conflict:|Still violated:|The violation has a).* and \d+ more\b.*?\.(?= |$)"
)


def opened(low: Array, high: Array, finite: tuple[float, float] = FINITE) -> tuple[Array, Array]:
    """Return lower and upper limits, with infinity for those beyond `finite` but in equalities."""
    is_range = low != high
    return (
        np.where(is_range & (low <= finite[0]), -np.inf, low),
        np.where(is_range & (high >= finite[1]), np.inf, high),
    )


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

    @classmethod
    def of_graph(cls, f: GraphFunction, g: GraphFunction, p: Array | None = None) -> Functions:
        """`p` are the values of the graph's parameters."""
        of_objective = lambda x: f.values(x)[0], f.gradient, partial(f.hessian, y=np.ones(1))
        functions: list[Any] = [*of_objective, g.values, g.jacobian, g.hessian]
        if p is not None and len(p):
            functions = [lambda x, *y, F=F: F(np.concatenate([x, p]), *y) for F in functions]
        return cls._make([*functions, g.is_linear and f.is_quadratic, g.is_linear])


@dataclass
class NonlinearProgram:
    """A model with exact sparse derivatives, as `read_problem` returns it for a .nl file.

    It minimises, or maximises, f(x) subject to lb ≤ g(x) ≤ ub and lower ≤ x ≤ upper.

    Attributes:
        names: The variables' names.
        x0: The start.
        lower: The lower bounds of x.
        upper: The upper bounds of x.
        lb: The lower limits of g.
        ub: The upper limits of g.
        maximize: Whether f is to be maximised.
        row_names: The constraints' names, if they have any.
        y0: Multipliers of g for a warm start, or None.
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
    _factors: tuple[float, Array, Array] | None = field(default=None, repr=False)
    """The modeller's scaling factors: of the objective, the variables and the constraints."""

    def solve(
        self, method: MethodLike = "auto", options: Mapping[str, Any] | None = None
    ) -> Result:
        """Solve the problem by `minimize`, or by `solve_qp` if it is a quadratic program.

        Args:
            method: As for `minimize`.
            options: As for `minimize`.

        Returns:
            A `Result`, whose `v` holds the multipliers of g and those of the bounds.
        """
        limits = {name: numbers(getattr(self, name), name, np.nan) for name in _LIMITS}
        return changed(self, **limits)._solve(method, options, lambda settings: settings)

    def _solve(
        self,
        method: Any,
        options: Any,
        adjust: Callable[[Options], Options],
        workspace: Workspace | None = None,
    ) -> Result:
        """`adjust` has the last word on the options."""
        if crossed := crossed_limits(self):
            return self._refuted(crossed, options)
        functions, sign = self._functions(), -1.0 if self.maximize else 1.0
        amend = partial(self._amend, functions, options or {}, time.monotonic())
        given = self._stated(functions)
        if functions.g_is_linear:
            zero = 0 * self.x0
            shift = functions.g(zero)
            rows = Rows(functions.g_jac(zero), self.lb - shift, self.ub - shift)
            if functions.f_is_quadratic and not self._is_warm(method, options):
                P, q, r = functions.hess(zero), functions.jac(zero), functions.fun(zero).item()
                where = rows, given.bounds, (0.0, np.inf), self.x0 if self.x0.any() else None
                return solve_program(
                    P, q, *where, method, options, (sign, sign * r), amend, adjust, workspace
                )
            given = given._replace(constraints=rows)
        solver, ours, notes = translate(method, options)
        warm = None if self.y0 is None else Result(x=self.x0, v=[self.y0])
        settings = adjust(Options.parse(ours, warm_start=warm))
        watch = partial(Monitor, None, units=(sign, 0.0), amend=amend)
        facts: Any = {"is_algebraic": True, "scale_factors": self._factors}
        result = solve(given, solver, settings, watch, workspace=workspace, **facts)
        result.update(notes)
        return result

    def _is_warm(self, method: Any, options: Any) -> bool:
        """Then a quadratic program is solved again as any other is, from where it stands."""
        earlier = options.get("warm_start") if isinstance(options, Mapping) else None
        is_near = self.y0 is not None if earlier is None else getattr(earlier, "success", True)
        return is_near and isinstance(method, str) and method == "auto"

    def _stated(self, functions: Functions) -> Arguments:
        fun, jac, hess, g, J, g_hess, *_ = functions
        rows = Nonlinear("constraints[0]", g, J, g_hess, self.lb, self.ub)
        bounds = Box._of_checked(self.lower, self.upper)
        return Arguments(fun, self.x0, (), jac, hess, None, bounds, [rows])

    def _amend(self, functions: Functions, options: Any, started: float, result: Result) -> None:
        """Put the message in the model's own terms."""
        put_in_names(self, result)
        if result.status in (Status.INFEASIBLE, Status.NOT_FOUND):
            given = Options.parse({key: options.get(key) for key in ("ctol", "max_time")})
            left = max(given.max_time - time.monotonic() + started, 0.0)
            self._explain(result, functions, given.ctol, left)
        elif result.status is Status.NOT_FINITE:
            result.message += self._not_finite(functions, result.x)

    def _limited(self, x: Array) -> list[Limited]:
        return rows_and_bounds(self, np.ravel(self._functions().g(x)), x)

    def _refuted(self, cause: str, options: Any) -> Result:
        """The result of a run that need not begin."""
        result = unstarted_result(
            self.x0, Stop(Status.INFEASIBLE, f"{cause[0].upper()}{cause[1:]}.")
        )
        if (options or {}).get("history"):
            result.history = {key: [] for key in HISTORY}
        if (options or {}).get("disp"):
            print(result)
        return result

    def _explain(self, result: Result, functions: Functions, ctol: float, seconds: float) -> None:
        """Say which limits would have to move, in place of a long list of violated ones."""
        low, high, m = np.append(self.lb, self.lower), np.append(self.ub, self.upper), len(self.lb)

        def describe(i: int, is_upper: bool) -> str:
            side = "upper" if is_upper else "lower"
            if i >= m:
                return f"the {side} bound of {printable(self.names[i - m])}"
            limit = "right-hand side" if low[i] == high[i] else f"{side} limit"
            return f"the {limit} of {self._row(i)}"

        limits = Limits(functions.g, functions.g_jac, functions.g_hess, low, high)
        with np.errstate(all="ignore"):
            text = explain_conflict(limits, result.x, describe, ctol, seconds)
        if text:
            result.message = f"{_LONG_LIST.sub('', result.message)} {text}"

    def _row(self, i: int) -> str:
        return printable(row_name(self, i))

    def _not_finite(self, functions: Functions, x: Array) -> str:
        """A sentence that names what is not finite at x: the values first, then derivatives."""
        x, ones = np.clip(x, self.lower, self.upper), np.ones(len(self.lb))
        of_values = np.append(functions.g(x), functions.fun(x))
        of_slopes = np.append(abs(functions.g_jac(x)) @ (1 + 0 * x), abs(functions.jac(x)).sum())
        for what, values in (("value", of_values), ("gradient", of_slopes)):
            if len(found := np.flatnonzero(~np.isfinite(values))):
                names = [self._row(i) if i < len(ones) else "the objective" for i in found.tolist()]
                return f" Not finite there: the {what} of {joined(names)}."
        if functions.hess and functions.g_hess:
            sums = (abs(functions.hess(x)) + abs(functions.g_hess(x, ones))) @ (1 + 0 * x)
            if len(found := np.flatnonzero(~np.isfinite(sums))):
                names = [self.names[i] for i in found]
                return f" Not finite there: the second derivatives for {joined(names)}."
        return ""
