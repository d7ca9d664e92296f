"""The augmented Lagrangian as a function for the inner solver."""

from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._linalg.matrices import dense, scaled
from .._linalg.quasidefinite import Hessian, StructuredOperator
from ..core._objective import Objective
from ..core._types import Array, Matrix
from ._relaxed import Relaxed

DENSE = 500
"""Up to this many variables, missing second derivatives are estimated by a dense matrix."""


@dataclass
class Sample:
    """The user's functions at one point."""

    x: Array
    f: float
    c: Array
    g: Any = None
    J: Any = None


class Merit:
    """weight·f + yᵀr + ½ Σ penaltiesᵢ·rᵢ², where r is c's distance from its best slack.

    Its Hessian is the exact penalty term, plus the second derivatives that the user gave,
    plus a symmetric rank-one estimate of the others that is kept from one penalty to the next.
    """

    def __init__(self, objective: Objective, relaxed: Relaxed, n: int) -> None:
        self.objective, self.relaxed, self.n = objective, relaxed, n
        self.y, self.penalties, self.weight = (
            np.zeros(len(relaxed.lb)),
            np.ones(len(relaxed.lb)),
            1.0,
        )
        self.lacking, self.f_lacking = relaxed.without_hessian(), not objective.problem.provides
        self.estimate = np.zeros((n, n)) if n <= DENSE else None
        self._recent: list[Sample] = []
        self._previous: Sample | None = None

    def sample(self, x: Array, derivatives: bool = False) -> Sample:
        at = next((known for known in self._recent if np.array_equal(known.x, x)), None)
        if at is None:
            at = Sample(x, self.objective.value(x), self.relaxed.values(x))
            self._recent = [at, *[known for known in self._recent if known.J is not None][:2]]
        if derivatives and at.J is None:
            at.g, at.J = self.objective.gradient(at.x), self.relaxed.jacobian(at.x, at.c)
        return at

    def known(self, x: Array) -> list[Sample]:
        """The sample at x with its derivatives, if it needs no further evaluation."""
        return [at for at in self._recent if at.J is not None and np.array_equal(at.x, x)]

    def forget(self) -> None:
        self._recent, self._previous = [], None

    def unlearn(self) -> None:
        if self.estimate is not None:
            self.estimate = np.zeros_like(self.estimate)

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
        return self.weight * at.g + at.J.T @ self.multipliers(at.c)

    def hessian(self, x: Array) -> Matrix:
        at, objective, n = self.sample(x, derivatives=True), self.objective, self.n
        y = self.multipliers(at.c)
        binding = scaled(
            at.J, np.sqrt(self.penalties) * ((y != 0) | (self.relaxed.lb == self.relaxed.ub))
        )
        terms = self.relaxed.hessians(at.x, y)
        if objective.problem.hess and self.weight:
            terms.append(objective.hessian(at.x))
        elif objective.problem.hessp and self.weight:
            terms.append(
                LinearOperator(
                    (n, n), lambda v: objective.hessian_product(at.x, v.ravel()), dtype=float
                )
            )
        if self.estimate is not None:
            self._learn(at, y)
            total: Any = sum(
                np.atleast_2d(dense(term)) for term in (binding.T @ binding, self.estimate, *terms)
            )
            return (total + total.T) / 2
        rows = sparse.csr_array(binding)
        long = np.diff(rows.indptr) ** 2.0 > 10 * n  # their outer products would be dense
        if all(map(sparse.issparse, terms)) and long.sum() <= 50:
            S = sparse.csr_array(reduce(add, terms, rows[~long].T @ rows[~long]))
            low_rank = Hessian(S, dense(rows[long]), np.eye(long.sum()))
            return StructuredOperator(low_rank) if long.any() else S
        B = aslinearoperator(binding)
        return reduce(add, map(aslinearoperator, terms), B.T @ B)

    def _learn(self, at: Sample, y: Array) -> None:
        old, self._previous = self._previous, at
        if old is None or old is at or self.estimate is None:
            return
        s, change = at.x - old.x, (at.J - old.J).T @ (y * self.lacking)
        if self.f_lacking:
            change += self.weight * (at.g - old.g)
        miss = change - self.estimate @ s
        tiny = np.abs(s).max() <= 1e-11 * np.abs(at.x).max()
        if abs(miss @ s) > 1e-4 * np.linalg.norm(miss) * np.linalg.norm(s) and not tiny:
            updated = self.estimate + np.outer(miss, miss / (miss @ s))
            self.estimate = updated if np.isfinite(updated).all() else self.estimate
