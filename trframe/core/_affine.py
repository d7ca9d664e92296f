"""The feasible set Ax = b, on top of any `RowSpace`."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._backend import Backend
from ._interfaces import Projector, Region
from ._kkt import ROW_ERROR
from ._linear_solver import LinearSolver
from ._problem import Equalities, Problem
from ._result import Infeasible, Status, Stop
from ._row_space import RowSpace
from ._run import Run
from ._types import EPS, Array, GradientSplit, Linear, Matrix, Multipliers, Point, Vector
from ._unconstrained import Unconstrained

_BLIND_PASSES = 4  # where the probe found no number enough, more gain little
_REFINEMENTS = 30  # each must halve the residual
_VANISHES = 1e-10  # ‖Aᵀy‖ over ‖y‖, for a combination y of rows that proves infeasibility
_REMAINS = 1e-3  # the least ‖y‖ over the residual
_INVOLVED = 1e-6  # the least share in y of a row that the message names


@dataclass(frozen=True)
class EqualityProjector(Projector, ABC):
    """A projector onto Ax = b, which has only to supply a `RowSpace`."""

    provides: ClassVar[frozenset[str]] = frozenset({"tangent", "face", "polyhedral"})

    @abstractmethod
    def factorize(self, A: Matrix, backend: Any, like: Vector, solver: LinearSolver) -> RowSpace:
        """The row space of A, for vectors like `like`."""

    def refusal(self, problem: Problem) -> str | None:
        if isinstance(problem.feasible, Equalities | None):
            return None
        return "it takes linear equalities only, with no bounds, inequalities or set"

    def provides_for(self, problem: Problem) -> frozenset[str]:
        operator = isinstance(problem.feasible_set.matrix, LinearOperator)
        return self.provides - {"polyhedral"} if operator else self.provides

    def start(self, run: Run) -> Region:
        feasible = run.problem.feasible
        if feasible is None:
            return Unconstrained(run.backend)
        space = self.factorize(feasible.A, run.backend, run.problem.x0, run.linear_solver)
        return Affine(run.backend, space, feasible, run.options.ctol)


def rows_hold(backend: Backend, short: Any, x: Vector, excess: Vector) -> bool:
    """Whether round-off explains the excess of each unit row over its tolerance."""
    worst = short.norm_inf(excess + abs(excess)) / 2
    return worst <= 0 or worst <= ROW_ERROR * backend.norm(x)


class Affine(Region):
    """The `Region` of linear equalities Ax = b, which projects by means of a `RowSpace`."""

    def __init__(self, backend: Backend, space: RowSpace, rows: Equalities, ctol: float) -> None:
        super().__init__(backend)
        self.space, self.rows, self.ctol = space, rows, ctol
        self.short = space._short
        self.scales, self.b = (self.short.upload(space.scales * v, space.like) for v in (1, rows.b))
        self.passes = space.passes or _BLIND_PASSES
        self._consistent = False
        self._certified: tuple[Vector, Array, Vector] | None = None
        """The last gradient that was measured from scratch, with y and what was left of it."""

    def tangent(self, v: Vector) -> Vector:
        self.projections += 1
        for _ in range(self.passes):
            v = self.space.remove(v)
        return v

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        backend = self.backend
        if near is not None:
            self._certified = None
            # Near a solution this is far shorter than the gradient, and so is its round-off.
            terms = (1.0, gradient), (-1.0, near.gradient), (1.0, near.reduced)
            reduced = self.tangent(backend.combine(*terms))
            return reduced, backend.norm_inf(reduced)
        if not math.isfinite(backend.norm_inf(gradient)):
            return gradient, math.nan
        if not (self._certified and self._certified[0] is gradient):
            y, rest = self.space.least_squares(gradient)
            self._certified = gradient, y, self.tangent(rest)
        reduced = self._certified[2]
        return reduced, backend.norm_inf(reduced)

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        known = self._certified
        y = known[1] if known and known[0] is gradient else self.space.least_squares(gradient)[0]
        return Multipliers(-y * self.scales, None)

    def split_gradient(self, x: Vector, gradient: Vector) -> GradientSplit:
        residual = self.measure(x, gradient, None)[0]
        return GradientSplit(residual, self.backend.subtract(gradient, residual))

    def project(self, x: Vector) -> Vector:
        self.projections += 1
        backend, space = self.backend, self.space
        residual = space.forward(x) - self.b
        size = self.short.norm_inf(residual)
        for _ in range(_REFINEMENTS):
            if size <= 4 * EPS * backend.norm_inf(x):
                break
            moved = backend.subtract(x, space.lift(residual))
            after = space.forward(moved) - self.b
            previous, size = size, self.short.norm_inf(after)
            if size < previous:
                x, residual = moved, after
            if not size < previous / 2:
                break
        if not (self._consistent or self._holds(x, residual, self.ctol)):
            self._explain(x, residual)
        self._consistent = True
        return x

    def _explain(self, x: Vector, residual: Array) -> None:
        """Raise with a combination of rows that reads 0 = nonzero, if there is one."""
        y = residual - self.space.least_squares(self.space.adjoint(residual))[0]
        size = self.short.norm_inf(y)
        vanishes = self.backend.norm_inf(self.space.adjoint(y)) <= _VANISHES * size
        if vanishes and size > _REMAINS * self.short.norm_inf(residual):
            raise Infeasible(np.flatnonzero(np.abs(self.short.to_host(y)) > _INVOLVED * size), x=x)
        raise Stop(Status.NOT_FOUND, "A is too ill-conditioned: try the projector 'sparse-qr'.")

    def _holds(self, x: Vector, residual: Array, tolerance: float) -> bool:
        return rows_hold(self.backend, self.short, x, abs(residual) - tolerance * self.scales)

    def contains(self, x: Vector, tolerance: float) -> bool:
        return self._holds(x, self.space.forward(x) - self.b, tolerance)

    def violation(self, x: Vector) -> float:
        return self.short.norm_inf((self.space.forward(x) - self.b) / self.scales)

    def restore(self, x: Vector, tolerance: float) -> Vector:
        residual = self.space.forward(x) - self.b
        worst = max(self.short.norm(residual / self.scales), self.short.norm_inf(residual))
        return x if worst <= tolerance / 10 else self.project(x)

    def inside(self, x: Vector, depth: float) -> Vector:
        return x

    def linear(self, x: Vector) -> Linear:
        unbounded = np.full(x.shape[0], np.inf)
        return Linear(self.rows.A, self.rows.b, self.rows.b, -unbounded, unbounded)
