"""Newton's method, for as many equations as free variables."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._numerics.linalg.lu import LU
from ..._numerics.linalg.matrices import is_finite, largest_in_rows, reciprocal
from ..._numerics.linalg.vectors import norm, norm_inf
from ...core import (
    Array,
    Breakdown,
    Course,
    Point,
    Problem,
    Rows,
    Run,
    Sample,
    Status,
    Stop,
    feasibility,
    kkt_test,
    measured_point,
    sample_at,
    transposed_product,
)
from ._backtracking import fractions
from ._linearising import Linearising
from ._start import first_sample, onto_linear_rows

_TO_BOUNDARY = 0.99  # the least share of the way to its bound that a variable may go
_SUFFICIENT = 0.1  # the share of the predicted gain that a step has to achieve
_SHORTEST = 1e-4  # a part of the step below which Newton's method has no hope
_NATURAL = 0.2  # the least part for which the next Newton step is a guide
_PATIENCE = 15  # iterations in which the least residual has to halve
_TINY = 1e-6  # a bound that is no larger stands for "positive" or "negative"


@dataclass(frozen=True)
class Newton(Linearising):
    """Damped Newton's method, for problems with as many equations as free variables.

    An iteration costs one LU factorization of the Jacobian, and needs no second derivatives. A step
    is accepted if it shrinks the residual, or shrinks the next Newton step with the same factors.
    The second test does not depend on the units of the equations. Bounds and linear equations hold
    at every iterate. Inequalities are only checked at the root.

    Options:
        fallback: Whether another strategy takes over if this one stalls.
    """

    name: ClassVar[str] = "newton"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    uses: ClassVar[frozenset[str]] = frozenset()
    lost: ClassVar[frozenset[str]] = frozenset()

    def refusal(self, problem: Problem) -> str | None:
        if problem.kind == "root":
            return super().refusal(problem)
        parts = problem.constraints
        if any(isinstance(part, Rows) and (part.lb < part.ub).any() for part in parts):
            return "it takes no linear inequalities"
        if not (reason := super().refusal(problem)) and problem.is_square() is False:
            return "it needs as many equations as free variables"
        return reason

    def start(self, run: Run) -> Course:
        return _OfResiduals(run) if run.problem.kind == "root" else _Iteration(run)


def _leeway(bounds: Array, ctol: float) -> Array:
    """How far a root may lie beyond each bound: within ctol, and on the same side of zero.

    A flowsheet keeps its flows above 1e-12, say, while its equations put a trace flow at 0.96e-12.
    """
    sizes = np.abs(bounds)
    return np.where(sizes <= _TINY, np.minimum(sizes, ctol) / 2, 0.0)


class _Iteration(Course):
    persistent = ("least", "idle", "weights")
    ends_itself, minds_units = True, False
    at: Sample
    least, idle = math.inf, 0
    """The least residual, and the iterations since that has halved."""

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        *_, self.lower, self.upper = run.region.linear(run.problem.x0)
        self.free = np.flatnonzero(self.lower < self.upper)
        if run.problem.is_algebraic:
            self.lower = self.lower - _leeway(self.lower, run.options.ctol)
            self.upper = self.upper + _leeway(self.upper, run.options.ctol)

    def iterates(self) -> Iterator[Point]:
        while not self._is_root():
            if self.idle >= _PATIENCE or (trial := self._step()) is None:
                break
            yield self._moved_to(trial)
        if not self.point.feasible:
            raise Stop(Status.NOT_FOUND)
        self.closest = self.point

    def _moved_to(self, trial: Sample) -> Point:
        self.at, size = trial, norm(self.weights * self._residual(trial))
        self.least, self.idle = (size, 0) if size < self.least / 2 else (self.least, self.idle + 1)
        return self._point()

    def _is_root(self) -> bool:
        """Equations in tiny units are solved beyond ctol, for as long as that makes progress."""
        left = norm_inf(self.weights * self._residual(self.at))
        return self.point.feasible and (left <= self.run.options.ctol or self.idle > 0)

    def _step(self) -> Sample | None:
        if (factors := self._factors()) is None:
            return None
        run, x, residual = self.run, self.at.x, self._residual(self.at)
        step, sizes = np.zeros(len(x)), np.maximum(np.abs(x[self.free]), 1.0)
        step[self.free] = -factors.solve(residual)
        length, before = norm(step[self.free] / sizes), norm(self.weights * residual)
        share = max(_TO_BOUNDARY, 1 - length)
        low, high = share * (self.lower - x), share * (self.upper - x)
        longest = 1.0 if math.isfinite(length) else 0.0
        if run.constraints.is_linear.any():  # a step that is cut in some variables would leave them
            longest /= max(np.fmax(step / low, step / high)[step != 0].max(initial=0.0), 1.0)
        for part in fractions(longest, _SHORTEST) if longest >= _SHORTEST else ():
            moved = np.clip(x + np.clip(part * step, low, high), self.lower, self.upper)
            trial = Sample(moved, math.nan, self._values(moved))
            after, allowed = self._residual(trial), 1 - _SUFFICIENT * part
            gains = norm(self.weights * after) < allowed * before or (
                part >= _NATURAL and norm(factors.solve(after) / sizes) <= allowed * length
            )
            if gains and self._complete(trial):
                return trial
        return None

    def _values(self, x: Array) -> Array:
        return self.run.constraints.values(x)

    def _complete(self, at: Sample) -> bool:
        """Add the objective and the derivatives, and tell whether all is finite."""
        at.f, at.g = self.run.objective.both(at.x)
        at.J = self.run.constraints.jacobian(at.x)
        return math.isfinite(at.f) and all(map(is_finite, (at.c, at.g, at.J)))

    def _residual(self, at: Sample) -> Array:
        return (at.c - self.run.constraints.lb)[self.equations]

    def _factors(self) -> LU | None:
        J, x = self.at.J, self.at.x
        J = J if J.shape[0] == len(self.equations) else J[self.equations]
        J = J if len(x) == len(self.free) else J[:, self.free]
        try:
            return LU(J, np.maximum(np.abs(x[self.free]), 1.0)) if len(self.free) else None
        except Breakdown:
            return None

    def _point(self) -> Point:
        """At a root, Jᵀy = −g gives the multipliers."""
        at, y = self.at, np.zeros(len(self.at.c))
        if at.g.any() and feasibility(self.run, at)[1] and (factors := self._factors()):
            for _ in range(2):
                left = (at.g + transposed_product(at.J, y))[self.free]
                y[self.equations] -= factors.solve_transposed(left)
        return kkt_test(self.run, at, y).point

    def begin(self) -> Point:
        self._set_up(first_sample(self.run, self.nearest_allowed(self.run.problem.x0)))
        self.weights = reciprocal(largest_in_rows(self.at.J))[self.equations]
        return self._point()

    def _set_up(self, at: Sample) -> None:
        constraints, self.at = self.run.constraints, at
        self.equations = np.flatnonzero(constraints.lb == constraints.ub)
        if len(self.equations) != len(self.free):
            raise ValueError(
                f"The strategy 'newton' needs as many equations as free variables, but there are "
                f"{len(self.equations)} and {len(self.free)}. Use the strategy 'auto'."
            )

    def nearest_allowed(self, x: Array) -> Array:
        return onto_linear_rows(self.run, x)

    def restore(self) -> None:
        self._set_up(sample_at(self.run, self.point))


class _OfResiduals(_Iteration):
    """For `root`, whose equations are the residuals of a fit. Its test sees every iterate."""

    ends_itself, _scales_itself = False, True

    def iterates(self) -> Iterator[Point]:
        is_square = len(self.at.c) == len(self.free)
        while is_square and self.idle < _PATIENCE and (trial := self._step()):
            yield self._moved_to(trial)
        self.closest = self.point

    def _values(self, x: Array) -> Array:
        return self.run.problem._residuals.values(x)

    def _residual(self, at: Sample) -> Array:
        return at.c

    def _complete(self, at: Sample) -> bool:
        at.f, at.g = self.run.objective.both(at.x)
        at.J = self.run.problem._residuals.at(at.x).J
        return math.isfinite(at.f) and is_finite(at.g)

    def _point(self) -> Point:
        return measured_point(self.run, self.at, None)

    def begin(self) -> Point:
        x = self.run.region.project(self.run.problem.x0)
        self.run.constraints.values(x)  # there are none, which it has to find out
        self._complete(at := Sample(x, math.nan, self._values(x)))
        if hasattr(at.J, "matvec"):
            raise TypeError("jac must return a dense or sparse matrix, not an operator.")
        self.at, self.equations = at, np.arange(len(at.c))
        self.weights = reciprocal(largest_in_rows(at.J))
        return self._point()
