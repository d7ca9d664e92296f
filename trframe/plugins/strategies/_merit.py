"""The augmented Lagrangian as a function for the inner solver."""

from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from ..._numerics.linalg.matrices import Products, dense, scaled
from ..._numerics.linalg.quasidefinite import Hessian, StructuredOperator
from ...core import Array, Matrix, Point, Problem, Run, Sample, owned
from ..models._sr1 import DENSE

_LONG = 10  # a row is long if its outer product has this many entries for each variable
_MAX_STIFF = 10  # rows; each projection with them takes a few passes over all
_MAX_LONG = 50  # each costs a solve in Woodbury's formula


class Merit:
    """weight·f + yᵀr + ½ Σ penaltiesᵢ·rᵢ², where r is c's distance from its best slack.

    Its Hessian is the exact penalty term, plus the second derivatives that the user gave.
    """

    def __init__(self, run: Run) -> None:
        self.objective, self.relaxed, self.n = (
            run.objective,
            run.constraints,
            run.problem.x0.shape[0],
        )
        self.backend, self.is_remote = run.backend, "host" not in run.capabilities
        self.y, self.penalties, self.weight = np.empty(0), np.empty(0), 1.0
        self._recent: list[Sample] = []
        self._pushes: list[tuple[Sample, Array, Array]] = []
        """The latest y and Jᵀy. A new product with an old operator would cost a simulation."""
        self._inner_product = run.problem.inner_product

    def problem(self, x: Array, feasible: Any) -> Problem:
        known: Any = {"feasible": feasible, "secant": self.secant, "stiff_rows": self.stiff_rows}
        known["inner_product"] = self._inner_product
        return Problem(x, self.value, self.gradient, self.hessian, **known)

    def are_equal(self, x: Array, z: Array) -> bool:
        return self.backend.norm_inf(x - z) == 0 if self.is_remote else np.array_equal(x, z)

    def sample(self, x: Array, derivatives: bool = False) -> Sample:
        at = next((known for known in self._recent if self.are_equal(known.x, x)), None)
        if at is None:
            at = Sample(x, self.objective.value(x), self.relaxed.values(x))
            self._recent = [at, *[known for known in self._recent if known.J is not None][:2]]
        if derivatives and at.J is None:
            at.g, at.J = self.objective.gradient(at.x), self.relaxed.jacobian(at.x)
        return at

    def known(self, x: Array) -> list[Sample]:
        """The sample at x with its derivatives, if it needs no further evaluation."""
        return [at for at in self._recent if at.J is not None and self.are_equal(at.x, x)]

    def forget(self) -> None:
        self._recent = []

    def residual(self, c: Array) -> Array:
        return c - np.clip(c + self.y / self.penalties, self.relaxed.lb, self.relaxed.ub)

    def multipliers(self, c: Array) -> Array:
        """The first-order estimate, exactly zero for a row that is slack."""
        shifted = c + self.y / self.penalties
        slack = (shifted > self.relaxed.lb) & (shifted < self.relaxed.ub)
        return np.where(slack, 0.0, self.y + self.penalties * self.residual(c))

    def value(self, x: Array) -> float:
        at = self.sample(x)
        r = self.residual(at.c)
        return self.weight * at.f + float(r @ (self.y + self.penalties * r / 2))

    def gradient(self, x: Array) -> Array:
        at = self.sample(x, derivatives=True)
        push = (y := self.multipliers(at.c)) @ at.J
        if hasattr(at.J, "matvec"):
            self._pushes = [(at, y, push), *self._pushes[:2]]
        return self.weight * at.g + push

    def _binding(self, at: Sample) -> Matrix:
        """The W of the penalty's curvature WᵀW."""
        is_binding = (self.multipliers(at.c) != 0) | (self.relaxed.lb == self.relaxed.ub)
        return scaled(at.J, np.sqrt(self.penalties) * is_binding)

    def stiff_rows(self, x: Array) -> Array | None:
        if len(self.y) > _MAX_STIFF or self.is_remote:
            return None
        W = self._binding(self.sample(x, derivatives=True))
        W = np.array([e @ W for e in np.eye(len(self.y))])
        return W[W.any(axis=1)] if W.any() and np.isfinite(W).all() else None

    def hessian(self, x: Array) -> Matrix:
        at, objective, n = self.sample(x, derivatives=True), self.objective, self.n
        binding, terms = self._binding(at), self.relaxed.hessians(at.x, self.multipliers(at.c))
        if self.is_remote:
            return self._remote_hessian(at.x, binding, terms)
        if objective.problem.hess and self.weight:
            terms.append(owned(objective.hessian(at.x)))
        elif objective.problem.hessp and self.weight:
            product = lambda v: objective.hessian_product(at.x, v.ravel())  # noqa: E731
            terms.append(LinearOperator((n, n), product, dtype=float))
        B = aslinearoperator(binding)
        if any(hasattr(term, "matvec") for term in (binding, *terms)):
            return reduce(add, map(aslinearoperator, terms), B.T @ B)
        if n <= DENSE:
            total: Any = sum(np.atleast_2d(dense(term)) for term in (binding.T @ binding, *terms))
            return (total + total.T) / 2
        rows = sparse.csr_array(binding)
        long = np.diff(rows.indptr) ** 2.0 > _LONG * n
        if all(map(sparse.issparse, terms)) and long.sum() <= _MAX_LONG:
            S = sparse.csr_array(reduce(add, terms, rows[~long].T @ rows[~long]))
            low_rank = Hessian(S, dense(rows[long]), np.eye(long.sum()))
            return StructuredOperator(low_rank) if long.any() else S
        return reduce(add, map(aslinearoperator, terms), B.T @ B)

    def _remote_hessian(self, x: Array, binding: Matrix, terms: list[Matrix]) -> Matrix:
        objective = self.objective
        products = [H.__matmul__ for H in terms]
        if objective.problem.hess and self.weight:
            products.append(objective.hessian(x).__matmul__)
        elif objective.problem.hessp and self.weight:
            products.append(partial(objective.hessian_product, x))
        return Products(lambda v: sum((times(v) for times in products), (binding @ v) @ binding))

    def secant(self, old: Point, new: Point) -> Array | None:
        """The change of the gradient of those terms that `hessian` lacks."""
        if not ((before := self.known(old.x)) and (after := self.known(new.x))):
            return None
        a, b, problem = before[0], after[0], self.objective.problem
        y = self.multipliers(b.c) * self.relaxed.lacks_hessian
        if hasattr(b.J, "matvec") or self.is_remote:
            kept = (one[1:] for one in self._pushes if one[0] is a)
            known = next(kept, None) if self.relaxed.lacks_hessian.all() else None
            y, push = known or (y, y @ a.J if y.any() else 0.0)
            change = y @ b.J - push
        else:
            change = (b.J - a.J).T @ y
        return change if problem.hess or problem.hessp else change + self.weight * (b.g - a.g)
