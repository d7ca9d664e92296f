"""What a rule may know of a problem."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ..core import FeasibleSet, Problem, Rows
from ..core._problem import Kind
from ..sets import Polyhedron
from ..sets._knapsack import BoxSlab
from ._mesh import is_on_a_mesh

SMALL = 200
"""Up to this many variables, dense factorizations cost less than the iterations they save."""


@dataclass(frozen=True, kw_only=True)
class Traits:
    """The facts of a problem from which a solver is chosen. A rule's `applies` receives them.

    The properties are computed when they are first read. None of them depends on the machine.

    Attributes:
        n: The number of variables.
        kind: "minimum", "quadratic", "fit" or "root", as in `Problem.kind`.
        nonlinear_constraints: The number of nonlinear constraints, of which each may have many
            rows. The limits on the norm in `solve_qp` count as one.
        has_gradient: Whether the gradient, or a fit's Jacobian, is exact and not by differences.
        has_hessian: Whether the objective and all constraints have second derivatives, as matrices
            or products. A fit has JᵀJ.
        has_hessian_matrix: Whether the objective's come from `hess`, and not from `hessp`.
        is_warm: Whether the run has a warm start from a success, or from given multipliers.
        has_inner_product: Whether the option `M` or `M_inv` is given.
        has_checkpoint: Whether the option `checkpoint` is given.
        capabilities: The capabilities of the backend, and of a linear solver that the user named.
        nonlinear_rows: The number of rows of the nonlinear constraints, if it is above 100. Only
            the first evaluation shows it; until then it is 0, and then the rules choose again.
        nonlinear_equalities: The equalities among those rows.
        has_operator_jacobian: Whether that evaluation has returned a Jacobian as a
            `LinearOperator`, with more than 100 rows and columns.
    """

    n: int
    kind: Kind
    nonlinear_constraints: int
    has_gradient: bool
    has_hessian: bool
    has_hessian_matrix: bool
    is_warm: bool
    has_inner_product: bool
    has_checkpoint: bool
    capabilities: frozenset[str]
    nonlinear_rows: int = 0
    nonlinear_equalities: int = 0
    has_operator_jacobian: bool = False
    _constraints: Sequence[Any] = field(repr=False, compare=False)
    """The parsed constraints, without the bounds."""
    _posed: Callable[[str], Problem] = field(repr=False, compare=False)
    """Returns the problem as a strategy with this `keeps` would get it."""

    @cached_property
    def linear_equalities(self) -> int:
        """The number of linear rows whose two limits are equal."""
        return sum(int(np.count_nonzero(lb == ub)) for lb, ub in self._row_limits)

    @cached_property
    def linear_inequalities(self) -> int:
        """The number of all other linear rows. Bounds are not counted."""
        return sum(int(np.count_nonzero(lb != ub)) for lb, ub in self._row_limits)

    @property
    def _row_limits(self) -> list[Any]:
        limits = [(c.lb, c.ub) for c in self._constraints if isinstance(c, Rows | Polyhedron)]
        return limits + [c._limits for c in self._constraints if isinstance(c, BoxSlab)]

    @cached_property
    def has_bounds(self) -> bool:
        """Whether any variable has a finite bound."""
        return self._posed("bounds").feasible_set.has_bounds

    @cached_property
    def is_constrained(self) -> bool:
        """Whether there is any constraint or finite bound."""
        return bool(self._constraints) or self.has_bounds

    @cached_property
    def feasible_set(self) -> FeasibleSet:
        """The set that the bounds, the linear constraints and any convex set are merged into."""
        return self._posed("linear").feasible_set

    @cached_property
    def is_projectable(self) -> bool:
        """Whether `feasible_set` holds all constraints, so that a projector can keep them."""
        return not self._posed("linear").constraints

    @cached_property
    def has_operator(self) -> bool:
        """Whether the matrix of a linear constraint, or a large Jacobian, is a `LinearOperator`."""
        rows = [c for c in self._constraints if isinstance(c, Rows | Polyhedron)]
        return self.has_operator_jacobian or any(hasattr(c.A, "matvec") for c in rows)

    @cached_property
    def is_square(self) -> bool:
        """Whether there are as many equations as free variables.

        If one limit stands for all rows of a constraint, this is known only above 200 variables,
        and once the rules choose again.
        """
        problem = self._posed("bounds")
        is_square = problem.is_square()
        if is_square is not None or self.n <= SMALL:  # then `sqp` costs little more than `newton`
            return bool(is_square)
        free = np.count_nonzero(
            np.broadcast_to(problem.feasible_set.lower < problem.feasible_set.upper, self.n)
        )
        return bool(
            self.nonlinear_equalities + self.linear_equalities == free and self.nonlinear_rows
        )

    @cached_property
    def is_boxed(self) -> bool:
        """Whether every variable has two finite bounds."""
        box = self._posed("bounds").feasible_set
        return box.has_bounds and bool(np.isfinite(box.upper - box.lower).all())

    @cached_property
    def is_on_a_mesh(self) -> bool:
        """Whether it has bounds alone, n ≥ 30,000, and the Hessian of a fine mesh in the plane.

        For a problem of that size and form, this calls `hess` once.
        """
        return is_on_a_mesh(self._posed("linear"))

    @cached_property
    def is_convex_qp(self) -> bool:
        """Whether it has linear constraints and a positive semidefinite matrix P, from `solve_qp`.

        This takes a factorization.
        """
        is_plain = self.has_matrix_p and not self.has_norm_limit
        return is_plain and self._quadratic.is_convex()

    @property
    def has_matrix_p(self) -> bool:
        """Whether it comes from `solve_qp`, with a P that is no `LinearOperator`."""
        return self.kind == "quadratic" and not hasattr(self._quadratic.P, "matvec")

    @property
    def has_norm_limit(self) -> bool:
        """Whether it comes from `solve_qp`, with `r_min` or `r_max`."""
        qp = self._quadratic
        return bool(qp and (qp.r_min > 0 or qp.r_max < math.inf))

    @cached_property
    def _quadratic(self) -> Any:
        return self._posed("linear").quadratic
