"""A new method and the rule that chooses it, in one file. It uses only public names.

Installing it changes no result. `Solver(rules=["separable"])` puts its rule first.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

import trframe
from trframe.core import Curvature
from trframe.selection import Rule

_RANGE = 1e4  # the most that an entry differs from the curvature along the whole step


@dataclass(frozen=True)
class Diagonal(trframe.QuasiNewtonModel):
    """A diagonal matrix with one secant for each variable, which suits a separable objective."""

    name: ClassVar[str] = "diagonal"
    requires: ClassVar[frozenset[str]] = frozenset({"host"})
    provides: ClassVar[frozenset[str]] = frozenset({"positive-definite"})

    def start(self, run):
        return Secants(run)


class Secants(Curvature):
    persistent = ("diagonal", "scale")
    diagonal = 1.0

    def update(self, old, new):
        self.point = new
        if old is not None:
            s, y = new.x - old.x, new.reduced - old.reduced
            self.scale = np.linalg.norm(y) / np.linalg.norm(s) or self.scale
            secants = np.where(s * y > 0, y / np.where(s != 0, s, 1.0), self.diagonal)
            self.diagonal = secants.clip(self.scale / _RANGE, self.scale * _RANGE)

    def product(self, v):
        return self.diagonal * v


def has_only_bounds_and_gradients(traits):
    rows = traits.linear_equalities + traits.linear_inequalities + traits.nonlinear_constraints
    return traits.has_bounds and not (rows or traits.has_hessian)


@trframe.hookimpl
def trframe_components():
    return [Diagonal]


@trframe.hookimpl
def trframe_rules():
    rule = Rule(
        "separable",
        has_only_bounds_and_gradients,
        {"model": "diagonal", "subproblem": "lin-more"},
        fallbacks=[{"model": "lbfgs"}],
        when="Bounds alone, and no Hessian",
    )
    return [rule]
