"""The values that pass between the loop and the components."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = Any  # a long vector, whose type only the backend knows
Block: TypeAlias = Any  # several long vectors, stored as the backend likes
Matrix: TypeAlias = Any  # dense, SciPy sparse, or a LinearOperator
Array: TypeAlias = NDArray[Any]  # a NumPy array on the host
Term: TypeAlias = tuple[float, Vector]  # coefficient times vector
LinearMap: TypeAlias = Callable[[Vector], Vector]

EPS = float(np.finfo(float).eps)
NOISE = 100 * EPS
"""Relative to a matrix's norm, the round-off in an eigenvalue or a long inner product."""
HALF_DIGITS = 1e-8
"""About √EPS: the accuracy that is left where a square has been formed."""
SEED = 0x7472
"""For random probes: a user's data from default_rng(0) must not be parallel to them."""
HUGE = 1e100
"""The largest radius, scale or step length: its square and its cube are still doubles."""
TINY = 1 / HUGE


@dataclass(slots=True)
class Point:
    """A point of the feasible set, and what is known there. Nobody writes into its vectors."""

    x: Vector
    value: float
    gradient: Vector
    reduced: Vector
    """The gradient that models see: projected under linear equalities, otherwise whole.

    With `Run.constraints` it is that of the Lagrangian.
    """
    optimality: float
    y: Array | None = None
    """The multipliers of `Run.constraints`."""
    violation: float = 0.0
    """The largest violation of `run.constraints`."""
    feasible: bool = True
    """Whether `run.constraints` hold to the tolerance."""
    terms: Array | None = field(default=None, kw_only=True)
    """|g| + |J|ᵀ|y|, the sizes of the terms of `reduced`, if the strategy tells its model."""


@dataclass(slots=True)
class Step:
    """A feasible trial point, and what the model expects of the step that leads to it."""

    x: Vector
    predicted_decrease: float
    norm: float
    """The step's length, in the norm that the radius bounds."""
    slope: float
    """The inner product of gradient and step."""
    multiplier: float = 0.0
    fraction: float = field(default=1.0, kw_only=True)
    """The part of a line search's direction that the step is."""


class Linear(NamedTuple):
    """The polyhedron lb ≤ Ax ≤ ub, lower ≤ x ≤ upper, on the host."""

    A: Matrix
    lb: Array
    ub: Array
    lower: Array
    upper: Array

    def around(self, x: Array) -> "Linear":
        """The steps allowed from x. Round-off in x is forgiven, so that zero is one of them."""
        rows, equal = self.A @ x, self.lb == self.ub
        return Linear(
            self.A,
            np.where(equal, 0.0, np.minimum(self.lb - rows, 0.0)),
            np.where(equal, 0.0, np.maximum(self.ub - rows, 0.0)),
            np.minimum(self.lower - x, 0.0),
            np.maximum(self.upper - x, 0.0),
        )


class GradientSplit(NamedTuple):
    """A gradient, split into what a feasible set's multipliers cancel and what they leave."""

    residual: Vector
    """The gradient plus the terms of the linear constraints, or of a curved boundary."""
    terms: Vector | None = None
    """The magnitudes of those added terms, or None if there are none."""
    box: tuple[Vector, Vector] | None = None
    """The bounds, whose multipliers are not yet taken off the residual."""
    gap: float = 0.0
    """The most that f could fall by taking up the slack of a row that has a multiplier."""


class Multipliers(NamedTuple):
    """At a solution, gradient + Aᵀ·rows + normal = 0."""

    rows: Array
    normal: Vector | None
    """The part that belongs to the bounds or the set."""
