"""Dense symmetric rank-one updates."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.sparse.linalg import aslinearoperator

from ..._numerics.linalg.matrices import dense
from ...core import Curvature, Matrix, Point, Problem, QuasiNewtonModel, Run
from ._exact import Evaluated

DENSE = 500
"""Up to this many variables, a dense matrix costs less than the iterations that it saves."""
_SAFE = 1e-4  # the least cosine between the step and the correction, which bounds the update
_NEGLIGIBLE = 1e-11  # relative to x: over a shorter step, the gradient's change is round-off


@dataclass(frozen=True)
class Sr1(QuasiNewtonModel):
    """The SR1 approximation of the Hessian, as a dense matrix of up to 500 variables.

    Under nonlinear constraints it adds to the second derivatives that were given, and estimates
    only the others; above 500 variables the missing ones are left out. An update costs O(n²).
    See Conn, Gould and Toint (1991).
    """

    name: ClassVar[str] = "sr1"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    provides: ClassVar[frozenset[str]] = frozenset({"second-order", "secant", "dense"})

    def start(self, run: Run) -> Curvature:
        if len(run.problem.x0) > DENSE and not run.problem.secant:
            raise ValueError(f"The model 'sr1' takes at most {DENSE} variables. Use 'lsr1'.")
        return Estimate(run)


def with_sr1(problem: Problem, parts: dict[str, Any]) -> dict[str, Any]:
    """Take `sr1` where second derivatives are lacking, and the user leaves room for it."""
    if problem.provides & {"hessian", "residuals"}:
        return parts
    if "model" in parts:
        return parts | {"model": Sr1()} if "exact" in parts["model"].provides else parts
    needs = parts["subproblem"].requires if "subproblem" in parts else frozenset()
    needs_pairs = needs & {"compact", "positive-definite"}
    fits = math.prod(getattr(problem.x0, "shape", ())) <= DENSE and not needs_pairs
    fits = fits and not problem._remote_size
    return parts | {"model": Sr1()} if fits else parts


class Estimate(Evaluated):
    persistent = ("estimate",)
    by_products = False

    def reset(self) -> None:
        if not self.run.problem.secant:  # a part of a sum is seldom what holds progress up
            self.estimate = self._x = None

    def update(self, old: Point | None, new: Point) -> None:
        self.point, secant = new, self.run.problem.secant
        if old is None or len(new.x) > DENSE:
            return
        s, change = new.x - old.x, secant(old, new) if secant else new.gradient - old.gradient
        if change is None or np.abs(s).max() <= _NEGLIGIBLE * np.abs(new.x).max():
            return
        B = np.zeros((len(s), len(s))) if self.estimate is None else self.estimate
        miss = change - B @ s
        if abs(miss @ s) > _SAFE * np.linalg.norm(miss) * np.linalg.norm(s):
            updated = B + np.outer(miss, miss / (miss @ s))
            self.estimate = updated if np.isfinite(updated).all() else B

    def hessian(self) -> Matrix:
        n = len(self.point.x)
        known = super().hessian() if self.run.problem.secant else np.zeros((n, n))
        if self.estimate is None:
            return known
        estimate = (self.estimate + self.estimate.T) / 2
        return (
            known + aslinearoperator(estimate)
            if hasattr(known, "matvec")
            else dense(known) + estimate
        )
