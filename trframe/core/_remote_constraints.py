"""Calls the user's constraints where the variables are on a device, or spread over processes."""

import math
from functools import partial
from typing import Any

import numpy as np

from ._constraints import MADE_DENSE, Constraints, copies
from ._failures import FAILED, EvaluationError
from ._objective import Estimator, Objective
from ._problem import Nonlinear, Rows
from ._remote import DenseRows, RemoteOperator, local_part, placed_matrix
from ._thresholds import THRESHOLDS
from ._types import Array, LinearMap, Matrix, Vector


class RemoteConstraints(Constraints):
    """Their values and multipliers are NumPy arrays, and the same on all processes."""

    _objective: Objective

    def __init__(self, parts: tuple[Rows | Nonlinear, ...], call: Any) -> None:
        super().__init__(parts, call)
        self._linear: dict[int, Matrix] = {}

    @property
    def _backend(self) -> Any:
        return self._objective.backend

    def jacobian(self, x: Vector) -> Matrix:
        return super().jacobian(x) if self else DenseRows(self._backend, self._backend.block(x, 0))

    def _piece(self, i: int, x: Vector) -> Array:
        part, backend = self.parts[i], self._backend
        if isinstance(part, Rows):
            return self._matrix(i, part, x) @ x
        if not self._objective.before_constraints(x):
            raise EvaluationError
        return backend.agreed(self._call(self._on_host, i, self._objective.for_user(x)))

    def _on_host(self, i: int, x: Vector) -> Array:
        def read(answer: Any) -> Any:
            if isinstance(answer, list | tuple):
                return list(map(read, answer))
            is_remote = hasattr(answer, "device") and not isinstance(
                answer, np.ndarray | np.generic
            )
            return self._backend.to_host(self._backend.vector(answer)) if is_remote else answer

        return self._checked(i, read(self.parts[i].fun(x)), float)  # type: ignore[union-attr]

    def _matrix(self, i: int, part: Rows, x: Vector) -> Matrix:
        if i not in self._linear:
            self._linear[i] = self._for_the_strategy(part, placed_matrix(self._backend, part.A, x))
        return self._linear[i]

    def _block(self, i: int, x: Vector) -> Matrix:
        part, backend = self.parts[i], self._backend
        if isinstance(part, Rows):
            return self._matrix(i, part, x)
        if isinstance(part.jac, Estimator):
            raise ValueError(
                f"{part.name} needs jac: there are no differences on a device or under MPI."
            )
        self._objective.before_derivatives(x)
        m = self._sizes[i]
        try:
            given = self._objective.for_user(x)
            own = self._call(lambda: local_part(backend, part.jac(given), x, m, part.name))
            J = placed_matrix(backend, own, x)
            if isinstance(J, RemoteOperator):
                J = J._with(self._at(x, J.matvec), self._at(x, J.rmatvec))
            return self._for_the_strategy(part, J)
        except EvaluationError as error:
            self._note_failure(x, error)
            failed = RemoteOperator(
                backend, x, m, lambda v: np.full(m, np.nan), lambda y: x * math.nan
            )
            return failed if self.keeps_operators else failed.dense()

    def _at(self, x: Vector, times: LinearMap) -> LinearMap:
        """The user's operator may read the model's state, so the model is first put back at x."""
        objective = self._objective

        def product(v: Any) -> Any:
            objective.before_derivatives(x)
            return times(v)

        return product

    def _for_the_strategy(self, part: Rows | Nonlinear, J: Any) -> Matrix:
        if isinstance(J, DenseRows) or self.keeps_operators:
            return J
        if J.shape[0] > THRESHOLDS.many_rows:
            self.made_dense = MADE_DENSE.format(part.name, J.shape[0])
        return J.dense()

    def hessians(self, x: Vector, y: Array) -> list[Matrix]:
        """As they were given. Each multiplies a vector of the backend."""
        terms = []
        for part, rows in zip(self.parts, self._rows):
            if isinstance(part, Nonlinear) and part.hess:
                H = self._objective.second_derivative(part.hess, x, partial(copies, y[rows]))
                terms += [] if H is FAILED else [H]
        return terms


def constraints_for(parts: tuple[Rows | Nonlinear, ...], objective: Objective) -> Constraints:
    kind = Constraints if objective._is_on_host else RemoteConstraints
    return kind._beside(parts, objective)
