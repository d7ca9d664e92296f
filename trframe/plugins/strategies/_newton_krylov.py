"""Newton's method for a root, with no Jacobian."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import lgmres

from ..._numerics.linalg.vectors import norm, norm_inf
from ...core import TINY, Array, Course, Point, Problem, Run, Status, Stop, Strategy
from ._backtracking import fractions

_FIRST_FORCING = 1e-2  # the relative residual of the first linear solve, and the most of any
_LEAST_FORCING = 1e-6  # a product by differences has only about eight digits
_SUFFICIENT = 1e-4  # the share of the predicted gain that a step has to achieve
_SHORTEST = 1e-4  # a part of the step below which Newton's method has no hope
_PATIENCE = 100  # iterations in which the least residual has to halve


@dataclass(frozen=True)
class NewtonKrylov(Strategy):
    """Inexact Newton steps by LGMRES, for `root` without bounds. It never forms the Jacobian.

    A product with the Jacobian costs one evaluation, unless `jac` is given. That suits large
    systems that are well conditioned, or preconditioned.

    Options:
        fallback: Whether another strategy, which does form the Jacobian, takes over after a stall.
    """

    name: ClassVar[str] = "newton-krylov"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    provides: ClassVar[frozenset[str]] = frozenset({"jacobian-free"})
    uses: ClassVar[frozenset[str]] = frozenset()
    has_checkpoints: ClassVar[bool] = False
    fallback: bool = False

    def refusal(self, problem: Problem) -> str | None:
        is_plain = problem.kind == "root" and problem.feasible is None
        return None if is_plain else "it is for `root`, without bounds"

    def start(self, run: Run) -> Course:
        return _Iteration(run)


class _Iteration(Course):
    """A point's `gradient` holds the residuals: the gradient of their norm would need Jᵀ."""

    _scales_itself = True

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self.residuals = run.problem._residuals
        self.forcing, self.least, self.idle = _FIRST_FORCING, math.inf, 0
        self.corrections: list[Any] = []
        """The steps of earlier cycles, with which LGMRES enlarges its spaces."""

    def begin(self) -> Point:
        return self.point_at(self.run.problem.x0)

    def point_at(self, x: Array, y: Array | None = None) -> Point:
        r = self.residuals.values(x)
        shown = r if len(r) == len(x) else 0 * x
        return Point(x, self.residuals.cost(x), shown, shown, norm_inf(r))

    def iterates(self) -> Iterator[Point]:
        if self.residuals.m != len(self.point.x):
            raise Stop(Status.ROUNDOFF, "A Krylov method needs as many equations as unknowns.")
        while (
            norm(self.point.gradient) > TINY and self.idle < _PATIENCE and (point := self._step())
        ):
            size, before = norm(point.gradient), norm(self.point.gradient)
            self.forcing = min(max((size / before) ** 2, _LEAST_FORCING), _FIRST_FORCING)
            self.least, self.idle = (
                (size, 0) if size < self.least / 2 else (self.least, self.idle + 1)
            )
            yield point
        self.closest = self.point

    def _step(self) -> Point | None:
        x, r, size = self.point.x, self.point.gradient, norm(self.point.gradient)
        step, _ = lgmres(
            self.residuals.operator_at(x),
            -r / size,
            rtol=self.forcing,
            maxiter=1,  # a new Newton step restarts it, and also removes the differences' error
            M=self.residuals.preconditioner,
            outer_v=self.corrections,
            store_outer_Av=False,
        )
        for part in fractions(1.0, _SHORTEST) if np.isfinite(step).all() and step.any() else ():
            trial = self.point_at(x + part * size * step)
            if norm(trial.gradient) < (1 - _SUFFICIENT * part) * size:
                return trial
        return None
