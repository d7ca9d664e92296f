"""The step under many sparse linear constraints, by an interior-point method."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ..._algorithms.interior import interior_point
from ..._linalg.matrices import is_finite, largest_entry
from ..._linalg.quasidefinite import Hessian
from ...core import Point, Run, Step, Stepper, SubproblemSolver
from ...core._result import Status, Stop
from ...core._types import Array, Linear


@dataclass(frozen=True)
class InteriorPoint(SubproblemSolver):
    """Minimises the model over a polyhedron and ‖s‖∞ ≤ radius, with sparse factorizations.

    It first tries the last step's active set, which takes one factorization; otherwise it
    takes some tens of them. A model that offers only products is made a matrix by n of them.
    """

    name: ClassVar[str] = "interior-point"
    requires: ClassVar[frozenset[str]] = frozenset({"polyhedral", "host", "inertia"})

    def start(self, run: Run) -> Stepper:
        return _InteriorPoint(run)


class _InteriorPoint(Stepper):
    persistent = ("sides", "length")
    length = 0.0
    sides: Array | None = None

    def reset(self) -> None:
        self.sides, self.length = None, 0.0

    def prepare(self, point: Point) -> None:
        self.point, n = point, len(point.x)
        self.limits = self.region.linear(point.x)
        self.steps = self.limits.around(point.x)
        self.identity = sparse.eye_array(n, format="csr")
        self.convex = "positive-definite" in self.run.capabilities
        model: Any = self.curvature
        if self.convex and "compact" in self.run.capabilities and n > 100:
            low_rank = (model.block[: model.rows], model.middle()) if model.rows else ()
            self.H = Hessian(model.scale * self.identity, *low_rank)
        elif hasattr(model, "structure") and (parts := model.structure()):
            self.H = parts
        else:
            self.H = Hessian(model.matrix() if n <= 100 else _sparse_matrix(model, n))
        if not is_finite(self.H.S):
            raise Stop(Status.NOT_FINITE, "The Hessian is not finite.")

    def step(self, radius: float) -> Step:
        x, g, (A, lb, ub, lower, upper) = self.point.x, self.point.reduced, self.steps
        # In units of the step to be expected, the method's tolerances fit however short it is.
        unit = min(max(1e4 * self.point.optimality, 1e-6 * np.abs(x).max()), 1.0)
        unit = min(max(unit, 1e-2 * self.length), radius)
        reach = abs(A) @ np.full(len(x), radius)
        lb, ub = np.where(lb < -reach, -np.inf, lb), np.where(ub > reach, np.inf, ub)
        ends = lb, ub, np.maximum(lower, -radius), np.minimum(upper, radius)
        limits = Linear(A, *(v / unit for v in ends))
        H, convex = self.H, self.convex
        for attempt in range(3):
            found = interior_point(
                self.run.linear_solver,
                H,
                g / unit,
                limits,
                self.sides,
                convex,
                lambda *_: self.run.objective.check_time(),
            )
            s = unit * found.x
            predicted = -float(s @ (g + self.H @ s / 2))
            if convex or (predicted > 0 and found.error < 1e-6):
                break
            # The local minimiser lies uphill. A convex model's cannot.
            bound = largest_entry(abs(self.H.S) @ np.ones(len(x)))
            H, convex = (
                self.H._replace(S=self.H.S + bound * (0.01, 1, 1)[attempt] * self.identity),
                attempt > 0,
            )
        if not predicted > 0 and found.error > 1e-12:  # a smaller radius would fare no better
            return Step(x, 0.0, 0.0, 0.0)
        self.sides, self.length = found.sides, float(np.abs(s).max())
        self.region.suggest(unit * found.y)
        trial = np.clip(x + s, self.limits.lower, self.limits.upper)
        trial = np.where(s <= lower * (1 - 1e-15), self.limits.lower, trial)
        trial = np.where(s >= upper * (1 - 1e-15), self.limits.upper, trial)
        return Step(trial, predicted, self.length, float(g @ s))


def _sparse_matrix(model: Any, n: int) -> Any:
    """The model's matrix, gathered a column at a time so that a sparse one stays small."""
    if (B := model.explicit()) is not None:
        return B
    columns = (sparse.csr_array(model.product(np.eye(1, n, i)[0])[None]) for i in range(n))
    B = sparse.vstack(list(columns), format="csr")
    return (B + B.T) / 2
