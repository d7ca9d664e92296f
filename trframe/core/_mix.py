"""Components that work together."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from ._backend import Backend
from ._component import Component
from ._interfaces import Globalization, Projector, QuasiNewtonModel, SubproblemSolver
from ._linear_solver import LinearSolver
from ._options import DEFAULTS, Options
from ._problem import Problem
from ._registry import KINDS, registry
from ._strategy import Strategy

_MEANINGS = {
    "hessian": "second derivatives",
    "residuals": "a least-squares problem",
    "bounded-fit": "a least-squares problem with no constraints but bounds",
    "jacobian": "a model made of the residuals' Jacobian",
    "compact": "a model in compact form",
    "positive-definite": "a positive definite model",
    "tangent": "a feasible set that is a linear space",
    "face": "the active face of the feasible set",
    "polyhedral": "a feasible set given by rows and bounds",
    "box": "a feasible set that is a box",
    "dense-qp": "the solution of a dense convex quadratic program, from no feasible start",
    "elastic-qp": "the solution of a convex quadratic program whose rows may be violated",
    "first-matrix": "a model that can start from the user's M",
    "operators": "a strategy that needs only products with the Jacobian",
    "shift": "steps for a shifted model",
    "host": "NumPy arrays in one process",
    "arrays": "vectors that are arrays",
    "sparse": "sparse products",
    "linear-solve": "sparse linear solves",
    "funnel": "a test for steps that need not be feasible",
    "exact": "the user's own second derivatives as the model",
    "convex": "a problem that is known to be convex",
    "inertia": "the signs of a matrix's eigenvalues",
}
_FOR_KRYLOV_NORM = frozenset({"inner-product", "descent", "tangent", "host"})
_REMEDIES = {
    "hessian": "Pass hess or hessp, and hess for each nonlinear constraint",
    "residuals": "Call least_squares or curve_fit",
    "bounded-fit": "Call least_squares or curve_fit, with bounds alone",
}


class Mix(NamedTuple):
    """The components of one run. A part that the strategy does not use is None."""

    model: QuasiNewtonModel
    projector: Projector
    subproblem: SubproblemSolver
    globalization: Globalization
    backend: Backend
    strategy: Strategy
    linear_solver: LinearSolver

    def check(self, problem: Problem, options: Options = DEFAULTS) -> frozenset[str]:
        """The capabilities of this mix on a problem. Raises ValueError if one is missing."""
        inner, parts = self.strategy.inner(problem), [part for part in self if part]
        for part, seen in ((self.strategy, problem), (self.projector, inner)):
            if reason := part.refusal(seen):
                raise ValueError(
                    f"The {part.kind} {part.name!r} cannot handle these constraints: "
                    f"{reason}. Use the {part.kind} 'auto' or the method 'auto'."
                )
        others = (p.provides for p in parts if p is not self.projector and p is not self.model)
        available = inner.provides.union(self.projector.provides_for(inner), *others)
        available |= self.model.provides_for(problem) if self.model else frozenset()
        if options.has_inner_product:
            _check_inner_product(problem, available, parts)
        check_requirements(parts, available)
        if options.checkpoint is not None and not self.strategy.has_checkpoints:
            name = self.strategy.name
            raise ValueError(f"The method {name!r} has no checkpoint. Use warm_start.")
        for part, seen in ((self.strategy, problem), (self.projector, inner)):
            if not (required := part.requires_for(seen)) <= available:
                _check(part, required, available)
        return available

    def to_config(self) -> dict[str, Any]:
        return {kind: part.to_config() if part else "none" for kind, part in zip(KINDS, self)}


def is_preconditioned(problem: Problem, available: frozenset[str]) -> bool:
    """Whether M only shapes the trust region of a Krylov method with second derivatives."""
    return bool(problem.hess or problem.hessp) and available >= _FOR_KRYLOV_NORM


def _check_inner_product(problem: Problem, available: frozenset[str], parts: list[Any]) -> None:
    M = problem.inner_product
    if available >= _FOR_KRYLOV_NORM or (M and M.diagonal is not None):
        return
    if not M:
        raise ValueError(
            "Here the options M and M_inv need the subproblem solver 'gltr' or 'steihaug', NumPy "
            "arrays, and no constraints but linear equalities."
        )
    if "first-matrix" not in available or any("compact" in part.requires for part in parts):
        raise ValueError(
            "An M that is not diagonal needs the model 'lbfgs', 'bfgs' or 'separable', with a "
            "subproblem solver that does not require 'compact'; or else 'gltr' or 'steihaug', with "
            "no constraints but linear equalities. Use the method 'auto' without hess and hessp."
        )


def check_requirements(parts: Iterable[Component], available: frozenset[str]) -> None:
    for part in parts:
        if not part.requires <= available:
            _check(part, part.requires, available)


def _check(part: Component, required: frozenset[str], available: frozenset[str]) -> None:
    for missing in sorted(required - available):
        providers = ", ".join(registry().providers(missing))
        remedy = _REMEDIES.get(missing, f"It comes with {providers}")
        meaning = f" ({_MEANINGS[missing]})" if missing in _MEANINGS else ""
        raise ValueError(
            f"The {part.kind} {part.name!r} requires the capability {missing!r}{meaning}, "
            f"which these components lack on this problem. {remedy}; or use the method 'auto'."
        )
