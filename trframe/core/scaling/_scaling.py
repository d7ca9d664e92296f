"""Applies an internal scaling to a run. Its factors lose no digits, unless they come from M."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._constraints import Constraints
from .._kkt import first_multipliers
from .._objective import Objective, Survey
from .._operators import OperatorJacobian
from .._problem import Equalities, Nonlinear, Rows
from .._remote import REMOTE, Products
from .._remote_constraints import RemoteConstraints
from .._run import Run
from .._types import Array, Matrix, Point, Vector


def power_of_two(values: Any) -> Any:
    return np.exp2(np.round(np.log2(values)))


class Scaling:
    """The user's x is variables·z, and their f is objective·φ(z). Our c is constraints·theirs."""

    box: tuple[Any, Vector, Vector] | None = None
    """The array library and the user's bounds, where factors from M could round x past them."""

    is_remote = False

    def __init__(self, objective: Any, variables: Any, constraints: Any) -> None:
        self.objective, self.variables, self.constraints = objective, variables, constraints
        self._recent: list[tuple[Array, Array]] = []

    def x(self, z: Array) -> Array:
        """Return the user's x. The same z gives the same object, by which caches know it."""
        known = (pair for pair in self._recent if pair[0] is z)
        pair = next(known, None) or (z, self._unscaled(z))
        self._recent = [pair, *(other for other in self._recent[:2] if other is not pair)]
        return pair[1]

    def _unscaled(self, z: Array) -> Array:
        x = self.variables * z
        if self.box is None:
            return x
        xp, lower, upper = self.box
        x = xp.where(z <= lower / self.variables, lower, xp.minimum(xp.maximum(x, lower), upper))
        return xp.where(z >= upper / self.variables, upper, x)

    def point(self, point: Point) -> Point:
        """The point in the user's units. Its optimality and violation stay scaled."""
        found = replace(point, x=self.x(point.x), value=self.objective * point.value)
        if point.gradient is not None:
            factors = self.objective / self.variables
            found.gradient, found.reduced = factors * point.gradient, factors * point.reduced
        if point.y is not None:
            found.y = self.objective * self.constraints * point.y
        return found

    def scaled(self, x: Array, y: Array | None) -> tuple[Array, Array | None]:
        """The user's variables and multipliers in this scaling."""
        return x / self.variables, None if y is None else y / (self.objective * self.constraints)

    def hessian(self, H: Matrix, size: float) -> Matrix:
        if self.is_remote:
            return Products(lambda v: self.variables * (H @ (self.variables * v)) / size)
        if not (sparse.issparse(H) or hasattr(H, "matvec")):
            H = np.array(H, float, ndmin=2)
        # One of a wrong shape is refused by the code that asked for it.
        fits = H.shape == 2 * self.variables.shape
        return _scaled(H, self.variables / size, self.variables) if fits else H

    def applied(self, run: Run, x0: Array) -> Run:
        """The user's run in this scaling, from their x0. Its region is not set."""
        problem, lengths, feasible = run.problem, self.variables, run.problem.feasible
        backend: Any = run.backend
        self.is_remote = bool(problem._remote_size)
        if problem._remote_size and feasible is not None and "box" not in feasible._provides:
            raise ValueError("On a device or under MPI, the option M takes no set but bounds.")
        if problem.inner_product and (box := problem.feasible_set).has_bounds:
            limits = (np.broadcast_to(limit, x0.shape) for limit in (box.lower, box.upper))
            self.box = backend.namespace(x0), *(backend.upload(v, x0) for v in limits)
        if isinstance(feasible, Equalities):
            feasible = Equalities(*rescaled_rows(feasible.A, feasible.b, feasible.b, lengths)[:2])
        elif feasible is not None:
            feasible = feasible._in_units(backend.to_host(lengths))
        if quadratic := problem.quadratic:
            P, q = self.hessian(quadratic.P, self.objective), quadratic.q * lengths / self.objective
            quadratic = quadratic._replace(P=P, q=q)
        stage = copy(run)
        stage._optimality_in_norm = None
        stage.objective = _Objective(run.objective, self)
        stage.constraints = _Constraints(run.constraints, self)
        y0: tuple[Array, ...] = ()
        if run.constraints:
            y = first_multipliers(run) / (self.objective * self.constraints)
            y0 = tuple(run.constraints.split(y))
        problem = replace(
            problem,
            x0=x0 / lengths,
            feasible=feasible,
            quadratic=quadratic,
            inner_product=None,
            _is_in_norm=bool(problem.inner_product),
        )
        stage.problem = replace(problem, constraints=stage.constraints.parts, y0=y0)
        return stage


def refined_scaling(
    run: Run, x: Array, present: Scaling | None, objective: float, variables: Array
) -> Scaling:
    """The `present` scaling times these factors, with weights for the scaled run's rows at x."""
    objective, variables = float(power_of_two(objective)), power_of_two(variables)
    rows = np.empty(0)
    if run.constraints:
        run.constraints.values(x)
        rows = constraint_weights(run.constraints.jacobian(x), variables)
    if present is None:
        return Scaling(objective, variables, rows)
    rows = np.maximum(rows * present.constraints, 1.0)
    return Scaling(objective * present.objective, variables * present.variables, rows)


def row_weights(A: Matrix) -> Array:
    """Factors for small rows. None is below one, so ctol for the scaled rows is the stricter."""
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
    if isinstance(A, (OperatorJacobian, *REMOTE)):
        return A.scaled(rows, columns)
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

    def __init__(self, outer: Objective, scaling: Scaling) -> None:
        self.outer, self.scaling = outer, scaling

    def __getattr__(self, name: str) -> Any:
        return getattr(self.outer, name)

    @property
    def failure(self) -> Exception | None:  # type: ignore[override]
        return self.outer.failure

    @property
    def errors(self) -> Array:
        return self.outer.errors * self.scaling.variables / self.scaling.objective

    @property
    def noise(self) -> float:
        return self.outer.noise / self.scaling.objective

    def call(self, function: Any, *args: Any) -> Any:
        return self.outer.call(function, *args)

    def before_derivatives(self, x: Array) -> None:
        self.outer.before_derivatives(self.scaling.x(x))

    def forget(self) -> None:
        self.outer.forget()

    def resume(self, snapshot: dict[str, Any]) -> None:
        self.outer.resume(snapshot)

    def value(self, x: Array) -> float:
        return self.outer.value(self.scaling.x(x)) / self.scaling.objective

    def gradient(self, x: Array) -> Array:
        return self._slopes(self.outer.gradient(self.scaling.x(x)))

    def both(self, x: Array) -> tuple[float, Array]:
        value, gradient = self.outer.both(self.scaling.x(x))
        return value / self.scaling.objective, self._slopes(gradient)

    def survey(self, x: Array, value: float) -> Survey | None:
        if not (found := self.outer.survey(self.scaling.x(x), value * self.scaling.objective)):
            return None
        bends = (self._slopes(v) * self.scaling.variables for v in found[2:])
        return Survey(self._slopes(found.slopes), self._slopes(found.errors), *bends)

    def hessian(self, x: Array) -> Matrix:
        return self.scaling.hessian(self.outer.hessian(self.scaling.x(x)), self.scaling.objective)

    def hessian_product(self, x: Array, v: Array) -> Array:
        product = self.outer.hessian_product(self.scaling.x(x), self.scaling.variables * v)
        return self._slopes(product)

    def _slopes(self, v: Array) -> Array:
        return v * self.scaling.variables / self.scaling.objective


class _Constraints(Constraints):
    """The user's constraints must have been evaluated, so that their sizes are known."""

    def __init__(self, outer: Constraints, scaling: Scaling) -> None:
        self.outer, self.scaling = outer, scaling
        self.is_remote = isinstance(outer, RemoteConstraints)
        self.weights = outer.split(scaling.constraints) if outer else []
        parts: list[Rows | Nonlinear] = []
        for part, rows in zip(outer.parts, self.weights):
            part = replace(part, lb=rows * part.lb, ub=rows * part.ub)
            if isinstance(part, Rows) and not self.is_remote:
                part = replace(part, A=_scaled(part.A, rows, scaling.variables))
            parts.append(part)
        super().__init__(tuple(parts), outer._call)
        self.keeps_operators = outer.keeps_operators

    def _piece(self, i: int, x: Array) -> Array:
        return self.weights[i] * self.outer.split(self.outer.values(self.scaling.x(x)))[i]

    def _block(self, i: int, x: Array) -> Matrix:
        if isinstance(self.parts[i], Rows) and self.is_remote:
            return _scaled(self.outer._block(i, x), self.weights[i], self.scaling.variables)
        if isinstance(self.parts[i], Rows):
            return super()._block(i, x)
        self.outer.dense = self.dense
        block = self.outer.blocks(self.scaling.x(x))[i]
        block = block.toarray() if self.dense and sparse.issparse(block) else block
        return _scaled(block, self.weights[i], self.scaling.variables)

    def hessians(self, x: Array, y: Array) -> list[Matrix]:
        self.outer.dense = self.dense
        terms = self.outer.hessians(self.scaling.x(x), self.scaling.constraints * y) if self else []
        return [self.scaling.hessian(H, 1.0) for H in terms]

    def jacobian(self, x: Array) -> Matrix:
        return super().jacobian(x) if self else self.outer.jacobian(x)
