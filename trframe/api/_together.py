"""A prepared problem for many parameters at once, as `as_jax` and `as_torch` need it."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from .._numerics.derivatives.automatic import OUTSIDE_DOMAIN, BatchDerivatives, differentiator
from .._numerics.linalg.matrices import dense
from .._numerics.lockstep import run
from .._numerics.lockstep.calls import ANY_LENGTH, Call, Caller
from .._numerics.lockstep.certificate import Certificate
from .._numerics.lockstep.functions import Function, linear_function
from .._numerics.lockstep.loop import Clock
from .._numerics.lockstep.members import Batch, Rows
from .._numerics.lockstep.program import Constraint, Program
from .._numerics.lockstep.sensitivity import Linearised
from ..core import Array, Options, Status
from ..core import _problem as records
from ..sets import Box, Polyhedron
from ..sets._knapsack import BoxSlab
from ._constraints import tightest_box

_OPTIONS = {"gtol", "ctol", "maxiter", "max_time", "warm_start"}


class Together:
    """`functions` are the nonlinear ones among `items`, and last the objective, in `library`."""

    def __init__(
        self, library: str, functions: list[Any], items: list[Any], x0: Array, options: Options
    ) -> None:
        self.library, self.functions, self.options, n = library, functions, options, len(x0)
        self.x0 = x0 if options.warm_start is None else np.asarray(options.warm_start.x, float)
        self.box = tightest_box(items, n)
        self.items = [_as_rows(item, n) for item in items if not isinstance(item, Box | None)]

    @staticmethod
    def suits(items: list[Any], n: int, method: Any, options: Mapping[str, Any] | None) -> bool:
        """Whether lockstep takes these constraints and bounds, and overrides no user's choice."""
        known = records.Nonlinear | records.Rows | Box | BoxSlab | Polyhedron | None
        is_automatic = method in ("auto", None) and (options or {}).keys() <= _OPTIONS
        return is_automatic and n <= run.SMALL and all(isinstance(item, known) for item in items)

    @cached_property
    def derivatives(self) -> list[BatchDerivatives]:
        """Those of the objective come first. JAX compiles each on its first call."""
        for_batches = partial(differentiator(self.library).for_batches, n=len(self.x0))
        *rows, objective = (for_batches(fun, is_vectorized=False) for fun in self.functions)
        return [objective, *rows]

    def __call__(self, p: Array) -> "Solutions | None":
        """Solve for each row of p. None if the library cannot map the functions."""
        try:
            return Solutions(self, p)
        except (TypeError, IndexError, *OUTSIDE_DOMAIN):
            return None  # the single solves will raise whatever is a fault of the functions


class Solutions:
    """What lockstep has found. It leaves the members without `is_solved` to single solves."""

    def __init__(self, problem: Together, p: Array) -> None:
        self.problem, self.p, clock = problem, p, Clock(problem.options.max_time)
        n, caller = len(problem.x0), Caller([Rows(p)], True, clock.check, may_mix=False)
        self.slopes: list[Any] = []
        derivatives = iter(problem.derivatives)

        def function(name: str) -> Function:
            *calls, in_parameters = next(derivatives)
            self.slopes.append(in_parameters)
            shapes = (ANY_LENGTH,), (), (n, n)
            return Function(*(Call(one, name, shape, caller) for one, shape in zip(calls, shapes)))

        objective, constraints = function("fun"), []
        for item in problem.items:
            limits = partial(_limits, item.lb, item.ub)
            if isinstance(item, records.Nonlinear):
                constraints.append(Constraint(function(item.name), limits))
            else:
                self.slopes.append(None)
                constraints.append(Constraint(linear_function(A := dense(item.A), p), limits, A))
        self.program = Program(objective, constraints)
        x0, lower, upper = (Rows(one[None]) for one in (problem.x0, *problem.box))
        self.batch = Batch((len(p),), len(p), x0, lower, upper, p[0].size)
        method = run.method_for(Certificate(self.program, problem.options))
        fields = run.solve(self.batch, method, None, problem.options, clock).fields
        clock.lift()
        if (fields["status"] == Status.INTERRUPTED).any():
            raise KeyboardInterrupt
        self.x, self.is_solved, self._v = fields["x"], fields["success"], fields["v"]

    @cached_property
    def _linearised(self) -> Linearised:
        members = self.batch.members(0, len(self.p))
        x = np.where(self.is_solved[:, None], self.x, members.start.T)
        return Linearised(self.program, members, x, np.nan_to_num(self._v))

    @cached_property
    def is_regular(self) -> Array:
        """Marks the members for which `pulled_back` holds."""
        found, problem = self.is_solved & self._linearised.is_regular, self.problem
        at = self.x[found.argmax()], self.p[found.argmax()], problem.box
        library = differentiator(problem.library)
        return found & (found.any() and library.in_parameters_is_reliable(problem.functions, *at))

    def pulled_back(self, weights: Array) -> Array:
        return self._linearised.pulled_back(weights, self.p, self.slopes)


def _as_rows(item: Any, n: int) -> Any:
    if isinstance(item, BoxSlab):
        lb, ub = np.reshape(item._limits, (2, 1))
        return records.Rows(np.broadcast_to(item.c, (1, n)), lb, ub)
    return item


def _limits(lb: Array, ub: Array, m: int) -> tuple[Rows, Rows]:
    return Rows(np.broadcast_to(lb, (1, m))), Rows(np.broadcast_to(ub, (1, m)))
