"""The interface for symmetric linear systems."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from ._component import Component
from ._registry import registry
from ._types import Array, Matrix


class Breakdown(np.linalg.LinAlgError):
    """A factorization met a zero pivot. The caller may regularise the matrix, and try again."""


class Inertia(NamedTuple):
    """The numbers of positive and of negative eigenvalues of a symmetric matrix.

    Zero eigenvalues count as neither, so the sum is less than the order of a singular matrix.
    """

    positive: int
    negative: int


class Factorization(ABC):
    """Solves with one matrix of a fixed pattern at a time.

    Callers regularise their matrices and refine the solutions, so it need not pivot.
    """

    _iterates = False
    """Whether its solves are iterative, so that accuracy has a price and there is no inertia."""
    _is_pivoted = False
    """Whether it chooses its pivots by their size, so that it needs no regularisation."""

    @abstractmethod
    def factorize(self, values: Array) -> None:
        """Take the matrix that has `values` in place of the pattern's data, or raise `Breakdown`.

        The caller may write into `values` afterwards.
        """

    @abstractmethod
    def solve(self, rhs: Array) -> Array:
        """The solution for one right-hand side, as a new vector."""

    def _solve_to(self, rhs: Array, tolerance: float) -> Array:
        """For a caller that needs no smaller relative residual."""
        return self.solve(rhs)

    def _solve_many(self, columns: Array) -> Array:
        """The solution for each column."""
        return np.column_stack([self.solve(column.copy()) for column in columns.T])

    def inertia(self) -> Inertia:
        """Capability `inertia`: return the `Inertia` of the matrix that was last factorized."""
        raise NotImplementedError


@dataclass(frozen=True)
class LinearSolver(Component, ABC):
    """The component that solves symmetric systems, definite or indefinite.

    A subclass is a frozen dataclass with a `name`. Its `analyse` returns a `Factorization`. It
    promises the capability `inertia`, unless it sets `provides = frozenset()`.

    Examples:
        >>> import trframe
        >>> isinstance(trframe.Solver(linear_solver="qdldl").linear_solver, trframe.LinearSolver)
        True

    See Also:
        The manual's page "Writing a plugin", which builds one, and
        `trframe.testing.check_component`.
    """

    kind: ClassVar[str] = "linear_solver"
    provides: ClassVar[frozenset[str]] = frozenset({"inertia"})

    @abstractmethod
    def analyse(self, pattern: Matrix) -> Factorization:
        """Prepare for all matrices of one pattern.

        `pattern` is the upper triangle as a `csc_array`, with sorted indices and every diagonal
        entry stored. Its data mean nothing.
        """

    def _for_one_run(self, needs_inertia: bool) -> "LinearSolver":
        """Return the solver that a run should use, which may note what it has chosen."""
        return self

    def _analyse_in_pairs(self, pattern: Matrix, partners: Array | None) -> Factorization:
        """`analyse`, for an order in which each unknown should follow its entry of `partners`."""
        return self.analyse(pattern)

    def _analyse_with_pivoting(self, pattern: Matrix) -> Factorization | None:
        """For a caller whose solves were inaccurate. None if this solver has no other way."""
        return None

    def _note_reuse(self, factors: Factorization) -> None:
        """What `analyse` gave in an earlier run serves this one too."""


def automatic_linear_solver() -> LinearSolver:
    """For work outside a run."""
    return registry().build("linear_solver", "auto")
