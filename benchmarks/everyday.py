"""Small problems beside SciPy, by the time of the whole call."""

import multiprocessing
import warnings
from functools import partial

import scipy.optimize
from scipy.optimize import NonlinearConstraint
from threadpoolctl import threadpool_limits

import trframe

from . import s2mpj, textbook
from .cutest import PEER_OPTIONS, SECONDS, densely, verdicts
from .tools import Headline, OutOfTime, geometric_mean, table, time_limit, timed

_REPEATED = 0.05  # the seconds up to which a solve is repeated
_KINDS = {
    "bounds": ("b", "L-BFGS-B"),
    "linear constraints": ("l", "SLSQP"),
    "nonlinear constraints": ("n", "SLSQP"),
}


def _whole_call(p, solve):
    """Whether it is solved, and the seconds."""
    try:
        with time_limit(SECONDS / 2):
            result, seconds = timed(solve)
    except (OutOfTime, ValueError):
        return False, SECONDS / 2
    seconds = min(seconds, timed(solve, 3)[1]) if seconds < _REPEATED else seconds
    return verdicts(p, result.x)[0], seconds


def _both(name, kind, peer):
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        if not (p := s2mpj.problem(name, False, None, linear=kind == "l")):
            return None
        given = p.arguments()
        given["constraints"] = [
            NonlinearConstraint(c.fun, c.lb, c.ub, densely(c.jac)) if hasattr(c, "jac") else c
            for c in given["constraints"]
        ]
        its = partial(scipy.optimize.minimize, **given, method=peer, options=PEER_OPTIONS[peer])
        return _whole_call(p, partial(trframe.minimize, **given)), _whole_call(p, its)


def everyday(small):
    """The time of the whole call.

    The first table has the CUTEst problems of the sections above, with gradients only, from the
    given starts, and with 5 s for a solve. Both solvers get the same compiled functions, which cost
    a few microseconds, so the ratio is close to its worst case for trframe. Times are compared over
    the problems that both solvers solve.

    The second table has five textbook calls in plain NumPy, with no derivatives and all default
    options. SciPy's tolerances are then looser than trframe's. Each time is the best of five runs,
    for each of five seeds.
    """
    rows = []
    for label, (kind, peer) in _KINDS.items():
        jobs = [(name, kind, peer) for name in s2mpj.names(kind)]
        jobs = [job for job in jobs if not small or job[0] in ("HS1", "HS21", "HS6")]
        with multiprocessing.Pool() as pool:
            found = [pair for pair in pool.starmap(_both, jobs, 1) if pair]
        ratio = geometric_mean(ours[1] / its[1] for ours, its in found if ours[0] and its[0])
        solved = [sum(pair[i][0] for pair in found) for i in (0, 1)]
        rows.append([label, peer, len(found), *solved, ratio])
        yield Headline(
            f"Small problems with {label}, gradients only", peer, ratio, True, (*solved, len(found))
        )
    header = ["constraints", "peer", "problems", "trframe solves", "the peer solves"]
    yield table([*header, "trframe's time divided by the peer's"], rows)
    rows = []
    fits = textbook.bounded_fit, textbook.unbounded_fit
    for make in (textbook.portfolio, textbook.likelihood, textbook.hs71, *fits):
        times, name = [], "curve_fit" if make in fits else "minimize"
        for seed in range(1 if small else 5):
            calls = (partial(getattr(one, name), **make(seed)) for one in (trframe, scipy.optimize))
            times.append([timed(call, 5)[1] for call in calls])
        ours, its = map(geometric_mean, zip(*times))
        rows.append([make.__name__.replace("_", " "), 1e3 * ours, ours / its])
    yield table(["textbook call", "trframe's time, ms", "trframe's time divided by SciPy's"], rows)
    ratio = geometric_mean(row[-1] for row in rows)
    yield Headline("Textbook calls with no derivatives", "SciPy's default", ratio, True)
