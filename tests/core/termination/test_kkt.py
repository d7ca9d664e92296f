"""A strategy that lies gets no success."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from trframe import Solver, Strategy, minimize
from trframe.core import Course


@dataclass(frozen=True)
class Claiming(Strategy):
    name, uses = "claiming", frozenset()
    x: float = 0.0
    y: float = 0.0

    def refusal(self, problem):
        return None

    def start(self, run):
        return Claim(run)


class Claim(Course):
    def iterates(self):
        claim = self.run.mix.strategy
        point = self.point_at(np.array([claim.x]), np.array([claim.y]))
        yield replace(point, optimality=0.0, violation=0.0, feasible=True)


@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize(
    ("x", "y", "holds"), [(1, 1, True), (1, 0.9, False), (1.1, 1, False), (0.5, 1, False)]
)
def test_only_a_kkt_point_passes(unit, x, y, holds):
    limit = NonlinearConstraint(lambda x: unit * x, -np.inf, unit, lambda x: [[unit]])
    solver = Solver(strategy=Claiming(x, y / unit))
    result = minimize(lambda x: -x[0], [0], jac=lambda x: [-1], constraints=limit, method=solver)
    assert result.success is holds
