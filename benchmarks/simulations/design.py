"""A problem whose functions come from one simulation, and the record of its runs."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint


class OutOfSimulations(BaseException):
    """Not an Exception, which a solver might catch."""


@dataclass
class Design:
    """Minimise f within the bounds, subject to c ≤ 0, or to c = 0 if it `is_equality`.

    `simulate(x)` returns (f, g, c, J), or only (f, g). Every constraint is relative to its limit.
    """

    simulate: Callable
    x0: np.ndarray
    lower: Any = -np.inf
    upper: Any = np.inf
    m: int = 0
    is_convex: bool = False
    is_equality: bool = False
    is_linear: bool = False
    """Whether the solver is told that c is linear."""
    M: Any = None
    """The inner product of the variables."""
    exact: Callable | None = None
    """The simulation without its noise, by which a design is judged."""
    noise: float = 0.0
    budget: float = np.inf
    runs: list = field(default_factory=list, init=False)
    """For each simulation, f and the largest violation."""
    x: np.ndarray | None = field(default=None, init=False)
    """The point of the last simulation, whose outputs are kept as a real code keeps them."""

    def __call__(self, x):
        if self.x is None or not np.array_equal(x, self.x):
            if len(self.runs) >= self.budget:
                raise OutOfSimulations
            self.x = x = np.array(x, float)
            self.outputs = self.simulate(x)
            f, _, *rest = self.exact(x) if self.exact else self.outputs
            c = rest[0] if rest else np.zeros(1)
            self.runs.append((f, np.max(np.abs(c) if self.is_equality else c)))
        return self.outputs

    def arguments(self):
        """For `minimize`."""
        n, lb, rows = len(self.x0), 0.0 if self.is_equality else -np.inf, []
        if self.is_linear:
            _, _, c, J = self.simulate(self.x0)
            rows = [LinearConstraint(J, lb + J @ self.x0 - c, J @ self.x0 - c)]
        elif self.m:
            fun, jac = (lambda x: self(x)[2].copy()), (lambda x: self(x)[3].copy())
            rows = [NonlinearConstraint(fun, np.full(self.m, lb), np.zeros(self.m), jac)]
        return {
            "fun": lambda x: self(x)[0],
            "x0": self.x0,
            "jac": lambda x: self(x)[1].copy(),
            "bounds": Bounds(self.lower + np.zeros(n), self.upper + np.zeros(n)),
            "constraints": rows,
        }

    def simulations_to(self, value, violation):
        """The number of the first simulation that has at most this f and this violation."""
        runs = np.reshape(self.runs, (-1, 2))
        found = np.flatnonzero((runs[:, 0] <= value) & (runs[:, 1] <= violation))
        return int(found[0]) + 1 if len(found) else None


def generator_at(x):
    """Random numbers that depend on x alone, as the error of an iterative solver does."""
    return np.random.default_rng(zlib.crc32(x.tobytes()))


def with_noise(design, level, parts):
    """Relative noise in these parts of (f, g, c, J). That in c is relative to its limit."""

    def simulate(x):
        outputs, rng = list(design.simulate(x)), generator_at(x)
        for i in parts:
            noise = level * rng.normal(size=np.shape(outputs[i]))
            outputs[i] = outputs[i] + noise * (1.0 if i == 2 else outputs[i])
        return outputs

    return replace(design, simulate=simulate, exact=design.simulate, noise=level)
