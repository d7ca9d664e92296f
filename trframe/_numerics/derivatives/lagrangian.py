"""The Lagrangian f + yᵀc, from the user's functions."""

from functools import reduce
from operator import add

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ...core import Array, Constraints, Matrix, owned, transposed_product
from ...core._objective import Objective
from ..linalg.matrices import dense


class Lagrangian:
    """For the multipliers `y` of the moment."""

    y: Array

    def __init__(self, objective: Objective, constraints: Constraints) -> None:
        self.objective, self.constraints = objective, constraints

    def value(self, x: Array) -> float:
        return self.objective.value(x) + float(self.y @ self.constraints.values(x))

    def gradient(self, x: Array) -> Array:
        return self.objective.gradient(x) + transposed_product(self.constraints.jacobian(x), self.y)

    def terms(self, x: Array) -> list[Matrix]:
        """The second derivatives that the user gave."""
        objective, n = self.objective, len(x)
        terms = self.constraints.hessians(x, self.y)
        if objective.problem.hess:
            terms.append(owned(objective.hessian(x), self.constraints.dense))
        elif objective.problem.hessp:
            product = lambda v: objective.hessian_product(x, v.ravel())  # noqa: E731
            terms.append(LinearOperator((n, n), product, dtype=float))
        return [_checked(H, n) for H in terms]

    def hessian(self, x: Array) -> Matrix:
        if not (terms := self.terms(x)):
            return (np.zeros if self.constraints.dense else sparse.csr_array)((len(x), len(x)))
        if any(isinstance(H, LinearOperator) for H in terms):
            return reduce(add, map(aslinearoperator, terms))
        return reduce(add, terms if all(map(sparse.issparse, terms)) else map(dense, terms))


def _checked(H: Matrix, n: int) -> Matrix:
    if type(H) is not sparse.csr_array:  # `owned` has left no other sparse kind
        H = aslinearoperator(H) if hasattr(H, "matvec") else np.atleast_2d(H)
    if H.shape != (n, n):
        raise ValueError(f"hess returned the shape {H.shape}, but x0 has {n} entries.")
    return H
