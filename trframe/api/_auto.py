"""Fills in the parts of a solver that the user left open, from the problem alone."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._algorithms.dual import suits_daqp
from .._linalg.ordering import HEAVY
from ..backends._choice import backend_for
from ..core import Backend, LinearSolver, Options, Status, Strategy
from ..core._mix import Mix
from ..core._objective import Estimator
from ..core._ownership import changed
from ..core._problem import Nonlinear, Problem, Quadratic, Rows
from ..core._registry import registry
from ..plugins.linear_solvers._auto import AutoLinearSolver
from ..plugins.models._bfgs import Bfgs
from ..plugins.models._exact import Exact
from ..plugins.models._finite_difference import FiniteDifference
from ..plugins.strategies._active_set_newton import ActiveSetNewton
from ..plugins.strategies._feasible import Feasible
from ..plugins.strategies._lagrangian import AugmentedLagrangian
from ..plugins.strategies._newton import Newton, is_square
from ..plugins.strategies.barrier._bounds import suits_bounds
from ..plugins.strategies.barrier._strategy import Barrier
from ..plugins.strategies.sqp._strategy import Sqp
from ..plugins.subproblems._convex_qp import ConvexQp
from ..plugins.subproblems._spg import GUIDING_STEPS
from ..sets import ConvexSet, Polyhedron
from ._choices import Choices, is_open

_MEMORIES = ((200, 20), (2000, 10))  # (variables, pairs): with few, iterations cost more than pairs
_LARGE_MEMORY = 5  # pairs, as the papers keep on large problems
_WHOLE_MEMORY = 50  # pairs for a tiny problem, which are in effect all
_NEWTON_SPG = {"name": "spg", "max_iterations": 100, "tolerance": 1e-3}  # an exact model repays it
SMALL = 200
"""Up to this many variables, dense factorizations cost less than the iterations they save."""
_TINY = 40  # n products, or 5n stored pairs, still cost less than the rest of an iteration
_SQP_UP_TO = 20  # variables; with Hessian matrices, barrier is as fast above and more robust
_SQP_AFTER = 100  # variables, up to which sqp goes on where barrier stalls
_STEP_KINDS = ("projector", "subproblem", "globalization")
_OF_SQP = {"active-set", "daqp", "funnel", "filter"}
MEDIUM = 1000  # a dense active-set method still takes seconds
ANY_PATTERN = 2000
"""Up to this many variables, a few factorizations are affordable however they fill in."""
_DENSE_ENTRIES = {True: 2e7, False: 1e6}  # the most to hold in P and A: given dense, or made so
_MANY = 2000  # rows, from which dense products with them cost more than sparse factors
_FAR_PUSH = (
    0.25  # for a second run of `barrier`, whose path then has little in common with the first
)
_FACTORIZATIONS = 10  # the fewest that an interior method takes
_AUTO = AutoLinearSolver()
_AUTO_FOR_MANY = AutoLinearSolver(HEAVY / _FACTORIZATIONS)


def choose_backend(solver: Choices, x0: Any) -> Backend:
    if not is_open(solver.backend):
        return solver.backend
    is_listed = isinstance(x0, list | tuple)
    return backend_for(x0, len(x0) if is_listed else math.prod(getattr(x0, "shape", ())))


def choose_strategy(problem: Problem, parts: dict[str, Any], backend: Backend) -> Strategy:
    """`problem` has all that a projector can keep in its feasible set.

    A mix that names parts of the feasible loop gets that loop, or the outer one around it.
    """
    feasible, n = problem.feasible, backend.size(problem.x0)
    names = {parts[kind].name for kind in _STEP_KINDS if kind in parts}
    polyhedral = "polyhedral" in getattr(feasible, "_provides", ["polyhedral"])
    solver = parts.get("linear_solver")
    is_operator = hasattr(getattr(feasible, "A", None), "matvec")
    has_matrices = polyhedral and "host" in backend.provides and not is_operator
    has_inertia = "inertia" in (solver or LinearSolver).provides
    if has_matrices and "matrix-free" in (solver or backend).provides and not names:
        is_exact = problem.hess and "hessian" in problem.provides and "model" not in parts
        has_limits = problem.constraints or isinstance(feasible, ConvexSet)
        if is_exact and has_limits and n > SMALL:
            return Barrier(fallback=True)
    if has_matrices and has_inertia:
        wants_sqp = names and names <= _OF_SQP
        if problem.constraints and (wants_sqp or not names):
            has_hessians = bool(problem.hess) and "hessian" in problem.provides
            is_small = n <= (_SQP_UP_TO if has_hessians else SMALL)
            if is_small or (wants_sqp and n <= MEDIUM):
                return Sqp(fallback=True)
            if names <= {"filter"}:
                return Barrier(fallback=True, shift_from=1 if has_hessians else Barrier.shift_from)
        is_exact = problem.hess and parts.get("model", Exact).name in ("exact", "gauss-newton")
        is_large = is_exact and not (names or problem.constraints) and n > SMALL
        if is_large and (isinstance(feasible, Polyhedron) or suits_bounds(problem)):
            return Barrier(fallback=True)
    return AugmentedLagrangian(keep_linear=True) if problem.constraints else Feasible()


def suits_newton(problem: Problem, backend: Backend) -> bool:
    """Whether `problem`, with only the bounds in its feasible set, is a square nonlinear system."""
    parts, x = problem.constraints, problem.x0
    is_plain = "host" in backend.provides and "matrix-free" not in backend.provides
    if problem._residuals or not is_plain or Newton().refusal(problem):
        return False
    if is_square(problem) is None and len(x) > SMALL:  # on a smaller one, sqp costs little more
        if any(isinstance(part, Rows) for part in parts):  # which x0 may not meet
            return False
        x = problem.feasible.project(x) if problem.feasible else x
        sized = (replace(p, lb=p.lb + np.zeros(np.size(p.fun(x.copy())))) for p in parts)  # type: ignore[union-attr]
        problem = replace(problem, constraints=tuple(sized))
    return bool(is_square(problem))


def starts_near_a_solution(options: Options) -> bool:
    """Whether the run has a warm start from a success, or from multipliers that the user gave.

    A run without iterations only tests its start, and does so in the form in which that has passed.
    """
    if (earlier := options.warm_start) is None or not getattr(earlier, "success", True):
        return False
    if options.maxiter or not (record := getattr(earlier, "solver", None)):
        return True
    return "continued" not in record and record["strategy"] == ActiveSetNewton().to_config()


def suits_solving_again(problem: Problem, backend: Backend) -> bool:
    """Whether a warm start of `problem`, with the bounds as its set, is for `active-set-newton`."""
    has_limits = problem.constraints or problem.feasible is not None
    is_plain = "matrix-free" not in backend.provides and not problem._residuals
    return bool(has_limits and is_plain and not is_square(problem))


def fallbacks(
    mix: Mix, problem: Problem, status: Status, nit: int, tried: tuple[Strategy, ...], given: Any
) -> list[dict[str, Any]]:
    """The parts that may go on after this failure, best first, if the strategy asks for that.

    `given` has the kinds of component that the user chose.
    """
    n, names = problem.x0.shape[0], {strategy.name for strategy in tried}
    is_refutable = status in (Status.INFEASIBLE, Status.NOT_FINITE) and nit > 0
    is_stall = status in (Status.ROUNDOFF, Status.NOT_FOUND)
    if not (getattr(mix.strategy, "fallback", False) and (is_refutable or is_stall)):
        return []
    if problem._seeks_root:
        return [{"strategy": Feasible()}]
    strategies: list[Strategy] = []
    is_nonlinear = any(isinstance(part, Nonlinear) for part in problem.constraints)
    barriers = [strategy for strategy in tried if isinstance(strategy, Barrier)]
    if not barriers:
        strategies.append(Barrier(fallback=True, shift_from=1))
    if is_nonlinear and n <= _SQP_AFTER and "sqp" not in names:
        strategies.append(Sqp(fallback=True))
    has_other_path = is_nonlinear and problem.feasible is not None and "hessian" in problem.provides
    if has_other_path and barriers and barriers[-1].push < _FAR_PUSH:
        strategies.append(replace(barriers[-1], push=_FAR_PUSH))
    # On a large problem, the others would take too long to overturn a verdict of infeasibility.
    if status is not Status.INFEASIBLE or n <= SMALL:
        if "inertia" in mix.linear_solver.provides:  # which a polyhedron's projections need
            strategies.append(AugmentedLagrangian(keep_linear=True) if is_nonlinear else Feasible())
        strategies.append(AugmentedLagrangian())
    # The dense estimates are the defaults of `sqp`, and the other strategies have better ones.
    is_kept = mix.model and mix.model.name not in ("sr1", "bfgs")
    model = {"model": mix.model} if is_kept else {}
    options = [model | {"strategy": one} for one in strategies]
    has_pairs = isinstance(mix.strategy, Barrier) and "compact" in mix.model.provides
    if has_pairs and is_stall and "model" not in given and not isinstance(problem.jac, Estimator):
        # Products by differences cost many gradients, but succeed where a few pairs do not.
        options.insert(0, {"strategy": mix.strategy, "model": FiniteDifference()})
    return [parts | {"linear_solver": mix.linear_solver} for parts in options]


def choose_for_quadratic(
    method: str, quadratic: Quadratic, rows: int, checkpoint: bool
) -> dict[str, str]:
    """The parts that one of `solve_qp`'s own method names stands for."""
    P, n, is_open = quadratic.P, len(quadratic.q), method == "auto"
    has_norm, is_operator = quadratic.r_min > 0 or quadratic.r_max < math.inf, hasattr(P, "matvec")
    if is_open:
        fits = n * (n + rows) <= _DENSE_ENTRIES[isinstance(P, np.ndarray)] and not checkpoint
        if fits and (has_norm or (n <= MEDIUM and not quadratic.is_convex())):
            method = "active-set"
        elif is_operator:
            return {}
    if method == "active-set":
        return {"strategy": method}
    if has_norm or is_operator or not quadratic.is_convex():
        return {"model": "exact", "subproblem": "interior-point"}
    if method == "dual-active-set" or (is_open and suits_daqp(n, rows)):
        return {"strategy": "dual-active-set"}
    return {"strategy": "interior-point"}


def choose_mix(given: dict[str, Any], problem: Problem, backend: Backend) -> Mix:
    """The mix around the `given` components, which include the strategy."""
    build, n, strategy = registry().build, backend.size(problem.x0), given["strategy"]
    for kind in sorted(given.keys() & Strategy.uses - strategy.uses):
        raise ValueError(
            f"The strategy {strategy.name!r} uses no {kind}. Leave that as 'auto', or choose "
            "another strategy."
        )
    parts = {kind: build(kind, part) for kind, part in strategy.complete(problem, given).items()}
    inner, get = strategy.inner(problem), parts.get
    projector = get("projector") or build("projector", "auto")
    model = subproblem = search = None
    if "globalization" in strategy.uses:
        search = get("globalization") or build("globalization", "trust-region")
    if "model" in strategy.uses:
        if _suits_dense_bfgs(parts, problem, projector.provides_for(inner) | backend.provides):
            parts |= {"model": Bfgs(), "subproblem": ConvexQp()}
        # On a large problem, a strategy's own Krylov solver is no reason to pay for products.
        asked = get("subproblem") if n <= SMALL else given.get("subproblem")
        model = get("model") or build("model", _model(asked, inner, n))
    if "subproblem" in strategy.uses and not (subproblem := get("subproblem")):
        offered = projector.provides_for(inner) | backend.provides
        offered |= model.provides if model else frozenset()
        needs = search.requires if search else frozenset()
        subproblem = build("subproblem", _subproblem(inner, n, offered, needs))
    needs = projector.requires_for(inner).union(*(p.requires for p in (subproblem, strategy) if p))
    is_barrier = isinstance(strategy, Barrier)
    linear_solver = choose_linear_solver(parts, backend, "inertia" in needs, is_barrier)
    return Mix(model, projector, subproblem, search, backend, strategy, linear_solver)


def choose_linear_solver(
    given: dict[str, Any], backend: Backend, needs_inertia: bool = False, is_barrier: bool = False
) -> LinearSolver:
    """Both kinds of method factorize often."""
    chosen = given.get("linear_solver")
    if chosen is None:
        preferred = backend.preferred_linear_solver()
        chosen = _AUTO if preferred == "auto" else registry().build("linear_solver", preferred)
        is_unfit = needs_inertia and "inertia" not in chosen.provides
        if is_unfit or ((needs_inertia or is_barrier) and chosen == _AUTO):
            chosen = _AUTO_FOR_MANY
    if not isinstance(chosen, AutoLinearSolver):
        return chosen
    used = set() if chosen._used is None else chosen._used
    return changed(chosen, _used=used, _may_iterate=not needs_inertia)


def _suits_dense_bfgs(parts: dict[str, Any], problem: Problem, offered: frozenset[str]) -> bool:
    """Whether it is a small problem under bounds or linear inequalities, with gradients alone."""
    is_open = not parts.keys() & {"model", "subproblem", "globalization"}
    if not (is_open and isinstance(parts["strategy"], Feasible)) or problem.provides:
        return False
    if not {"polyhedral", "host"} <= offered or "tangent" in offered:
        return False
    return len(problem.x0) <= SMALL and np.size(getattr(problem.feasible, "lb", ())) <= _MANY


def _model(subproblem: Any, problem: Problem, n: int) -> Any:
    needs = subproblem.requires if subproblem else frozenset()
    if problem.provides & {"hessian", "residuals"} and not needs & {"compact", "positive-definite"}:
        return "gauss-newton" if problem._residuals else "exact"
    is_krylov = getattr(subproblem, "name", "") in ("gltr", "steihaug")
    if is_krylov and not isinstance(problem.jac, Estimator):
        return "finite-difference"
    memory = next((pairs for most, pairs in _MEMORIES if n <= most), _LARGE_MEMORY)
    memory = min(_LARGE_MEMORY * (n + 1), _WHOLE_MEMORY) if n <= _TINY else memory
    return {"name": "lbfgs", "memory": memory}


def _subproblem(problem: Problem, n: int, offered: frozenset[str], needs: frozenset[str]) -> Any:
    small = "host" in offered and n <= SMALL
    by_products = problem.hessp and not (problem.hess or problem.constraints)
    has_matrix = problem.hess is not None or ("second-order" in offered and not by_products)
    cheap_matrix = small and (has_matrix or n <= _TINY)
    if "bounded-fit" in problem.provides and {"jacobian", "host"} <= offered and not needs:
        return "levenberg-marquardt"
    if "tangent" in offered:
        if "compact" in offered:
            return "compact-l2" if "shift" in needs else "shape-changing"
        return "eigen" if cheap_matrix and offered & {"second-order", "jacobian"} else "gltr"
    if isinstance(problem.feasible, Polyhedron):
        if "host" not in offered:  # each projection is an iterative solve
            return {"name": "spg", "max_iterations": 2 if "compact" in offered else GUIDING_STEPS}
        few = small and len(problem.feasible.lb) <= _MANY
        return "active-set" if few else "interior-point"
    if "polyhedral" in offered and cheap_matrix:
        return "active-set"
    if "box" in offered:
        return "lin-more"
    if "compact" in offered:
        return {"name": "spg", "max_iterations": GUIDING_STEPS}
    # Products by hessp tend to be costly, and a matrix's cheap.
    return _NEWTON_SPG | {"memory": 0 if has_matrix else _LARGE_MEMORY}
