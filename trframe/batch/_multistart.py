"""`multistart`."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.lockstep.distinct import distinct_minima
from ..api import _hints
from ..core import Array, Status
from ..core._result import Result
from ._arguments import Arguments, from_pairs
from ._minimize import minima, program_of
from ._result import BatchResult

_ROUND_OFF = "Solved: what is left of the gradient is round-off."


def multistart(
    fun: _hints.Function,
    bounds: _hints.BoundsLike,
    *,
    starts: int | ArrayLike = 64,
    seed: Any = 0,
    vectorized: bool = False,
    args: Any = (),
    jac: _hints.FirstDerivative = None,
    hess: _hints.Function | None = None,
    constraints: _hints.ConstraintsLike = (),
    options: Mapping[str, Any] | None = None,
) -> Result:
    """Search for the global minimum, by local solves from many starts in one batch.

    Nothing proves that the best minimum found is the global one. If few starts have led to it, try
    more.

    Args:
        fun: `fun(x, *args)` returns the objective.
        bounds: A `Bounds`, or a (min, max) pair for each variable. They must be finite, unless
            `starts` is an array.
        starts: How many starts to spread over the bounds, by a scrambled Sobol sequence; or your
            own, in the shape (k, n).
        seed: The seed of the scrambling.
        vectorized: True if the functions take many points at once, as those of `batch.minimize` do.
        args: Extra arguments for `fun`, `jac` and `hess`.
        jac: The gradient, as for `batch.minimize`.
        hess: `hess(x, *args)` returns the Hessian.
        constraints: `LinearConstraint`, `NonlinearConstraint` or SciPy's dicts, as for `minimize`.
        options: `gtol`, `ctol` and `maxiter` for each solve; `max_time` for all; and `disp`.

    Returns:
        The `Result` of the best minimum. Its `minima` lists the distinct ones from the best to the
        worst, each with its `x`, its `fun` and the `count` of starts that have led to it. If no
        start succeeds, that list is empty, and the result is the best failure.

    Raises:
        ValueError: If a bound is infinite, or for any cause that `batch.minimize` has.

    Examples:
        >>> import trframe
        >>> result = trframe.multistart(lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 2, [(-2, 2)])
        >>> [(one.x.round(3).item(), round(one.fun, 3)) for one in result.minima]
        [(-1.057, -0.515), (0.93, 0.483)]
    """
    limits = from_pairs(bounds)
    x0 = _spread(limits, int(starts), seed) if isinstance(starts, Integral) else starts
    given = Arguments(
        x0, (), limits, options, vectorized, tolerances=("gtol", "ctol"), name="starts"
    )
    if len(given.shape) != 1 or not given.batch.size:
        raise ValueError("starts must be a positive number, or an array of the shape (k, n).")
    program = program_of(given, fun, args, jac, hess, constraints, constraint_args=())
    found = minima(given, program, has_bounds=bounds is not None)
    given.clock.lift()
    with np.errstate(all="ignore"):
        groups = distinct_minima(given.batch, program, found.x, found.fun, found.success)
    each = [_one(found, place, count=count) for place, count in groups]
    if each:
        best = Result(each[0])
        best.message += f" It is the best of {len(each)} minima, and {best.count} starts led to it."
    else:
        violations = np.maximum(found.constr_violation, given.options.ctol)
        best = _one(found, int(np.lexsort((found.fun, violations))[0]))
    fun, jac = program.objective.fun, program.objective.jac
    best.update(minima=each, nfev=fun.count, njev=jac.count if jac else 0)
    best.message += f" Of all starts: {found.message}"
    return best


def _spread(limits: tuple[Any, Any], count: int, seed: Any) -> Array:
    from scipy.stats import qmc

    lower, upper = np.broadcast_arrays(*(np.array(limit, float, ndmin=1) for limit in limits))
    if lower.ndim != 1 or not np.isfinite(upper - lower).all():
        raise ValueError(
            "bounds must be finite for each variable, so that the starts can be spread. Or else "
            "give the starts as an array."
        )
    count = max(count, 0)
    points = qmc.Sobol(len(lower), rng=seed).random_base2(max(count - 1, 0).bit_length())
    return lower + (upper - lower) * points[:count]


def _one(found: BatchResult, place: int, **more: Any) -> Result:
    """Return one member's part of a batch's result."""
    status, success = Status(found.status[place]), bool(found.success[place])
    result = Result(x=found.x[place], jac=found.jac[place], v=[v[place] for v in found.v], **more)
    numbers = "fun", "nit", "optimality", "constr_violation"
    result.update({key: found[key][place].item() for key in numbers})
    criterion = ("kkt" if status is Status.SOLVED else "round-off") if success else None
    message = found.messages.get(place, _ROUND_OFF if criterion == "round-off" else status.message)
    result.update(status=status, success=success, criterion=criterion, message=message)
    return result
