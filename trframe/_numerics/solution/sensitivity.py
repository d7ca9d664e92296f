"""The derivatives of a solution in the parameters, by the implicit function theorem.

The KKT equations of the active constraints define x and the multipliers as functions of p. Their
matrix is symmetric, so one factorization gives products in both directions.
"""

import weakref
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...core import Array, LinearSolver, Matrix, listed
from ...core._names import warn_caller
from ...core._workspace import Loan, Workspace
from ..algorithms.active_kkt import REGULAR, TINY_REGULAR, ActiveKkt, Response
from ..algorithms.dual_active_set import DualActiveSet, Program
from ..linalg.matrices import is_finite
from . import degeneracy
from .measured import Measured
from .parameters import operator

_ACCURACY = 1e-12  # the relative residual that a solve aims at
_INACCURATE = 1e-6  # one that the user hears of
_FACTORIZATIONS = 30  # to correct the active set of an interior point; most need one
_CLEAR = 100  # an eigenvalue over the regularisation, from which refinement converges at once
_SINGULAR_BY_DIFFERENCES = 1e-7  # an eigenvalue that the errors of an estimated Hessian may hide


class Dependence(NamedTuple):
    """How a problem depends on its parameters, at a fixed x and y."""

    functions: Matrix
    """The derivatives of the Lagrangian's gradient, then of the rows, and last of the objective."""
    limits: Matrix | None
    """The derivatives of the lower limits of the variables and rows, and then of the upper ones."""


class Sensitivity:
    """The derivatives of a solution in the parameters, as `problem.sensitivity` returns them.

    A matrix of parameters counts as the vector of its entries.

    Attributes:
        x: dx/dp, as a `LinearOperator`. `x @ dp` is the change of the solution, and `x.T @ w` is
            the gradient of wᵀx in p.
        v: dv/dp as a `LinearOperator`, for the arrays of `result.v` joined into one vector.
        fun: The gradient of the optimal value in p.
        degenerate: Whether a derivative does not exist, or is not unique. The operators then
            belong to one of the possible active sets.
        message: Why the solution is degenerate, with the names of the constraints; or empty.
    """

    def __init__(
        self, system: "Linearised", spreading: Callable[[], Matrix], rename: Callable[[str], str]
    ) -> None:
        """`spreading` gives the matrix from the system's multipliers to the user's."""
        n, size, count = system.n, len(system.sides), system.dependence.functions.shape[1]
        self._system, self._spreading, self.message = system, spreading, rename(system.findings)
        self.degenerate = bool(self.message)
        self.x: LinearOperator = operator(
            (n, count),
            lambda dp: system.forward(dp).moves[:n],
            lambda w: system.reverse(w, np.zeros(size)),
        )
        if self.degenerate:
            warn_caller(self.message)

    @cached_property
    def v(self) -> LinearOperator:
        system, spreading = self._system, self._spreading()
        return operator(
            (spreading.shape[0], self.x.shape[1]),
            lambda dp: spreading @ system.forward(dp).multipliers,
            lambda w: system.reverse(np.zeros(system.n), spreading.T @ w),
        )

    @cached_property
    def fun(self) -> Array:
        return self._system.of_value()

    def __repr__(self) -> str:
        n, count = self.x.shape
        return f"<Sensitivity of {n} variables to {count} parameters, degenerate={self.degenerate}>"


class Linearised:
    """The KKT equations at a solution, factorized.

    One Newton step from the solution settles which constraints are active. An interior method
    leaves that open, since its slacks and multipliers are never zero.
    """

    @np.errstate(all="ignore")
    def __init__(
        self, at: Measured, dependence: Dependence, solver: LinearSolver, workspace: Workspace
    ) -> None:
        self.dependence, self.n, terms = dependence, len(at.x), at.matrices()
        if not all(map(is_finite, (at.reduced, at.J, *terms))):
            raise ValueError("The solution has no sensitivity: a derivative is not finite there.")
        values, limits = np.append(at.x, at.c), zip(at.box, (at.constraints.lb, at.constraints.ub))
        program = Program(at.reduced, at.y, *(np.append(*pair) - values for pair in limits))
        loan = Loan(workspace)
        weakref.finalize(self, loan.close)
        with loan:
            self.kkt = kkt = ActiveKkt.of(solver, at.J, terms)
        kkt.use_units(kkt.suitable_units(kkt.SWEEPS))
        step, singular = self._factor(at, program, values)
        later = degeneracy.next_step(at, kkt, step)
        if not singular.any():
            singular = degeneracy.singular_nearby(kkt, step, later)
        weak = degeneracy.weakly_active(at, kkt, program, step, later)
        self.findings = self._describe(at, weak, singular)
        self.multipliers = (step := self._release(at, program, step, singular)).multipliers
        self.is_upper = np.where(program.low == program.high, step.multipliers, self.sides) > 0
        self._limit = np.arange(len(values)) + len(values) * self.is_upper

    def _factor(self, at: Measured, program: Program, values: Array) -> tuple[Response, Array]:
        """The Newton step on the active set, and the entries in which the matrix is singular."""
        kkt, qp = self.kkt, DualActiveSet()
        qp.guess(kkt, program, values, np.append(-at.reduced, at.y))
        guess, step = qp.sides, qp.solve(kkt, program, _ACCURACY, _FACTORIZATIONS)
        self.sides = qp.sides if step and not qp.shift else guess
        least = _CLEAR * REGULAR if at.has_hessians else _SINGULAR_BY_DIFFERENCES
        had_right_inertia = qp.regular == REGULAR
        if step and had_right_inertia and not (singular := degeneracy.null_space(kkt, least)).any():
            self.is_minimum = True
            return step, singular
        return self._factor_with_pivots(at, program)

    def _factor_with_pivots(self, at: Measured, program: Program) -> tuple[Response, Array]:
        """Only pivoting tells an ill-conditioned matrix from a singular one."""
        kkt = self.kkt
        self.is_minimum = kkt.factor_with_pivots(active := self.sides != 0)
        least = _CLEAR * TINY_REGULAR if at.has_hessians else _SINGULAR_BY_DIFFERENCES
        singular = degeneracy.null_space(kkt, least)
        if singular.any():  # more regularisation keeps round-off out of the null space
            kkt.factor_with_pivots(active, REGULAR)
        moves = np.where(self.sides > 0, program.high, program.low)
        return kkt.solve(program.gradient, program.y, moves, _ACCURACY), singular

    def _release(self, at: Measured, program: Program, step: Response, singular: Array) -> Response:
        """Drop dependent inequalities one at a time, and return the step on the active set left.

        With all of them held, the derivative would be a compromise that holds on neither side.
        """
        kkt, is_inequality = self.kkt, program.low < program.high
        for _ in range(_FACTORIZATIONS):
            if not len(held := np.flatnonzero(singular & kkt.active & is_inequality)):
                break
            self.sides = self.sides.copy()
            self.sides[held[np.argmin((self.sides * step.multipliers / kkt.weights)[held])]] = 0
            step, singular = self._factor_with_pivots(at, program)
        return step

    def _describe(self, at: Measured, weak: Array, singular: Array) -> str:
        def names(marked: Array) -> str:
            variables = np.flatnonzero(marked[: self.n])
            of_bounds = f"the bounds of {listed('variable', variables)}" * bool(len(variables))
            return " and ".join(
                filter(None, [at.constraints.describe(marked[self.n :]), of_bounds])
            )

        found, active = [], self.kkt.active
        if weak.any():
            found.append(f"Active with a zero multiplier, so that x has a kink: {names(weak)}.")
        if (singular & active)[self.n :].any():
            found.append(
                "Active with dependent gradients, so that the multipliers are not unique: "
                f"{names(singular & active)}."
            )
        if len(flat := np.flatnonzero((singular & ~active)[: self.n])):
            found.append(f"The reduced Hessian is singular in {listed('variable', flat)}.")
        if not (self.is_minimum or found):
            found.append("The reduced Hessian is indefinite, so x is no minimum.")
        return " ".join(["The solution is degenerate.", *found]) if found else ""

    def forward(self, dp: Array) -> Response:
        (functions, limits), n = self.dependence, self.n
        change = functions @ dp
        moves = np.append(np.zeros(n), -change[n:-1])
        if limits is not None:
            moves += (limits @ dp)[self._limit]
        return self._solve(change[:n], moves)

    def reverse(self, of_x: Array, of_multipliers: Array) -> Array:
        """The gradient in p of a weighted sum of x and the multipliers."""
        found = self._solve(-of_x, of_multipliers)
        return self._pulled_back(-found.moves[: self.n], found.multipliers, 0.0)

    def of_value(self) -> Array:
        """At a solution, the optimal value changes as the Lagrangian does at a fixed x."""
        return self._pulled_back(np.zeros(self.n), -self.multipliers, 1.0)

    def _pulled_back(self, of_gradient: Array, of_moves: Array, of_objective: float) -> Array:
        functions, limits = self.dependence
        total = functions.T @ np.concatenate([of_gradient, -of_moves[self.n :], [of_objective]])
        if limits is None:
            return total
        return total + limits.T @ np.bincount(self._limit, of_moves, limits.shape[0])

    @np.errstate(all="ignore")
    def _solve(self, gradient: Array, moves: Array) -> Response:
        found = self.kkt.solve(gradient, np.zeros(len(moves) - self.n), moves, _ACCURACY)
        if not (found.error <= _INACCURATE or self.findings):
            warn_caller(
                f"A sensitivity is inaccurate: its solve left a residual of {found.error:.0e}."
            )
        return found
