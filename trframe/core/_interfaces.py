"""The components that compute and judge steps, and the state that each makes for a run."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ._backend import Backend
from ._component import Component, State
from ._problem import Problem
from ._result import Status, Stop
from ._types import (
    NOISE,
    Array,
    Block,
    GradientSplit,
    Linear,
    LinearMap,
    Matrix,
    Multipliers,
    Point,
    Step,
    Vector,
)

if TYPE_CHECKING:
    from ._run import Run


class Curvature(State, ABC):
    """The symmetric matrix B of the quadratic model at the current point."""

    point: Point
    scale: float = 1.0
    """A typical eigenvalue, where the model knows one."""
    estimate: Array | None = None
    """Capability `secant`: the estimate built from `Problem.secant`, which a strategy may keep."""

    def __init__(self, run: Run) -> None:
        self.run, self.backend = run, run.backend

    @abstractmethod
    def update(self, old: Point | None, new: Point) -> None:
        """Move to `new`, and learn from the step that led there from `old`, if any."""

    @abstractmethod
    def product(self, v: Vector) -> Vector:
        """Return Bv, as a vector that nobody else writes into."""

    def quadratic(self, v: Vector) -> float:
        """Return vᵀBv."""
        return self.backend.dot(v, self.product(v))

    def explicit(self) -> Matrix | None:
        """B as a dense or sparse matrix on the host, if the model holds it in that form."""
        return None

    def structure(self) -> Any:
        """B as a triple (S, W, C) with B = S + WᵀCW and a sparse S, if it is held in that form."""
        return None

    def limit_scale(self, largest: float) -> None:
        """Limit the `scale` that is estimated from the last step to `largest`."""

    def matrix(self) -> Matrix:
        """B as a dense or sparse matrix on the host, from n products if need be."""
        if (B := self.explicit()) is not None:
            return B
        columns = np.array([self.product(e) for e in np.eye(len(self.point.x))])
        check_curvature(float(np.abs(columns).max()))
        return (columns + columns.T) / 2


def check_curvature(size: float) -> None:
    """End the run with `NOT_FINITE` unless `size`, the norm of a Hessian or product, is finite."""
    if not math.isfinite(size):
        raise Stop(Status.NOT_FINITE, "The Hessian, or a product with it, is not finite.")


class CompactCurvature(Curvature, ABC):
    """Capability `compact`: B = scale·I + WᵀCW, where W is the first `rows` rows of `block`.

    `update` keeps the inner products below current, with g the reduced gradient.
    """

    block: Block = None
    rows = 0
    gram: Array
    """WWᵀ."""
    Wg: Array
    gg: float

    @abstractmethod
    def middle(self) -> Array:
        """The small symmetric matrix C."""

    def newton(self) -> Array | None:
        """The w with −B⁻¹g = Wᵀw − g/scale, if B is definite and w is cheap to find."""
        return None

    def product(self, v: Vector) -> Vector:
        if not self.rows:
            return self.backend.combine((self.scale, v))
        weights = self.middle() @ self.backend.block_dots(self.block, self.rows, v)
        return self.backend.block_combine(self.block, weights, (self.scale, v))

    def quadratic(self, v: Vector) -> float:
        total = self.scale * self.backend.dot(v, v)
        if self.rows:
            Wv = self.backend.block_dots(self.block, self.rows, v)
            total += float(Wv @ self.middle() @ Wv)
        return total


class Region(State, ABC):
    """The feasible set during one run. Only `project` is required: the rest suit any convex set."""

    projections = 0
    enough = 0.0
    """An optimality below which `measure` may return a bound in place of the exact value."""
    chosen: Projector | None = None
    """The projector that an automatic one settled on."""

    def __init__(self, backend: Backend) -> None:
        self.backend = backend

    @abstractmethod
    def project(self, x: Vector) -> Vector:
        """The nearest feasible point, which may be x itself."""

    def measure(self, x: Vector, gradient: Vector, near: Point | None) -> tuple[Vector, float]:
        """Return the reduced gradient and the optimality ‖P(x − gradient) − x‖∞.

        `near` is a nearby point whose results may be reused to save work. If it is None, the answer
        decides success, and must be as accurate as possible.
        """
        backend = self.backend
        moved = self.project(backend.subtract(x, gradient))
        return gradient, backend.norm_inf(backend.subtract(moved, x))

    def violation(self, x: Vector) -> float:
        """The largest violation of a constraint."""
        return self.backend.norm_inf(self.backend.subtract(self.project(x), x))

    def contains(self, x: Vector, tolerance: float) -> bool:
        """Whether x is feasible, to the tolerance or as nearly as round-off allows."""
        return self.violation(x) <= max(tolerance, NOISE / 2 * self.backend.norm_inf(x))

    def restore(self, x: Vector, tolerance: float) -> Vector:
        """x itself, or a corrected point if round-off has carried x out of the set."""
        return x

    def multipliers(self, x: Vector, gradient: Vector) -> Multipliers:
        """Return the multipliers that cancel as much of the gradient at x as the set allows."""
        shifted = self.backend.subtract(x, gradient)
        return Multipliers(np.empty(0), self.backend.subtract(shifted, self.project(shifted)))

    def inside(self, x: Vector, depth: float) -> Vector:
        """A feasible point near x, about `depth` away from the boundary where there is room."""
        noise = self.backend.random(x, 0)
        ends = (self.backend.combine((1.0, x), (sign * depth, noise)) for sign in (2, -2))
        one, other = map(self.project, ends)
        return self.backend.combine((0.5, one), (0.5, other))

    def tangent(self, v: Vector) -> Vector:
        """Capability `tangent`: the projection of v onto the space of feasible steps."""
        raise NotImplementedError

    def face(self, x: Vector) -> LinearMap:
        """Capability `face`: the projection onto the steps that keep active constraints active."""
        return self.tangent

    def linear(self, x: Vector) -> Linear:
        """Capability `polyhedral`: the set as rows and bounds, for vectors like x."""
        raise NotImplementedError

    def suggest(self, rows: Array) -> None:
        """Store the row multipliers of a step, so that `measure` need not compute its own."""

    def suggested(self) -> Array | None:
        """The multipliers that `suggest` or a later `measure` has stored, or None."""
        return None

    def split_gradient(self, x: Vector, gradient: Vector) -> GradientSplit:
        """Split the gradient into what the set's multipliers cancel and the residual."""
        backend, steepest = self.backend, self.backend.norm_inf(gradient)
        if not steepest:
            return GradientSplit(gradient)
        t = (backend.norm_inf(x) or 1.0) / steepest
        moved = self.project(backend.combine((1.0, x), (-t, gradient)))
        residual = backend.combine((1 / t, backend.subtract(x, moved)))
        return GradientSplit(residual, backend.subtract(gradient, residual))

    def _outline(self, x: Vector) -> float:
        """For a set that has no data to digest: a number that changes when the set does."""
        return 0.0


class Stepper(State, ABC):
    """The subproblem solver during one run. It minimises the model at a point, for any radius."""

    point: Point

    def __init__(self, run: Run) -> None:
        self.run, self.backend = run, run.backend
        self.region, self.curvature = run.region, run.curvature

    def prepare(self, point: Point) -> None:
        """Move to `point`, and do the work there that does not depend on the radius."""
        self.point = point

    @abstractmethod
    def step(self, radius: float) -> Step:
        """A feasible step, no longer than `radius`, that decreases the model."""

    def shifted_norm(self, shift: float) -> float:
        """Capability `shift`: the length of the step that minimises the model + ½·shift·‖s‖²."""
        raise NotImplementedError

    def step_to(self, x: Vector, multiplier: float = 0.0) -> Step:
        """The step to the feasible point x, at the cost of one product with the model."""
        s = self.backend.subtract(x, self.point.x)
        slope, squared = self.backend.dots((self.point.reduced, s), (s, s))
        return Step(x, -slope - self.curvature.quadratic(s) / 2, squared**0.5, slope, multiplier)


class Search(State, ABC):
    """Decides which step to try, and whether to keep it.

    `sqp` and `barrier` make their own trials, and may set `radius` back after one.
    """

    radius: float

    @abstractmethod
    def propose(self, stepper: Stepper) -> Step:
        """The next step to try from `stepper.point`."""

    @abstractmethod
    def accept(self, step: Step, decrease: float) -> bool:
        """Return whether to keep the step, and update `radius`.

        `decrease` is the old value of f less the new one, or −inf if the new one is not finite.
        """

    def accept_infeasible(self, step: Step, decrease: float, before: float, after: float) -> bool:
        """Capability `funnel`: like `accept`, with the violation before and after the step."""
        raise NotImplementedError

    def begin_step(self, violation: float, value: float) -> None:
        """Record the violation and f at the point from which the next trials start."""

    def forbid_return(self) -> None:
        """Called when the strategy leaves the current point to restore feasibility."""

    def forget_values(self) -> None:
        """Called when the objective has changed, as a barrier function does with μ."""

    def shortest_fraction(self, slope: float) -> float:
        """The fraction of a direction with this slope below which a line search may give up."""
        return 0.0


@dataclass(frozen=True)
class QuasiNewtonModel(Component, ABC):
    """The component that supplies the Hessian B of the quadratic model, exact or approximate.

    A subclass is a frozen dataclass with a `name`. Its `start` returns a `Curvature`.

    Examples:
        >>> import trframe
        >>> isinstance(trframe.Solver(model="lbfgs").model, trframe.QuasiNewtonModel)
        True

    See Also:
        The manual's page "Writing a plugin", which builds one, and
        `trframe.testing.check_component`.
    """

    kind: ClassVar[str] = "model"

    def provides_for(self, problem: Problem) -> frozenset[str]:
        """Return the capabilities that the model provides on this problem."""
        return self.provides

    @abstractmethod
    def start(self, run: Run) -> Curvature:
        """Return a new state for this run."""


@dataclass(frozen=True)
class Projector(Component, ABC):
    """The component that projects onto the feasible set.

    A subclass is a frozen dataclass with a `name`. It defines `refusal`, and its `start` returns a
    `Region`. For linear equalities, subclass `EqualityProjector`.

    Examples:
        >>> import trframe
        >>> isinstance(trframe.Solver(projector="cholesky").projector, trframe.Projector)
        True

    See Also:
        The manual's page "Writing a plugin", which builds one, and
        `trframe.testing.check_component`.
    """

    kind: ClassVar[str] = "projector"

    @abstractmethod
    def refusal(self, problem: Problem) -> str | None:
        """Why this projector cannot handle the problem's constraints, or None if it can."""

    def provides_for(self, problem: Problem) -> frozenset[str]:
        """Return the capabilities that the projector provides on this problem."""
        return self.provides

    def requires_for(self, problem: Problem) -> frozenset[str]:
        """Return the capabilities that the projector requires on this problem."""
        return self.requires

    @abstractmethod
    def start(self, run: Run) -> Region:
        """Return a new state for this run."""


@dataclass(frozen=True)
class SubproblemSolver(Component, ABC):
    """The component that minimises the quadratic model within the trust region.

    A subclass is a frozen dataclass with a `name`. Its `start` returns a `Stepper`.

    Examples:
        >>> import trframe
        >>> isinstance(trframe.Solver(subproblem="gltr").subproblem, trframe.SubproblemSolver)
        True

    See Also:
        The manual's page "Writing a plugin", which builds one, and
        `trframe.testing.check_component`.
    """

    kind: ClassVar[str] = "subproblem"
    _trs_method: ClassVar[str] = ""
    """The `method` of `solve_trs` that runs the same algorithm, if there is one."""

    @abstractmethod
    def start(self, run: Run) -> Stepper:
        """Return a new state for this run."""

    @staticmethod
    def solve_dense(
        B: Array, g: Array, A: Array, low: Array, high: Array
    ) -> tuple[Array, Array] | None:
        """Capability `dense-qp`: minimise gᵀs + ½sᵀBs subject to low ≤ (s, As) ≤ high.

        B is positive definite. Return s and the multipliers of (s, As), or None on failure.
        """
        raise NotImplementedError

    @staticmethod
    def solve_elastic(
        run: Run, B: Any, g: Array, limits: Linear, penalties: Array, y: Array
    ) -> tuple[Array, Array]:
        """Capability `elastic-qp`: minimise gᵀs + ½sᵀBs + Σ penaltiesᵢ·violationᵢ within bounds.

        B is positive definite, and a triple as from `Curvature.structure`. s = 0 is within the
        bounds of `limits`. Return s and the rows' multipliers, of which `y` is a guess.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Globalization(Component, ABC):
    """The component that accepts or rejects steps and sets the radius, so that a run converges.

    A subclass is a frozen dataclass with a `name`. Its `start` returns a `Search`.

    Examples:
        >>> import trframe
        >>> isinstance(trframe.Solver(globalization="filter").globalization, trframe.Globalization)
        True

    See Also:
        The manual's page "Writing a plugin", which builds one, and
        `trframe.testing.check_component`.
    """

    kind: ClassVar[str] = "globalization"

    @abstractmethod
    def start(self, run: Run) -> Search:
        """Return a new state for this run."""
