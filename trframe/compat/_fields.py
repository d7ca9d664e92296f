"""A result of ours, with the fields that one of SciPy's methods gives it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.optimize import LbfgsInvHessProduct, OptimizeResult

from ..core import Array
from ..core._objective import Estimator
from ..core._problem import Nonlinear, Rows
from ..core._result import Result
from ._dialects import CONVERGED
from ._rules import Rules


def as_scipy(result: Result, rules: Rules) -> OptimizeResult:
    dialect, ending, n = rules.dialect, rules.ending(result), len(result.x)
    found = OptimizeResult(message=ending.value, success=ending in CONVERGED)
    found.status = dialect.status(ending)
    keys = ["fun", "x", "nit", "jac", "nfev", "njev", *["nhev"] * ("hess" in dialect.takes)]
    found.update({key: result[key] for key in (*keys, "allvecs") if key in result})
    if dialect.name == "BFGS":
        found.hess_inv = _bfgs(rules.pairs, rules.chosen.get("hess_inv0"), n)
    elif dialect.name == "L-BFGS-B":
        found.hess_inv = LbfgsInvHessProduct(*np.reshape(rules.pairs, (-1, 2, n)).swapaxes(0, 1))
    elif dialect.name == "SLSQP":
        found.multipliers = _multipliers(result, rules)
        jacobians = (getattr(part, "jac", None) for part in rules.run.problem.constraints)
        if any(isinstance(jac, Estimator) for jac in jacobians):  # SciPy drops fixed variables then
            found.jac = np.where(np.equal(*rules.layout.box()), np.nan, found.jac)
    elif dialect.name == "trust-constr":
        found.update(rules.constrained(result))
    elif dialect.norm == 2 and rules.run.problem.hess:
        found.hess = rules.run.objective.hessian(result.x)
        found.nhev += 1
    found.update(certified=result.success, solver=result.solver)
    return found


def _bfgs(pairs: Iterable[tuple[Array, Array]], first: Any, n: int) -> Array:
    H = np.eye(n) if first is None else np.array(first, float)
    for s, y in pairs:
        u, Hy = s / (s @ y), H @ y
        w = u * (s @ y + y @ Hy) / 2 - Hy
        H += np.outer(u, w) + np.outer(w, u)
    return H


def _multipliers(result: Result, rules: Rules) -> Array:
    """Return λ for the equalities, then for inequalities c(x) ≥ 0, with ∇f = Σ λᵢ∇cᵢ."""
    equal, others = [np.empty(0)], [np.empty(0)]
    for item, v in zip(rules.layout.items, result.v):
        if isinstance(item, Rows | Nonlinear):
            lb, ub = (np.broadcast_to(limit, len(v)) for limit in (item.lb, item.ub))
            equal.append(-v[lb == ub])
            others.append(np.maximum(-v, 0.0)[(lb < ub) & np.isfinite(lb)])
            others.append(np.maximum(v, 0.0)[(lb < ub) & np.isfinite(ub)])
    return np.concatenate(equal + others)
