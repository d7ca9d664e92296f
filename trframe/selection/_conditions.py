"""The longer conditions of the rules, with the sizes at which one method overtakes another."""

from typing import NamedTuple

import numpy as np

from .._numerics.algorithms.dual import suits_daqp
from .._numerics.algorithms.few_rows import MOST_ROWS
from ..core import Backend, Equalities, Options, Rows, Status, Vector
from ..sets import ConvexSet, Polyhedron
from ._configuration import Parts
from ._traits import SMALL, Traits

STALLS = Status.ROUNDOFF, Status.NOT_FOUND
DENSE_UP_TO = 1000  # variables, with which a dense active-set method still takes seconds
SQP_AFTER = 100  # variables, up to which sqp goes on where barrier stalls
_SQP_UP_TO = 20  # variables; with Hessian matrices, barrier is as fast above and more robust
BY_GRADIENTS = 1000  # iterations, which cost about what a whole run on automatic Hessians does
_ANY_PATTERN = 2000  # variables, up to which a few factorizations are affordable with any fill
_DENSE_ENTRIES = 2e7  # the most to hold in P and A, if P is given dense
_CONVERTED_ENTRIES = 1e6  # the same, if P has to be made dense


class Failure(NamedTuple):
    """What the rule for a fallback may know."""

    traits: Traits
    status: Status
    capabilities: frozenset[str]
    """The capabilities of the mix that has failed."""
    tried: frozenset[str]
    """The capabilities of all strategies that have run."""

    @property
    def is_stall(self) -> bool:
        return self.status in STALLS

    @property
    def was_local(self) -> bool:
        """Whether the strategy converges only from a start near a solution."""
        return "local" in self.capabilities

    @property
    def may_be_slow(self) -> bool:
        """On a large problem, slow methods take too long to overturn a verdict of infeasibility."""
        return self.status is not Status.INFEASIBLE or self.traits.n <= SMALL


def may_factorize(t: Traits) -> bool:
    """Whether the matrices are at hand, and the user has not asked for iterative solves."""
    is_direct = "host" in t.capabilities and "matrix-free" not in t.capabilities
    return is_direct and not t.has_operator


def is_small(t: Traits) -> bool:
    """Whether a dense SQP method is the fastest under nonlinear constraints."""
    return t.n <= (_SQP_UP_TO if t.has_hessian_matrix else SMALL) and not t.has_operator


def starts_by_gradients(x0: Vector, backend: Backend, given: Parts, options: Options) -> bool:
    """Whether second derivatives from JAX or PyTorch wait until gradients have proved too slow.

    With fewer variables they are cheap, and with more, quasi-Newton models learn too slowly. From a
    start of mostly equal entries, symmetry may lead gradients to a saddle. A user who names
    components gets the second derivatives at once, unless those are of a quasi-Newton run.
    """
    n = backend.size(x0)
    if options.warm_start or options.checkpoint or options.has_inner_product:
        return False
    is_quasi_newton = {"strategy", "model"} <= given.keys() and (
        "second-order" not in given["model"].provides
    )
    if not (_SQP_UP_TO < n <= SMALL and (given.keys() <= {"backend"} or is_quasi_newton)):
        return False
    return not hasattr(backend, "rank") and 2 * len(np.unique(abs(backend.to_host(x0)))) > n


def is_design(t: Traits) -> bool:
    """Whether simulations are what to save: gradients alone, and a design's constraints."""
    if not (t.n > _SQP_UP_TO and t.has_gradient and may_factorize(t)):
        return False
    problem = t._posed("bounds")
    if not problem.is_simulation or problem.hess or problem.hessp:
        return False
    if t.linear_equalities + t.nonlinear_equalities > MOST_ROWS:
        return False
    if (M := problem.inner_product) and M.diagonal is None:
        return (
            M.matrix is not None
            and (t.has_bounds or not isinstance(t.feasible_set, Equalities))
            and t.is_constrained
        )
    has_few_rows = t.linear_equalities + t.linear_inequalities + t.nonlinear_rows <= MOST_ROWS
    if t.nonlinear_constraints:
        return t.is_boxed or (t.n > SMALL and has_few_rows)
    # Whoever gives a set expects projections onto it.
    has_rows = bool(t._constraints) and all(isinstance(part, Rows) for part in t._constraints)
    return has_rows and has_few_rows and t.n > SMALL and t.is_boxed


def projector_keeps_rows(t: Traits) -> bool:
    """Whether a projector can keep the linear rows. Off the host, it takes fewer kinds."""
    if "host" in t.capabilities:
        return True
    rows = t.linear_equalities + t.linear_inequalities
    return not (t.has_inner_product and rows) and (rows < 2 or not t.linear_inequalities)


def is_remote_design(t: Traits) -> bool:
    """Whether a problem off the host has few rows, which no projector there can keep."""
    if "host" in t.capabilities or t.has_operator:
        return False
    rows = t.linear_equalities + t.linear_inequalities + t.nonlinear_rows
    return bool(t.nonlinear_constraints or not projector_keeps_rows(t)) and rows <= MOST_ROWS


def takes_krylov_norm(t: Traits) -> bool:
    """Whether M is a preconditioner: with second derivatives, on a linear space."""
    return (
        t.has_inner_product
        and t.has_hessian
        and "host" in t.capabilities
        and not (t.has_bounds or t.nonlinear_constraints)
        and t._posed("linear").feasible_set._provides >= {"tangent"}
    )


def barrier_repays(t: Traits) -> bool:
    """Whether an interior method beats projections, on a problem with no nonlinear constraints."""
    if not (t.n > SMALL and t.has_hessian_matrix and "host" in t.capabilities) or t.has_operator:
        return False
    if "matrix-free" in t.capabilities:
        return isinstance(t.feasible_set, ConvexSet)
    return isinstance(t.feasible_set, Polyhedron) or t.is_on_a_mesh


def may_start_warm(t: Traits) -> bool:
    """On a large problem, only if the method for a cold start would factorize as well."""
    if not (t.is_warm and t.kind in ("minimum", "quadratic") and t.is_constrained):
        return False
    if "matrix-free" in t.capabilities or "host" not in t.capabilities:
        return False
    if t.n > _ANY_PATTERN and (
        t.has_operator or not (t.nonlinear_constraints or barrier_repays(t))
    ):
        return False
    return not t._posed("bounds").is_square()  # unlike the trait, this calls no function


def is_dense_qp(t: Traits) -> bool:
    if t.kind != "quadratic" or t.has_checkpoint:
        return False
    most = _DENSE_ENTRIES if isinstance(t._quadratic.P, np.ndarray) else _CONVERTED_ENTRIES
    if t.n * (t.n + t.linear_equalities + t.linear_inequalities) > most:
        return False
    return t.has_norm_limit or (t.n <= DENSE_UP_TO and not t._quadratic.is_convex())


def is_tiny_qp(t: Traits) -> bool:
    return t.has_matrix_p and suits_daqp(t.n, t.linear_equalities + t.linear_inequalities)
