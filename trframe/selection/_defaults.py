"""The components that neither the user, the rule nor the strategy has named."""

import math
from functools import cache
from typing import Any, NamedTuple

from .._numerics.linalg.ordering import HEAVY
from ..backends._choice import backend_for
from ..core import Backend, LinearSolver, Problem, QuasiNewtonModel, Strategy
from ..core._mix import Mix
from ..core._names import warn_caller
from ..core._objective import Estimator
from ..core._registry import registry
from ..sets import Polyhedron
from ._choices import Choices
from ._configuration import Parts
from ._rule import Rule
from ._traits import SMALL

_MEMORIES = ((200, 20), (2000, 10))  # (variables, pairs): with few, iterations cost more than pairs
_LARGE_MEMORY = 5  # pairs, as the papers keep on large problems
_WHOLE_MEMORY = 50  # pairs for a tiny problem, which are in effect all
_TINY = 40  # n products, or 5n stored pairs, still cost less than the rest of an iteration
_MANY = 2000  # rows, from which dense products with them cost more than sparse factors
_FACTORIZATIONS = 10  # the fewest that an interior method takes
_GUIDING_SPG = {"name": "spg", "max_iterations": 6}  # an estimated model repays no more
_NEWTON_SPG = {"name": "spg", "max_iterations": 100, "tolerance": 1e-3}  # an exact model repays it


class Inner(NamedTuple):
    """The problem that a strategy gives its components, and what those chosen so far provide."""

    problem: Problem
    n: int
    offered: frozenset[str]

    @property
    def has_matrix(self) -> bool:
        """Whether the model is at hand as a matrix."""
        p = self.problem
        by_products = p.hessp and not (p.hess or p.constraints)
        return p.hess is not None or ("second-order" in self.offered and not by_products)

    @property
    def is_small(self) -> bool:
        """Whether dense algebra on the model is cheap."""
        return self.n <= _TINY or (self.n <= SMALL and self.has_matrix)

    @property
    def is_polyhedron(self) -> bool:
        return isinstance(self.problem.feasible, Polyhedron)

    @property
    def has_few_rows(self) -> bool:
        return self.n <= SMALL and not (
            self.is_polyhedron and len(self.problem.feasible.lb) > _MANY
        )

    @property
    def suits_dense_bfgs(self) -> bool:
        if not self.offered >= {"descent", "polyhedral"} or self.offered & {"hessian", "tangent"}:
            return False
        return self.has_few_rows


# A row is passed over if its component requires what the mix lacks, or lacks what the mix requires.
# fmt: off
MODELS = (
    Rule("fit", lambda i: True, {"model": "gauss-newton"},
         when="A fit or a root"),
    Rule("exact", lambda i: "residuals" not in i.offered, {"model": "exact"},
         when="Second derivatives are given"),
    Rule("dense", lambda i: i.suits_dense_bfgs, {"model": "bfgs"},
         accepts={"subproblem": ["dense-qp"]},
         when="The strategy `feasible` under bounds or linear inequalities, and n ≤ 200"),
    Rule("products", lambda i: "krylov" in i.offered and not isinstance(i.problem.jac, Estimator)
         and (i.n <= SMALL or "interior" not in i.offered), {"model": "finite-difference"},
         when="A Krylov subproblem solver and an exact gradient; under `barrier`, only if n ≤ 200"),
)

SUBPROBLEMS = (
    Rule("fit", lambda i: True, {"subproblem": "levenberg-marquardt"},
         when="A fit or a root, with no constraints but bounds"),
    Rule("pairs", lambda i: True, {"subproblem": "shape-changing"},
         when="A limited-memory model, with no constraints but linear equalities"),
    Rule("shifted-pairs", lambda i: True, {"subproblem": "compact-l2"},
         when="The same under the globalization `trace`"),
    Rule("small", lambda i: i.is_small and i.offered & {"second-order", "jacobian"},
         {"subproblem": "eigen"},
         when="A small exact, SR1 or Gauss–Newton model, with no constraints but equalities"),
    Rule("krylov", lambda i: True, {"subproblem": "gltr"},
         when="Any other model, with no constraints but linear equalities"),
    Rule("dense", lambda i: "dense" in i.offered and i.suits_dense_bfgs,
         {"subproblem": "convex-qp"},
         when="Dense BFGS, where the table of models would choose it"),
    Rule("pairs-on-a-device", lambda i: i.is_polyhedron and "host" not in i.offered
         and "compact" in i.offered, {"subproblem": {"name": "spg", "max_iterations": 2}},
         when="Linear inequalities on a device, where projections iterate; a limited-memory model"),
    Rule("on-a-device", lambda i: i.is_polyhedron and "host" not in i.offered,
         {"subproblem": _GUIDING_SPG},
         when="The same with any other model"),
    Rule("active-set", lambda i: i.has_few_rows if i.is_polyhedron else i.is_small,
         {"subproblem": "active-set"},
         when="Linear inequalities with n ≤ 200 and up to 2,000 rows; or a small model under "
              "bounds and at most one row"),
    Rule("polyhedron", lambda i: i.is_polyhedron, {"subproblem": "interior-point"},
         when="Any other linear constraints of two rows or more"),
    Rule("box", lambda i: "box" in i.offered, {"subproblem": "lin-more"},
         when="Bounds"),
    Rule("pairs-on-a-set", lambda i: "compact" in i.offered, {"subproblem": _GUIDING_SPG},
         when="Any other set, with a limited-memory model"),
    Rule("matrix-on-a-set", lambda i: i.has_matrix, {"subproblem": _NEWTON_SPG | {"memory": 0}},
         when="Any other set, with a Hessian matrix"),
    Rule("set", lambda i: True, {"subproblem": _NEWTON_SPG | {"memory": _LARGE_MEMORY}},
         when="Anything else. Products tend to be expensive, so it keeps pairs from them"),
)
# fmt: on


def choose_mix(given: Parts, problem: Problem, backend: Backend) -> Mix:
    """Return the mix around the `given` components, which include the strategy."""
    build, strategy = registry().build, given["strategy"]
    for kind in sorted(given.keys() & Strategy.uses - strategy.uses):
        raise ValueError(
            f"The strategy {strategy.name!r} uses no {kind}. Leave that as 'auto', or choose "
            "another strategy."
        )
    parts = {kind: build(kind, part) for kind, part in strategy.complete(problem, given).items()}
    inner, n, get = strategy.inner(problem), backend.size(problem.x0), parts.get
    projector = get("projector") or build("projector", "auto")
    # The linear solver is chosen last, so that it can provide the inertia if that is required.
    offered = projector.provides_for(inner).union(
        inner.provides, backend.provides, strategy.provides, LinearSolver.provides
    )
    model, subproblem, search = get("model"), get("subproblem"), get("globalization")
    if "globalization" in strategy.uses and not search:
        search = build("globalization", "trust-region")
    if "model" in strategy.uses and not model:
        facts = Inner(inner, n, offered | subproblem.provides if subproblem else offered)
        model = _first(MODELS, "model", facts, parts, subproblem) or lbfgs_for(n)
    if "subproblem" in strategy.uses and not subproblem:
        facts = Inner(inner, n, offered | model.provides_for(problem) if model else offered)
        subproblem = _first(SUBPROBLEMS, "subproblem", facts, {}, search)
        subproblem = subproblem or SUBPROBLEMS[-1]._parts["subproblem"]  # `Mix.check` says why not
    needs = projector.requires_for(inner) | strategy.requires
    needs_inertia = "inertia" in (needs | subproblem.requires if subproblem else needs)
    solver = choose_linear_solver(parts, backend, needs_inertia, "interior" in strategy.provides)
    return Mix(model, projector, subproblem, search, backend, strategy, solver)  # type: ignore[arg-type]


def _first(rows: tuple[Rule, ...], kind: str, facts: Inner, given: Parts, user: Any) -> Any:
    """Return the first component that suits, and provides what the component `user` lacks."""
    lacking = user.requires - facts.offered if user else frozenset()
    for row in rows:
        part = row._parts[kind]
        fits = part.requires <= facts.offered and lacking <= part.provides
        if fits and row.applies(facts) and (not row.accepts or row._takes(given)):
            return part
    return None


@cache
def _lbfgs(memory: int) -> QuasiNewtonModel:
    return registry().build("model", {"name": "lbfgs", "memory": memory})


def lbfgs_for(n: int) -> QuasiNewtonModel:
    """Return L-BFGS with 5 pairs; 10 if n ≤ 2,000; 20 if n ≤ 200; up to 50 if n ≤ 40."""
    if n <= _TINY:
        return _lbfgs(min(_LARGE_MEMORY * (n + 1), _WHOLE_MEMORY))
    return _lbfgs(next((pairs for most, pairs in _MEMORIES if n <= most), _LARGE_MEMORY))


_JAX_MOVES = (
    "x0 is a JAX array on an accelerator. trframe cannot write into those, so it works on the "
    "host, and x crosses at each evaluation. To stay on a GPU, pass cupy.from_dlpack(x0) with "
    "jac='jax'."
)


def choose_backend(solver: Choices, x0: Any) -> Backend:
    if "backend" in solver._given:
        return solver.backend
    if hasattr(x0, "devices") and any(device.platform != "cpu" for device in x0.devices()):
        warn_caller(_JAX_MOVES)
    is_listed = isinstance(x0, list | tuple)
    return backend_for(x0, len(x0) if is_listed else math.prod(getattr(x0, "shape", ())))


def choose_linear_solver(
    given: Parts, backend: Backend, needs_inertia: bool = False, is_interior: bool = False
) -> LinearSolver:
    """A method that needs the inertia, or is an interior one, factorizes often."""
    if (chosen := given.get("linear_solver")) is None:
        preferred = backend.preferred_linear_solver()
        if preferred == "auto":
            chosen = _automatic(needs_inertia or is_interior)
        else:
            chosen = registry().build("linear_solver", preferred)
        if needs_inertia and "inertia" not in chosen.provides:
            chosen = _automatic(True)
    return chosen._for_one_run(needs_inertia)


@cache
def _automatic(factorizes_often: bool) -> LinearSolver:
    heavy = HEAVY / _FACTORIZATIONS if factorizes_often else HEAVY
    return registry().build("linear_solver", {"name": "auto", "heavy": heavy})
