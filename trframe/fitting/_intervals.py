"""`profile_intervals`."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.optimize import Bounds, OptimizeResult, OptimizeWarning
from scipy.special import ndtri, stdtrit

from .._numerics.profiles.ends import End, Outcome, Search
from .._numerics.profiles.nuisance import Nuisance, ProfilePoint
from .._structured.results import restore
from .._structured.structure import Structure
from ..api._hints import BoundsLike, ConstraintsLike, FirstDerivative, Function
from ..api._minimize import minimize
from ..core import Array, Options, Status
from ..core._names import unknown, warn_caller
from ..core._types import SEED
from ._interval_result import ProfileIntervals, intervals
from ._likelihoods import Posed, posed

_BETTER = 1e-3  # the fall of the likelihood that counts as a better minimum
_ASIDE = 0.1  # in standard deviations: the move of the start, for the range of a variable
_OPTIONS = {"maxiter": 500}  # of each solve on a profile
_MARGIN = 1e-6  # of the way to where the constraints end, since they leave no room at the very end


def profile_intervals(
    nll: Function,
    result: OptimizeResult | tuple[Any, ...],
    *,
    level: float = 0.6827,
    variables: Iterable[str | int] | str | int | None = None,
    args: Any = (),
    jac: FirstDerivative = None,
    bounds: BoundsLike = None,
    constraints: ConstraintsLike = (),
    absolute_sigma: bool | None = None,
) -> ProfileIntervals:
    """Find confidence intervals from the profile of a likelihood, as MINUIT's `minos` does.

    A variable's profile is the least `nll` with that variable held. Its interval ends where the
    profile has risen by half the χ² quantile of `level`, which is ½ for the default. Unlike a
    standard error, it follows a skewed likelihood, and keeps the bounds and constraints.

    Args:
        nll: `nll(x, *args)` returns the negative log-likelihood, which is χ²/2 and not χ². For a
            result of `least_squares`, it may return the residuals. For that of `curve_fit`, it may
            be the model, and the data, bounds and constraints are then those of the fit.
        result: The successful result of `minimize` or `least_squares`, or the tuple of `curve_fit`.
        level: The confidence level.
        variables: The names, or the places in the flat vector, of those that need an interval. By
            default all do.
        args: Extra arguments for `nll` and `jac`.
        jac: The derivative of `nll`, as the solver took it.
        bounds: The bounds, as the solver took them.
        constraints: The constraints, as the solver took them.
        absolute_sigma: For residuals: True if they have been divided by their standard deviations,
            and False to estimate a common one, which gives the intervals of the F-test. The default
            is the choice made for `curve_fit`; or else True, with a warning if χ² belies that.

    Returns:
        A `ProfileIntervals`, with `lower`, `upper`, `lower_found` and `upper_found`. It prints as a
        table. If a profile dips below the minimum, there is a warning too.

    Raises:
        ValueError: If `result` has no success, or a name is unknown.

    Examples:
        The mean of a Poisson count of 3:

        >>> import numpy as np
        >>> import trframe
        >>> nll, bounds = lambda p: p["mean"] - 3 * np.log(p["mean"]), {"mean": (0, None)}
        >>> result = trframe.minimize(nll, {"mean": 1}, bounds=bounds)
        >>> found = trframe.profile_intervals(nll, result, bounds=bounds)
        >>> round(found.lower["mean"], 3), round(found.upper["mean"], 3)
        (1.584, 5.08)

    See Also:
        `curve_fit`, whose `summary` has the symmetric standard errors.
    """
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise ValueError(f"level must be a probability between 0 and 1, not {level!r}.")
    problem = posed(nll, result, args, jac, bounds, constraints, absolute_sigma)
    chosen = _chosen(problem, variables)
    likelihood, x, solve = problem.likelihood, problem.x, partial(_by_driver, problem)
    with np.errstate(all="ignore"):
        best = ProfilePoint(x, likelihood.value(x), True)
        if not np.isfinite(best.value):
            raise ValueError("nll is not finite at the result's x.")
        H, rise = likelihood.hessian(x, best.value), _rise(level, problem.dof)
        nuisance = partial(Nuisance, likelihood, H, solve=solve, needs_driver=problem.has_rows)
        points = [nuisance(None).minimum([x], best.value)]
        ends, units = {}, H.diagonal() ** -0.5
        for i in dict.fromkeys(i for places in chosen.values() for i in places):
            searches = {sign: partial(Search, nuisance(i), H, best, rise) for sign in (-1, 1)}
            ends[i] = [_end(problem, one, units, i, sign) for sign, one in searches.items()]
    points += [point for pair in ends.values() for end in pair for point in end.points]
    lowest, better, fall = min(points, key=lambda point: point.value), None, 0.0
    if lowest.value < best.value - _BETTER:
        better = restore(problem.structure, _solved(problem, lowest.x, None))
        fall = best.value - min(better.fun, lowest.value)
    asked = None if variables is None else chosen
    found = intervals(problem, asked, ends, best, level, better, fall)
    if not found.success:
        warn_caller(found.message, OptimizeWarning)
    return found


def _rise(level: float, dof: int | None) -> float:
    """Half the quantile of χ² with one degree of freedom, or of F if the variance is estimated."""
    tail = (1 - level) / 2
    return float(ndtri(tail) if dof is None else stdtrit(dof, tail)) ** 2 / 2


def _chosen(problem: Posed, variables: Any) -> dict[Any, list[int]]:
    """Return the places in the flat vector that each of the user's names or numbers stands for."""
    names, structure = problem.names, problem.structure
    found: dict[Any, list[int]] = {}
    if variables is None:
        return {None: list(range(len(names)))}
    known = {name: [i] for i, name in enumerate(names)} | _groups(structure)
    for one in [variables] if isinstance(variables, str | Integral) else variables:
        if isinstance(one, Integral) and not isinstance(one, bool):
            if not -len(names) <= int(one) < len(names):
                raise ValueError(f"variables has {one}, but there are only {len(names)}.")
            found[one] = [int(one) % len(names)]
        elif isinstance(one, str) and one in known:
            found[one] = known[one]
        else:
            where = "result.x has the names." if len(known) > 20 else ""
            raise unknown("name in variables:", one, known, where)
    if not found:
        raise ValueError("variables is empty.")
    return found


def _groups(structure: Structure) -> dict[str, list[int]]:
    leaves = () if structure.is_vector else structure.leaves
    return {leaf.name: list(range(leaf.start, leaf.start + leaf.size)) for leaf in leaves}


def _end(problem: Posed, search: Any, units: Array, i: int, sign: int) -> End:
    """Constraints may end a variable's range before its bound does."""
    x, likelihood = problem.x, problem.likelihood
    bound = (likelihood.upper if sign > 0 else likelihood.lower)[i]
    if not problem.has_rows or bound == x[i]:
        return search(bound).end()
    way = -sign * np.eye(1, len(x), i)[0] / units[i]
    where = {"bounds": Bounds(likelihood.lower, likelihood.upper), "options": _OPTIONS}
    # x itself may be a stationary point of the wrong kind, as where it is the other extreme.
    start = likelihood.clipped(
        x + np.random.default_rng(SEED).uniform(-_ASIDE, _ASIDE, len(x)) * units
    )
    last = minimize(
        way.__matmul__, start, jac=lambda _: way, constraints=problem.constraints, **where
    )
    if not last.success or last.x[i] == bound:
        return search(bound).end()
    if (room := sign * (last.x[i] - x[i])) <= 0:
        return End(x[i], Outcome.CONSTRAINT, [])
    end = search(last.x[i] - sign * _MARGIN * room).end()
    return End(last.x[i], Outcome.CONSTRAINT, end.points) if end.outcome is Outcome.BOUND else end


def _solved(problem: Posed, x: Array, held: int | None) -> Any:
    likelihood = problem.likelihood
    lower, upper = likelihood.lower.copy(), likelihood.upper.copy()
    if held is not None:
        lower[held] = upper[held] = x[held]
    bounds = Bounds(lower, upper) if np.isfinite([lower, upper]).any() else None
    where = {"bounds": bounds, "constraints": problem.constraints}
    jac = likelihood.jac and likelihood.given_gradient
    return minimize(likelihood.value, x, jac=jac, **where, options=_OPTIONS)


def _by_driver(problem: Posed, x: Array, held: int | None) -> ProfilePoint:
    found = _solved(problem, x, held)
    is_feasible = found.success or found.constr_violation <= Options.ctol
    is_settled = found.success or found.status is Status.INFEASIBLE
    return ProfilePoint(found.x, found.fun if is_feasible else np.inf, is_settled)
