"""The test of success where there are relaxed constraints."""

import math
from typing import NamedTuple

import numpy as np

from .._linalg.matrices import dense, is_finite
from ..core import Region, Run
from ..core._types import EPS, Array, Multipliers
from ._merit import DENSE, Sample
from ._relaxed import Relaxed


class Verdict(NamedTuple):
    at: Sample
    y: Array
    kept: Multipliers | None
    """The multipliers of the feasible set that the inner solver keeps."""
    optimality: float
    violation: float
    feasible: bool
    success: bool

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Smaller is better: a solution, then a feasible point by optimality, then the rest."""
        measure = self.optimality if self.feasible else self.violation
        return not self.success, not self.feasible, measure


class KktTest:
    def __init__(self, run: Run, region: Region, relaxed: Relaxed) -> None:
        self.run, self.region, self.relaxed = run, region, relaxed

    def __call__(self, at: Sample, y: Array, scale: float = 1.0) -> Verdict:
        """The test with the multipliers y, on the objective divided by `scale`."""
        lb, ub, options, region = self.relaxed.lb, self.relaxed.ub, self.run.options, self.region
        gradient, violations = at.g + at.J.T @ y, np.abs(self.relaxed.violations(at.c))
        slack = np.where(lb == ub, 0.0, np.where(y > 0, ub - at.c, at.c - lb))
        optimality, kept = math.inf, None
        if is_finite(gradient):
            gradient = gradient / scale
            optimality = region.measure(at.x, gradient, None)[1]
            optimality = max(optimality, float(np.minimum(np.abs(y) / scale, slack).max()))
            kept = region.multipliers(at.x, gradient)
        # Where x has run away, round-off would excuse any violation.
        noise = 16 * EPS * (abs(at.J) @ np.abs(at.x)) * (np.abs(at.x).max() < 1e12)
        feasible = bool((violations <= options.ctol + noise).all()) and region.contains(
            at.x, options.ctol
        )
        estimator = self.run.objective.estimator
        success = (
            feasible
            and max(optimality, estimator.error / scale if estimator else 0.0) <= options.gtol
        )
        violation = max(float(violations.max()), region.violation(at.x))
        return Verdict(at, y, kept, optimality, violation, feasible, success)

    def with_best_multipliers(self, at: Sample, y: Array) -> Verdict:
        """Also tries least squares, which is free of the round-off that a penalty magnifies."""
        first = self(at, y)
        if first.success or not (first.feasible and len(at.x) <= DENSE and y.any()):
            return first
        y, face = y.copy(), self.region.face(at.x) if "face" in self.run.capabilities else np.copy
        active = np.flatnonzero((y != 0) | (self.relaxed.lb == self.relaxed.ub))
        normals = np.array([face(row) for row in dense(at.J[active])])
        if is_finite(normals) and is_finite(y):
            y[active] -= np.linalg.lstsq(normals.T, face(at.g + at.J.T @ y), rcond=1e-10)[0]
        return min(first, self(at, y), key=lambda verdict: verdict.optimality)
