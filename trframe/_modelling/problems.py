"""What `read_problem` returns."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint

from .._numerics.linalg.matrices import as_matrix, check_symmetric
from ..api._constraints import parse_constraints
from ..api._hints import MethodLike
from ..api._minimize import minimize
from ..api._qp import solve_program
from ..core import Array, Matrix, Rows
from ..core._names import named
from ..core._problem import Nonlinear
from ..core._result import Result, Status
from ..sets._base import first_empty, interval, numbers, scalar

Limited = tuple[str, Sequence[str], Array]
"""What one array of a result's multipliers belongs to: its kind, its names and its values."""


@dataclass
class QuadraticProgram:
    """A linear or quadratic program, as `read_problem` returns it.

    It minimises, or maximises, ½xᵀPx + qᵀx + r subject to lb ≤ Ax ≤ ub and lower ≤ x ≤ upper.

    Attributes:
        names: The variables' names.
        P: The symmetric matrix of the objective. It is zero for a linear program.
        q: The linear term of the objective.
        r: The constant of the objective.
        A: The matrix of the constraints.
        lb: The lower limits of Ax.
        ub: The upper limits of Ax.
        lower: The lower bounds of x.
        upper: The upper bounds of x.
        maximize: Whether the objective is to be maximised.
        row_names: The constraints' names, if the file has any.
    """

    names: list[str] = field(repr=False)
    P: Matrix
    q: Array
    r: float
    A: Matrix
    lb: Array
    ub: Array
    lower: Array
    upper: Array
    maximize: bool = False
    row_names: list[str] = field(default_factory=list, repr=False)

    def __post_init__(self) -> None:
        self.P, self.A = as_matrix(self.P, "P"), as_matrix(self.A, "A")
        self.q, self.r = numbers(self.q, "q"), scalar(self.r, "the objective's constant")
        check_symmetric(self.P, "P")
        check_limits(self)

    def solve(
        self, method: MethodLike = "auto", options: Mapping[str, Any] | None = None
    ) -> Result:
        """Solve the problem by `solve_qp`.

        Args:
            method: As for `solve_qp`.
            options: As for `minimize`.

        Returns:
            A `Result`. Its `fun` has the file's constant and sign, and its `v` holds the
            multipliers of the rows and of the bounds.
        """
        sign = -1.0 if self.maximize else 1.0
        rows, bounds = LinearConstraint(self.A, self.lb, self.ub), Bounds(self.lower, self.upper)
        P, q, units = sign * self.P, sign * self.q, (sign, self.r)
        amend, radii = partial(put_in_names, self), (0.0, math.inf)
        return solve_program(P, q, rows, bounds, radii, None, method, options, units, amend)

    def _limited(self, x: Array) -> list[Limited]:
        return rows_and_bounds(self, self.A @ x, x)


@dataclass
class PythonProblem:
    """A problem that a Python file defines, as `read_problem` returns it.

    Attributes:
        names: The variables' names.
        arguments: The file's arguments for `minimize`.
    """

    names: list[str] = field(repr=False)
    arguments: dict[str, Any]

    def solve(
        self, method: MethodLike = "auto", options: Mapping[str, Any] | None = None
    ) -> Result:
        """Solve the problem by `minimize`.

        Args:
            method: As for `minimize`.
            options: As for `minimize`. They are added to those that the file defines.

        Returns:
            A `Result`.
        """
        merged = {**(self.arguments.get("options") or {}), **(options or {})}
        arguments: dict[str, Any] = self.arguments | {"method": method, "options": merged}
        return minimize(**arguments)

    def _limited(self, x: Array) -> list[Limited]:
        """A set's multipliers have no rows to belong to, so it has no names."""
        found: list[Limited] = []
        for i, part in enumerate(parse_constraints(self.arguments.get("constraints"), x, len(x))):
            values = np.empty(0)
            if isinstance(part, Nonlinear | Rows):
                values = part.A @ x if isinstance(part, Rows) else np.ravel(part.fun(x.copy()))
            found.append(
                ("constraint", [f"constraints[{i}][{j}]" for j in range(len(values))], values)
            )
        return found + [("bound", self.names, x)] * (self.arguments.get("bounds") is not None)


def put_in_names(program: Any, result: Result) -> None:
    if result.message != Status.SOLVED.message:
        result.message = named(result.message, program.row_names, program.names)


def row_name(program: Any, i: int) -> str:
    return program.row_names[i] if program.row_names else f"row {i}"


def rows_and_bounds(program: Any, values: Array, x: Array) -> list[Limited]:
    rows = [row_name(program, i) for i in range(len(values))]
    return [("constraint", rows, values), ("bound", program.names, x)]


def crossed_limits(program: Any) -> str:
    """Names the first variable or row that can take no value, if there is one."""
    rows = program.row_names or range(len(program.lb))
    for noun, names, low, high in (
        ("variable", program.names, program.lower, program.upper),
        ("row", rows, program.lb, program.ub),
    ):
        if (i := first_empty(low, high)) is not None:
            return (
                f"the {noun} {names[i]!r} has no value between its lower limit {low[i]} and "
                f"its upper limit {high[i]}"
            )
    return ""


def check_limits(program: Any) -> None:
    if cause := crossed_limits(program):
        raise ValueError(cause)
    interval(program.lower, program.upper)
    interval(program.lb, program.ub, ("the row's lower limit", "its upper limit"))


def default_names(n: int) -> list[str]:
    return [f"x{i}" for i in range(n)]
