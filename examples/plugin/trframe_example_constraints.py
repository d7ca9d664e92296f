"""A strategy, a linear solver and a projector onto equalities. It uses only public names."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

import trframe
from trframe.core import Breakdown, Course, EqualityProjector, Factorization, Inertia, RowSpace


@dataclass(frozen=True)
class Uzawa(trframe.Strategy):
    """Projected gradient steps on the augmented Lagrangian, with one on its multipliers after each.

    It converges on convex problems if `length` is small enough.
    """

    name: ClassVar[str] = "uzawa"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    uses: ClassVar[frozenset[str]] = frozenset()  # no model, subproblem solver or globalization
    length: float = 0.05

    def refusal(self, problem):
        return None

    def start(self, run):
        return UzawaCourse(run, self.length)


class UzawaCourse(Course):
    def __init__(self, run, length):
        super().__init__(run)
        self.length = length

    def iterates(self):
        constraints, region = self.run.constraints, self.run.region
        while True:  # the driver ends it
            x, y, gradient = self.point.x, self.point.y, self.point.gradient
            if constraints:
                y = constraints.violations(constraints.values(x) + y)
                gradient = gradient + y @ constraints.jacobian(x)
            yield self.point_at(region.project(x - self.length * gradient), y)


@dataclass(frozen=True)
class Eigh(trframe.LinearSolver):
    """Solves in the basis of eigenvectors."""

    name: ClassVar[str] = "eigh"

    def analyse(self, pattern):
        return Eigenvectors(pattern)


class Eigenvectors(Factorization):
    def __init__(self, pattern):
        self.pattern = pattern

    def factorize(self, values):
        upper = sparse.csc_array((values, self.pattern.indices, self.pattern.indptr)).toarray()
        # Scaled to a unit diagonal, small eigenvalues keep their accuracy beside huge ones.
        self.unit = np.maximum(np.abs(upper.diagonal()), 1.0) ** -0.5
        self.values, self.vectors = np.linalg.eigh(self.unit[:, None] * upper * self.unit, "U")
        if not self.values.all():
            raise Breakdown("an eigenvalue is zero")

    def solve(self, rhs):
        return self.unit * (self.vectors @ ((self.unit * rhs) @ self.vectors / self.values))

    def inertia(self):
        return Inertia((self.values > 0).sum(), (self.values < 0).sum())


@dataclass(frozen=True)
class Pinv(EqualityProjector):
    """Linear equalities, by the pseudoinverse."""

    name: ClassVar[str] = "pinv"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})

    def factorize(self, A, backend, like, solver):
        return PinvRows(backend, like, A @ np.eye(A.shape[1]))


class PinvRows(RowSpace):
    def __init__(self, backend, like, A):
        super().__init__(backend, like)
        self.scales = 1 / np.maximum(np.linalg.norm(A, axis=1), np.finfo(float).tiny)
        self.A = self.scales[:, None] * A
        self.inverse = np.linalg.pinv(self.A @ self.A.T, hermitian=True)

    def forward(self, v):
        return self.A @ v

    def adjoint(self, y):
        return y @ self.A

    def solve(self, r):
        return self.inverse @ r


@trframe.hookimpl
def trframe_components():
    return [Uzawa, Eigh, Pinv]
