"""A first attempt at a small fit without bounds, in compiled code.

The driver's set-up alone takes five times as long as such a fit needs. So MINPACK gets a few
iterations, and its point is judged as a member of a batch is. Anything else is left to the driver.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult, leastsq

from .._numerics.lockstep.fit import Fit
from .._numerics.lockstep.functions import OneMember
from .._numerics.lockstep.members import Members
from ..core import Array, Status
from ..core.termination._residual_criteria import Tolerances
from ._least_squares import MESSAGES
from ._optimality import COST, STEP

_ENTRIES = 20_000  # of the Jacobian, above which the driver's set-up hardly counts
_ITERATIONS = 12  # of a fit that counts as easy
_TOLERANCES = {"ftol": 1e-11, "xtol": 1e-8}  # MINPACK's are on its last step, and ours on the next


def easy_fit(fun: Callable[[Array], Array], jac: Any, x0: Any, m: int) -> OptimizeResult | None:
    """Return a solution with its unscaled `covariance`, or None."""
    # The driver meets any error again if it matters, and has the message for it.
    with suppress(Exception), np.errstate(all="ignore"):
        if (x0 := np.asarray(x0)).dtype.kind in "fi" and x0.ndim == 1 and 0 < len(x0) < m:
            return _attempt(fun, jac, x0.astype(float)) if m * len(x0) <= _ENTRIES else None
    return None


def _attempt(fun: Callable[[Array], Array], jac: Any, x0: Array) -> OptimizeResult | None:
    limit = _ITERATIONS * (1 if jac else len(x0) + 1)
    # As in the driver, the first step is at most as long as x0.
    x, _, run, _, ending = leastsq(
        fun, x0, Dfun=jac, full_output=True, maxfev=limit, factor=1.0, **_TOLERANCES
    )
    if ending > 4:
        return None
    fit, far = (
        Fit(OneMember(fun, jac, len(run["fvec"])), Tolerances()),
        np.full((len(x), 1), np.inf),
    )
    member = Members(np.zeros(1, int), x0[:, None], -far, far)
    model = fit.model_at(member, x[:, None], run["fvec"][None], None, np.zeros(1, bool))
    if model.verdict[0] != Status.SOLVED:
        return None
    g, cost, units = model.gradient[:, 0], model.value[0], 1 / model.scales
    covariance = units * np.linalg.inv(units * model.hessian[..., 0] * units.T) * units.T
    status = COST if g @ covariance @ g / 2 <= Tolerances().ftol * cost else STEP
    found = OptimizeResult(x=x, fun=run["fvec"], cost=cost, covariance=covariance, nfev=run["nfev"])
    return OptimizeResult(found, status=status, message=MESSAGES[status])
