"""Each solver runs a design with its default options, until it ends or the budget is spent."""

from contextlib import suppress
from types import SimpleNamespace

import numpy as np
from scipy import optimize, sparse

import trframe


def by_trframe(design, method="auto", **options):
    return trframe.minimize(**design.arguments(), method=method, options=options)


def by_mma(design):
    """NLopt's MMA takes no equality. Those of these designs bind from above."""
    import nlopt

    def objective(x, gradient):
        gradient[:] = design(x)[1]
        return float(design(x)[0])

    def constraints(c, x, J):
        c[:], jacobian = design(x)[2:]
        J[:] = jacobian.toarray() if sparse.issparse(jacobian) else jacobian

    solver, bounds = nlopt.opt(nlopt.LD_MMA, len(design.x0)), design.arguments()["bounds"]
    solver.set_min_objective(objective)
    solver.set_lower_bounds(bounds.lb)
    solver.set_upper_bounds(bounds.ub)
    if design.m:
        solver.add_inequality_mconstraint(constraints, np.zeros(design.m))
    solver.set_ftol_rel(1e-9)
    solver.set_maxtime(20)
    with suppress(nlopt.RoundoffLimited, nlopt.ForcedStop, nlopt.runtime_error):
        solver.optimize(design.x0)


def by_ipopt(design):
    """With limited memory."""
    from ..peers import general  # it needs CasADi, which the quick tests lack

    given, m, n = design.arguments(), design.m, len(design.x0)
    problem = SimpleNamespace(
        **{key: given[key] for key in ("fun", "jac", "x0")},
        lower=given["bounds"].lb,
        upper=given["bounds"].ub,
        lb=np.full(m, 0.0 if design.is_equality else -np.inf),
        ub=np.zeros(m),
        c=lambda x: design(x)[2] if m else np.empty(0),
        J=lambda x: design(x)[3] if m else np.empty((0, n)),
        hess=None,
    )
    budget, design.budget = design.budget, np.inf  # an exception cannot pass through IPOPT
    general(problem, 60.0, max_iter=budget)
    del design.runs[budget:]


def by_lbfgsb(design):
    """Its tolerances are absolute, and would stop it early on a fine mesh."""
    if not design.m:
        optimize.minimize(**design.arguments(), method="L-BFGS-B", options={"ftol": 0, "gtol": 0})


PEERS = {"MMA": by_mma, "IPOPT": by_ipopt, "L-BFGS-B": by_lbfgsb}
