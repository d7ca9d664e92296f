"""The rules that choose a strategy, and those that choose its successor after a failure.

The manual's page "Choosing a solver" is made from them. The first rule that applies, and whose
mix can run, wins.
"""

from ._conditions import (
    DENSE_UP_TO,
    SQP_AFTER,
    barrier_repays,
    is_dense_qp,
    is_design,
    is_remote_design,
    is_small,
    is_tiny_qp,
    may_factorize,
    may_start_warm,
    projector_keeps_rows,
    takes_krylov_norm,
)
from ._rule import Rule
from ._traits import SMALL

SQP = {"strategy": {"name": "sqp", "fallback": True}}
_BARRIER = {"name": "barrier", "fallback": True, "shift_from": 1}
_CONVEX = {"strategy": {"name": "sequential-convex", "fallback": True}}
_NEWTON = {"strategy": {"name": "newton", "fallback": True}}
_LAGRANGIAN = {"strategy": {"name": "augmented-lagrangian", "keep_linear": True}}
# These strategies find most steps by themselves. A component unlike their own gets a strategy that
# runs it in every iteration.
_FOR_SQP = {"subproblem": ["active-set"]}
_FOR_BARRIER = {"subproblem": ["krylov"], "globalization": ["funnel"], "projector": ["tangent"]}
_FOR_CONVEX = {"model": ["separable"], "subproblem": ["elastic-qp"]}
_FOR_QP = {"model": ["exact"], "subproblem": ["sparse-qp"]}

# fmt: off
OTHER_QP = Rule(
    "other-qp", lambda t: t.has_matrix_p and not t.is_convex_qp,
    {"model": "exact", "subproblem": "interior-point"}, accepts=_FOR_QP,
    when="Any other QP with an indefinite matrix P, or with a limit on the norm")
WARM_START = Rule(
    "warm-start", may_start_warm, {"strategy": "active-set-newton"},
    when="A warm start of a constrained problem with Hessian matrices, if n ≤ 2,000 or `barrier` "
         "would be next")

RULES = (
    Rule("inner-product", takes_krylov_norm, {"subproblem": "gltr"},
         when="The option `M` or `M_inv`, with second derivatives and no constraints but linear "
              "equalities"),
    Rule("root", lambda t: t.kind == "root", _NEWTON,
         when="The problem comes from `root`"),
    Rule("dense-qp", is_dense_qp, {"strategy": "active-set"},
         when="A QP that fits in dense matrices, with a limit on the norm, or indefinite with "
              "n ≤ 1,000; and no checkpoint"),
    OTHER_QP,
    Rule("tiny-convex-qp", is_tiny_qp, {"strategy": "dual-active-set"}, accepts=_FOR_QP,
         when="A convex QP with n ≤ 150 and n²·rows ≤ 4·10⁶"),
    Rule("convex-qp", lambda t: t.has_matrix_p, {"strategy": "interior-point"}, accepts=_FOR_QP,
         when="Any other convex QP"),
    WARM_START,
    Rule("square-system", lambda t: t.nonlinear_constraints and t.kind != "fit"
         and may_factorize(t) and t.is_square, _NEWTON,
         when="As many equations as free variables, some of them nonlinear"),
    Rule("design", is_design, _CONVEX, accepts=_FOR_CONVEX,
         when="Gradients alone, n > 20 and at most 100 equalities, and one of these: nonlinear "
              "constraints with two bounds on every variable; n > 200 and at most 100 rows, with "
              "either of the two; an `M` that is a matrix but not diagonal"),
    Rule("remote-design", is_remote_design, _CONVEX, accepts=_FOR_CONVEX,
         when="On a device or under MPI: at most 100 rows, among which are nonlinear ones or "
              "linear inequalities, other than a single linear row"),
    Rule("remote-rows", lambda t: not projector_keeps_rows(t), {"strategy": "augmented-lagrangian"},
         when="On a device or under MPI: more rows, with linear ones that no projector keeps"),
    Rule("small-nonlinear", lambda t: t.nonlinear_constraints and is_small(t), SQP,
         accepts=_FOR_SQP,
         when="Nonlinear constraints, and n ≤ 20 with Hessian matrices or n ≤ 200 without"),
    Rule("nonlinear", lambda t: t.nonlinear_constraints and not (is_small(t) or t.has_operator),
         {"strategy": _BARRIER}, accepts=_FOR_BARRIER,
         when="Nonlinear constraints on a larger problem"),
    Rule("large-inequalities", barrier_repays, {"strategy": _BARRIER},
         accepts=_FOR_BARRIER | {"model": ["exact", "jacobian"]},
         when="n > 200 and a Hessian matrix, with linear inequalities; or with bounds alone, on a "
              "fine mesh or under multigrid"),
    Rule("dense-nonlinear", lambda t: t.nonlinear_constraints and t.n <= DENSE_UP_TO
         and not t.has_operator, SQP, accepts=_FOR_SQP,
         when="Nonlinear constraints and n ≤ 1,000, with components that `barrier` does not take"),
    Rule("feasible", lambda t: t.is_projectable and projector_keeps_rows(t),
         {"strategy": "feasible"},
         when="A projector can keep all constraints: none, bounds, linear ones or one convex set"),
    Rule("augmented-lagrangian", lambda t: not t.is_projectable, _LAGRANGIAN,
         when="Anything else"),
)
"""The built-in rules, in the order in which they are tried."""

FALLBACKS = (
    Rule("without-warm-start", lambda f: f.was_local, {},
         when="`active-set-newton` has given up. The rules choose again, as for a cold start"),
    Rule("with-jacobian", lambda f: "jacobian-free" in f.capabilities, _NEWTON,
         when="`newton-krylov` has stalled"),
    Rule("least-squares", lambda f: f.traits.kind == "root", {"strategy": "feasible"},
         when="The problem comes from `root`"),
    Rule("products", lambda f: f.is_stall and f.traits.has_gradient
         and {"interior", "compact"} <= f.capabilities,
         {"strategy": _BARRIER, "model": "finite-difference"}, accepts={"model": []},
         when="`barrier` has stalled with L-BFGS, and the gradient is exact"),
    Rule("after-design", lambda f: "convex-steps" in f.capabilities
         and not (f.traits.nonlinear_constraints and f.traits.n > SMALL), {},
         when="`sequential-convex` has stalled, and `barrier` would not be the next choice. The "
              "rules choose again, without `design`"),
    Rule("interior", lambda f: "interior" not in f.tried, {"strategy": _BARRIER},
         when="No interior method has run"),
    Rule("quadratic-steps", lambda f: "quadratic-steps" not in f.tried
         and f.traits.nonlinear_constraints and f.traits.n <= SQP_AFTER, SQP,
         when="Nonlinear constraints, n ≤ 100, and `sqp` has not run"),
    Rule("other-path", lambda f: "interior" in f.tried and f.traits.nonlinear_constraints
         and f.traits.has_hessian and f.traits.has_bounds, {"strategy": _BARRIER | {"push": 0.25}},
         when="Nonlinear constraints, bounds and Hessians: `barrier` starts further inside"),
    Rule("descent", lambda f: f.may_be_slow and may_factorize(f.traits)
         and not f.traits.nonlinear_constraints, {"strategy": "feasible"},
         when="No nonlinear constraints. This row and the next two follow a verdict of "
              "infeasibility only if n ≤ 200"),
    Rule("penalty", lambda f: f.may_be_slow and may_factorize(f.traits), _LAGRANGIAN,
         when="Nonlinear constraints"),
    Rule("penalty-on-all", lambda f: f.may_be_slow, {"strategy": "augmented-lagrangian"},
         when="Nothing may be factorized, as under multigrid"),
)
# fmt: on
