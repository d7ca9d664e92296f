"""Fills in the parts of a solver that the user left open, from the problem alone."""

import math
from dataclasses import replace
from typing import Any

from .._linalg.ordering import HEAVY
from ..backends._choice import backend_for
from ..core import Backend, Component, LinearSolver
from ..core._mix import Mix
from ..core._objective import Estimator
from ..core._problem import Problem
from ..core._registry import registry
from ..plugins.linear_solvers._auto import AutoLinearSolver
from ..sets import Polyhedron
from ._solver import Solver

SMALL = 200
"""Up to this many variables, dense factorizations cost less than the iterations they save."""
_TINY = 40
_FACTORIZATIONS = 10  # the fewest that an interior method takes


def is_open(part: Any) -> bool:
    return not isinstance(part, Component) or part.name == "auto"


def choose_backend(solver: Solver, x0: Any) -> Backend:
    if not is_open(solver.backend):
        return solver.backend
    return backend_for(
        x0, len(x0) if isinstance(x0, list | tuple) else math.prod(getattr(x0, "shape", ()))
    )


def choose_mix(solver: Solver, problem: Problem, backend: Backend, hint: Any = None) -> Mix:
    """`hint` is the model that the other arguments ask for, if they do."""
    build, n = registry().build, backend.size(problem.x0)
    projector = build("projector", solver.projector)
    search = build(
        "globalization", "trust-region" if is_open(solver.globalization) else solver.globalization
    )
    model = solver.model
    if is_open(model):
        model = build("model", hint or _model(solver.subproblem, problem, n))
    subproblem = solver.subproblem
    if is_open(subproblem):
        offered = model.provides | projector.provides_for(problem) | backend.provides
        subproblem = build("subproblem", _subproblem(problem, n, offered, search.requires))
    needs = subproblem.requires | projector.requires_for(problem)
    return Mix(
        model, projector, subproblem, search, backend, choose_linear_solver(solver, backend, needs)
    )


def choose_linear_solver(
    solver: Solver, backend: Backend, needs: frozenset[str] = frozenset()
) -> LinearSolver:
    build, chosen = registry().build, solver.linear_solver
    if not isinstance(chosen, Component):
        chosen = build("linear_solver", backend.preferred_linear_solver())
        if "inertia" in needs - chosen.provides:
            chosen = AutoLinearSolver()
        if "inertia" in needs and chosen == AutoLinearSolver():
            chosen = AutoLinearSolver(HEAVY / _FACTORIZATIONS)
    return replace(chosen, _used=set()) if isinstance(chosen, AutoLinearSolver) else chosen


def _model(subproblem: Any, problem: Problem, n: int) -> Any:
    needs = frozenset() if is_open(subproblem) else subproblem.requires
    if "hessian" in problem.provides and not needs & {"compact", "positive-definite"}:
        return "exact"
    is_krylov = getattr(subproblem, "name", "") in ("gltr", "steihaug")
    if is_krylov and not isinstance(problem.jac, Estimator):
        return "finite-difference"
    memory = 20 if n <= SMALL else 10 if n <= 10 * SMALL else 5
    return {"name": "lbfgs", "memory": min(5 * n + 5, 50) if n <= _TINY else memory}


def _subproblem(problem: Problem, n: int, offered: frozenset[str], needs: frozenset[str]) -> Any:
    small = "host" in offered and n <= SMALL
    cheap_matrix = small and (problem.hess is not None or n <= _TINY)
    if "tangent" in offered:
        if "compact" in offered:
            return "compact-l2" if "shift" in needs else "shape-changing"
        return "eigen" if cheap_matrix and "second-order" in offered else "gltr"
    if isinstance(problem.feasible, Polyhedron):
        few = small and len(problem.feasible.lb) <= 10 * SMALL
        return "active-set" if few else "interior-point"
    if "polyhedral" in offered and cheap_matrix:
        return "active-set"
    if "box" in offered:
        return "lin-more"
    if "compact" in offered:  # a rough model does not repay an exact step
        return {"name": "spg", "max_iterations": 6}
    # Products by hessp tend to be costly, and a matrix's cheap.
    return {
        "name": "spg",
        "max_iterations": 100,
        "tolerance": 1e-3,
        "memory": 0 if problem.hess else 5,
    }
