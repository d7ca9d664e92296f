"""The curvature in each variable, from gradients at nearby feasible points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._kkt import Sample
from .._problem import Equalities, Rows
from .._products import transposed_product
from .._run import Run
from .._thresholds import THRESHOLDS
from .._types import TINY, Array, LinearMap, Vector
from ._entries import Entries


class Probe:
    """For a move s and the change y of the Lagrangian's gradient, yᵢ² ≤ Hᵢᵢ·sᵀy if H is convex.

    That bound on Hᵢᵢ is sharp when all variables take a like share of sᵀy. The first move is a
    fixed part of each variable, and the later ones even out the shares.
    """

    def __init__(
        self, run: Run, at: Sample, y: Array | None, nearest: LinearMap, seen: float
    ) -> None:
        self._seen = seen
        self.run, self.at, self.y, self.nearest, self.rounds = run, at, y, nearest, 0
        self.entries = entries = Entries(run.backend, at.x)
        self.sizes = entries.xp.abs(entries.of(at.x))
        self.part = run.objective.precision ** (1 / 3)
        self.curvatures = self.stiffness = 0.0 * self.sizes
        """The bounds on Hᵢᵢ, and on Σⱼ|Hᵢⱼxⱼ|."""
        self.survey = run.objective.survey(at.x, at.f)
        if self.survey:
            self.curvatures = np.maximum(self.survey.curvatures - self.survey.blurs, 0.0)
            self.stiffness = self.curvatures * self.sizes
        self.is_begun = bool(self.survey)
        """Whether any curvature is known."""
        self.secants = self.curvatures
        """The last change of each entry of the gradient, divided by its variable's move."""
        self.earlier_secants = self.secants
        """The same for the move before, whose signs were others."""
        self._lengths, self._energy = self.part * self.sizes, 0.0
        self._product: LinearMap | None = None

    def sharpen(self, scale: float) -> bool:
        """One more round, if any is left. `scale` is a change of f that matters."""
        if self.rounds >= THRESHOLDS.probe_rounds or (self.survey and not self.run.constraints):
            return False
        entries, xp, lengths = self.entries, self.entries.xp, self._lengths
        part = self.part
        for attempt in range(1 + THRESHOLDS.probe_shortenings):
            s, change = self._respond(lengths * entries.signs(self.rounds))
            s = xp.abs(s * change)  # now each variable's share
            # A move that changes f by more than the whole run has is too long: x has an offset.
            if (
                self.rounds
                or attempt == THRESHOLDS.probe_shortenings
                or not entries.largest(s) > self._seen > 0
            ):
                break
            self._lengths = lengths = lengths / THRESHOLDS.probe_growth
            part /= THRESHOLDS.probe_growth
        self.rounds += 1
        if not math.isfinite(energy := entries.largest(s)):
            self._lengths = lengths / THRESHOLDS.probe_growth
            return True
        if self.rounds == 1:
            self.stiffness = xp.maximum(self.stiffness, change / part)
        self._energy = self._energy or max(energy, self.part**2 * scale)
        if energy:
            s = (
                change
                * (change / energy)
                * xp.astype(s <= THRESHOLDS.probe_excess * self._energy, s.dtype)
            )
            s = xp.where(s < math.inf, s, 0.0 * change)  # an overflow would settle anything
            if (quadratic := self.run.problem.quadratic) and hasattr(quadratic.P, "diagonal"):
                s = xp.minimum(s, xp.abs(quadratic.P.diagonal()))  # s assumes a definite P
            self.curvatures = xp.maximum(self.curvatures, s)
            self.stiffness = xp.maximum(self.stiffness, s * self.sizes)
        del s
        change /= lengths
        if not self.survey:
            self.is_begun, self.earlier_secants, self.secants = True, self.secants, change
        self._lengths = self._evened(change)
        return True

    def sharpen_flat(self) -> bool:
        """One last round, for the variables that are too flat to take their share within reach.

        They alone move, and for a far smaller share. False if there are none, or it has been done.
        """
        if self.rounds != THRESHOLDS.probe_rounds or self.survey:
            return False
        self.rounds += 1
        entries, xp, longest = self.entries, self.entries.xp, self._longest()
        # The terms of one secant may have cancelled.
        slopes = xp.maximum(xp.maximum(self.secants, self.earlier_secants), self.curvatures)
        even = xp.sqrt(self._energy / slopes)
        is_flat = (even > longest) & (slopes > 0)
        lengths = xp.where(
            is_flat, xp.minimum(THRESHOLDS.last_probe * even, longest), 0.0 * longest
        )
        s, change = self._respond(lengths * entries.signs(self.rounds))
        if not 0 < (energy := entries.largest(s * change)) < math.inf:
            return False
        bounds = xp.minimum(change * (change / energy), change / lengths)
        self.curvatures = xp.maximum(self.curvatures, xp.where(is_flat, bounds, 0.0 * longest))
        return True

    def _longest(self) -> Any:
        xp = self.entries.xp
        return THRESHOLDS.longest_probe * xp.maximum(self.sizes, xp.ones_like(self.sizes))

    def _evened(self, secants: Any) -> Any:
        """The lengths at which each variable would take the intended share."""
        xp, lengths = self.entries.xp, self._lengths
        even = xp.minimum(
            xp.sqrt((self._energy + TINY**3) / secants), THRESHOLDS.probe_growth * lengths
        )
        even = xp.where(lengths > 0, even, xp.full_like(even, self.part / THRESHOLDS.probe_growth))
        return xp.minimum(even, self._longest())

    def _respond(self, s: Any) -> tuple[Any, Any]:
        """The move that was made, and the size of the gradient's change."""
        run, at, entries, backend = self.run, self.at, self.entries, self.run.backend
        if not entries.largest(s):
            return s, s
        if product := self._product or self._by_hessians():
            self._product = product
            return s, entries.xp.abs(product(s))
        x = self._moved(entries.vector(s))
        del s
        change = backend.subtract(at.g if self.survey else run.objective.gradient(x), at.g)
        if self.y is not None and not run.constraints.is_linear.all():
            now, before = (
                transposed_product(J, self.y) for J in (run.constraints.jacobian(x), at.J)
            )
            change = change + now - before
        return entries.of(backend.subtract(x, at.x)), entries.xp.abs(entries.of(change))

    def _moved(self, s: Vector) -> Vector:
        """Under bounds alone, a variable that its bound holds back goes the other way."""
        backend, x = self.run.backend, self.at.x
        moved = self.nearest(backend.combine((1.0, x), (1.0, s)))
        if self.run.constraints or "box" not in self.run.capabilities:
            return moved
        return self.nearest(self.entries.xp.where(moved == x, x - s, moved))

    def _by_hessians(self) -> Callable[[Array], Array] | None:
        """Products need no feasible point, which under linear inequalities is expensive."""
        run, x, problem = self.run, self.at.x, self.run.problem
        has_rows = any(isinstance(part, Rows) for part in problem.constraints)
        has_matrix = problem.feasible_set.matrix is not None
        is_expensive = has_rows or (has_matrix and not isinstance(problem.feasible, Equalities))
        if problem.quadratic and "host" in run.capabilities:
            first = problem.quadratic.P
        elif is_expensive and "second-order" in run.capabilities and "hessian" in problem.provides:
            first = run.objective.hessian(x) if problem.hess else None
        else:
            return None
        has_terms = run.constraints and self.y is not None
        others = run.constraints.hessians(x, np.asarray(self.y)) if has_terms else []

        def product(s: Array) -> Array:
            own = run.objective.hessian_product(x, s) if first is None else _times(first, s)
            return sum((_times(H, s) for H in others), own)

        return product


def _times(H: Any, s: Array) -> Array:
    return np.ravel((H if hasattr(H, "dot") else np.atleast_2d(H)).dot(s))
