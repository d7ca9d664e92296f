"""The same run in other units. They are powers of two, so that nothing is lost in converting."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._constraints import Constraints
from .._objective import Objective, Survey
from .._problem import Equalities, Nonlinear, Rows
from .._run import Run
from .._types import Array, Matrix, Point


def power_of_two(values: Any) -> Any:
    return np.exp2(np.round(np.log2(values)))


class Scaling:
    """The user's x is lengths·z, their f is size·φ(z), and their c is ours over `rows`."""

    def __init__(self, size: float, lengths: Array, rows: Array) -> None:
        self.size, self.lengths, self.rows = size, lengths, rows
        self._recent: list[tuple[Array, Array]] = []

    def x(self, z: Array) -> Array:
        """The same object for the same z, which is how the user's functions know it again."""
        pair = next((pair for pair in self._recent if pair[0] is z), None) or (z, self.lengths * z)
        self._recent = [pair, *(other for other in self._recent[:2] if other is not pair)]
        return pair[1]

    def point(self, point: Point) -> Point:
        """In the user's terms, but for its optimality and violation."""
        found = replace(point, x=self.x(point.x), value=self.size * point.value)
        if point.gradient is not None:
            found.gradient, found.reduced = (
                v * (self.size / self.lengths) for v in (point.gradient, point.reduced)
            )
        if point.y is not None:
            found.y = self.size * self.rows * point.y
        return found

    def hessian(self, H: Matrix, size: float) -> Matrix:
        if not (sparse.issparse(H) or hasattr(H, "matvec")):
            H = np.array(H, float, ndmin=2)
        # One of a wrong shape is refused by the code that asked for it.
        fits = H.shape == 2 * self.lengths.shape
        return _scaled(H, self.lengths / size, self.lengths) if fits else H

    def applied(self, run: Run, x0: Array) -> Run:
        """The user's run in these units, from the user's x0. Its region is not set."""
        problem, lengths, feasible = run.problem, self.lengths, run.problem.feasible
        if isinstance(feasible, Equalities):
            feasible = Equalities(*rescaled_rows(feasible.A, feasible.b, feasible.b, lengths)[:2])
        elif feasible is not None:
            feasible = feasible._in_units(lengths)
        if quadratic := problem.quadratic:
            P, q = self.hessian(quadratic.P, self.size), quadratic.q * lengths / self.size
            quadratic = quadratic._replace(P=P, q=q)
        stage = copy(run)
        stage.objective = _Objective(run.objective, self)
        stage.constraints = _Constraints(run.constraints, self)
        y0 = tuple(np.asarray(y) / self.size for y in problem.y0)
        problem = replace(problem, x0=x0 / lengths, feasible=feasible, quadratic=quadratic)
        stage.problem = replace(problem, constraints=stage.constraints.parts, y0=y0)
        return stage


def row_weights(A: Matrix) -> Array:
    """No row is scaled down, so what holds to ctol here does so for the user."""
    if hasattr(A, "matvec"):
        return np.ones(A.shape[0])
    largest = abs(A).max(axis=1)
    largest = np.ravel(largest.toarray() if sparse.issparse(A) else largest)
    return power_of_two(1 / np.where((largest > 0) & (largest < 1), largest, 1.0))


def rescaled_rows(A: Matrix, lb: Array, ub: Array, lengths: Array) -> tuple[Matrix, Array, Array]:
    rows = constraint_weights(A, lengths)
    return _scaled(A, rows, lengths), rows * lb, rows * ub


def constraint_weights(J: Matrix, lengths: Array) -> Array:
    return row_weights(_scaled(J, np.ones(J.shape[0]), lengths))


def _scaled(A: Matrix, rows: Array, columns: Array) -> Matrix:
    if hasattr(A, "matvec"):
        left, right = (aslinearoperator(sparse.diags_array(v)) for v in (rows, columns))
        return left @ (A if isinstance(A, LinearOperator) else aslinearoperator(A)) @ right
    if not sparse.issparse(A):
        return A * rows[:, None] * columns
    A = copy(A if type(A) is sparse.csr_array else sparse.csr_array(A))
    A.data = A.data * np.repeat(rows, np.diff(A.indptr)) * columns[A.indices]
    return A


class _Objective(Objective):
    """The user's own objective goes on counting, limiting and checking."""

    def __init__(self, outer: Objective, units: Scaling) -> None:
        self.outer, self.units = outer, units

    def __getattr__(self, name: str) -> Any:
        return getattr(self.outer, name)

    @property
    def failure(self) -> Exception | None:  # type: ignore[override]
        return self.outer.failure

    @property
    def errors(self) -> Array:
        return self.outer.errors * self.units.lengths / self.units.size

    @property
    def noise(self) -> float:
        return self.outer.noise / self.units.size

    def call(self, function: Any, *args: Any) -> Any:
        return self.outer.call(function, *args)

    def forget(self) -> None:
        self.outer.forget()

    def resume(self, snapshot: dict[str, Any]) -> None:
        self.outer.resume(snapshot)

    def value(self, x: Array) -> float:
        return self.outer.value(self.units.x(x)) / self.units.size

    def gradient(self, x: Array) -> Array:
        return self._slopes(self.outer.gradient(self.units.x(x)))

    def both(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.outer.both(self.units.x(x))
        return value / self.units.size, self._slopes(gradient)

    def survey(self, x: Array, value: float) -> Survey | None:
        if not (found := self.outer.survey(self.units.x(x), value * self.units.size)):
            return None
        bends = (self._slopes(v) * self.units.lengths for v in found[2:])
        return Survey(self._slopes(found.slopes), self._slopes(found.errors), *bends)

    def hessian(self, x: Array) -> Matrix:
        return self.units.hessian(self.outer.hessian(self.units.x(x)), self.units.size)

    def hessian_product(self, x: Array, v: Array) -> Array:
        return self._slopes(self.outer.hessian_product(self.units.x(x), self.units.lengths * v))

    def _slopes(self, v: Array) -> Array:
        return v * self.units.lengths / self.units.size


class _Constraints(Constraints):
    """The user's own have been evaluated, so their sizes are known."""

    def __init__(self, outer: Constraints, units: Scaling) -> None:
        self.outer, self.units = outer, units
        self.weights = outer.split(units.rows) if outer else []
        parts: list[Rows | Nonlinear] = []
        for part, rows in zip(outer.parts, self.weights):
            part = replace(part, lb=rows * part.lb, ub=rows * part.ub)
            if isinstance(part, Rows):
                part = replace(part, A=_scaled(part.A, rows, units.lengths))
            parts.append(part)
        super().__init__(tuple(parts), outer._call)

    def _piece(self, i: int, x: Array) -> Array:
        return self.weights[i] * self.outer.split(self.outer.values(self.units.x(x)))[i]

    def _block(self, i: int, x: Array) -> Matrix:
        if isinstance(self.parts[i], Rows):
            return super()._block(i, x)
        self.outer.dense = self.dense
        return _scaled(self.outer.blocks(self.units.x(x))[i], self.weights[i], self.units.lengths)

    def hessians(self, x: Array, y: Array) -> list[Matrix]:
        self.outer.dense = self.dense
        terms = self.outer.hessians(self.units.x(x), self.units.rows * y) if self else []
        return [self.units.hessian(H, 1.0) for H in terms]
