"""One call of an entry point: the problem in each form that a strategy takes, and its traits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core import Backend, Course, Options, Problem, Run, Strategy
from ..core._objective import Estimator
from ..core._ownership import changed
from ..core._problem import Nonlinear
from ..core._workspace import Workspace
from ..core.termination._assessment import OptimalityTest
from ..core.termination._minimum import MinimumTest
from ..selection import Traits
from ..selection._choices import Choices
from ..selection._table import WARM_START
from ._functions import start_vector
from ._layout import Layout
from ._monitor import Monitor

Posed = tuple[Problem, Layout]


class Remembered(dict[str, Any]):
    """A function's answers. Setting up `functools.cache` would take longer than they do."""

    def __init__(self, function: Callable[[str], Any]) -> None:
        self.function = function

    def __missing__(self, key: str) -> Any:
        return self.setdefault(key, self.function(key))


@dataclass
class Request:
    """One call of an entry point, which all of its plans share."""

    problem: Problem
    """The objective, with no constraints yet."""
    constraints: Sequence[Any]
    """The parsed constraints, without the bounds."""
    layout_for: Callable[[str], Layout]
    """Sorts them and the bounds, for a strategy with this `keeps`."""
    solver: Choices
    backend: Backend
    options: Options
    monitor: Monitor
    test: Callable[[Run, Course], OptimalityTest] = MinimumTest
    workspace: Workspace | None = None
    with_hessians: "Request | None" = None
    """The whole request, if this one holds its second derivatives back."""

    def __post_init__(self) -> None:
        self.facts: dict[str, Any] = {}
        """The traits that the first evaluation has shown."""
        # A bound method would form a cycle, and keep the user's arrays after the call.
        self.posed = Remembered(partial(_posed, self.problem, self.layout_for, self.options))

    def posed_for(self, strategy: Strategy) -> Posed:
        return self.posed[strategy.keeps]

    def by_gradients(self, layout_of: Callable[[Any, str], Layout]) -> "Request":
        """Return the same request without its second derivatives, which it keeps for later."""
        items = [changed(c, hess=None) if isinstance(c, Nonlinear) else c for c in self.constraints]
        problem = changed(self.problem, hess=None, hessp=None)
        layout_for = Remembered(partial(layout_of, items)).__getitem__
        return replace(
            self, problem=problem, constraints=items, layout_for=layout_for, with_hessians=self
        )

    def traits(self) -> Traits:
        problem, options, known = self.problem, self.options, self.posed
        curves = [part for part in self.constraints if isinstance(part, Nonlinear)]
        has_hessian = bool(problem.hess or problem.hessp) and all(part.hess for part in curves)
        residuals, capabilities = problem._residuals, self.backend.provides
        if solver := self.solver._given.get("linear_solver"):
            capabilities = capabilities - {"matrix-free"} | solver.provides
        return Traits(
            n=self.backend.size(problem.x0),
            kind=problem.kind,
            nonlinear_constraints=len(curves),
            has_gradient=not (
                residuals.differences if residuals else isinstance(problem.jac, Estimator)
            ),
            has_hessian=has_hessian,
            has_hessian_matrix=has_hessian and bool(problem.hess),
            is_warm=options.warm_start is not None and _starts_near_a_solution(options),
            has_inner_product=options.has_inner_product,
            has_checkpoint=options.checkpoint is not None,
            capabilities=capabilities,
            **self.facts,
            _constraints=self.constraints,
            _posed=lambda keeps: known[keeps][0],
        )


def _starts_near_a_solution(options: Options) -> bool:
    """Whether the warm start is from a success, or from multipliers that the user gave.

    A run without iterations only tests its start. It does so in the form in which that has passed,
    so it counts as warm only if the earlier run was warm from its start to its end.
    """
    if not getattr(earlier := options.warm_start, "success", True):
        return False
    if options.maxiter or not (record := getattr(earlier, "solver", None)):
        return True
    return "continued" not in record and getattr(earlier, "rule", None) == WARM_START.name


def _posed(
    problem: Problem, layout_for: Callable[[str], Layout], options: Options, keeps: str
) -> Posed:
    """Return the problem with its constraints, as a strategy with this `keeps` takes them."""
    layout, earlier = layout_for(keeps), getattr(options.warm_start, "v", None) or []
    sign = (getattr(options.warm_start, "scales", None) or {}).get("sign", 1)
    y0 = tuple(sign * np.asarray(earlier[i]) for i in layout.relaxed if i < len(earlier))
    constraints = layout.constraints()
    return changed(problem, feasible=layout.feasible, constraints=constraints, y0=y0), layout


def warm_started(backend: Backend, x: Any, options: Options) -> Any:
    if options.warm_start is None:
        return x
    earlier = start_vector(backend, options.warm_start.x, "warm_start.x")
    if backend.size(earlier) != backend.size(x):
        raise ValueError(
            f"warm_start has {backend.size(earlier)} variables, not {backend.size(x)}."
        )
    return earlier
