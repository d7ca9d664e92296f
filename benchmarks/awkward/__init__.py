"""Awkward forms of problems, crossed with every entry point."""

import multiprocessing
import warnings
from collections import Counter
from importlib.util import find_spec
from zlib import crc32

import numpy as np
from scipy.optimize import OptimizeWarning
from threadpoolctl import threadpool_limits

from trframe.fitting._residuals import NotFiniteAtStart

from ..tools import progress, table
from .entries import ENTRIES
from .forms import draw

VERDICTS = "right", "right, with a warning", "no solution, and none claimed", "honest failure"
WRONG = "silently wrong"
_CASES = 270  # for each entry point and each set of derivatives
_DERIVATIVES = "none", "first", "first and second"


def case_for(name, order, seed):
    """Each entry point gets cases of its own."""
    return draw(seed + crc32(f"{name} {order}".encode()), ENTRIES[name].kind)


def verdict(name, order, seed):
    """One of `VERDICTS`, or `WRONG`. An error that is no refusal or failed solve is raised."""
    case = case_for(name, order, seed)
    with warnings.catch_warnings(record=True, action="always") as heard, np.errstate(all="ignore"):
        try:
            answer = ENTRIES[name].solve(case, order)
        except (ValueError, RuntimeError) as error:
            if type(error) not in (ValueError, NotFiniteAtStart, RuntimeError):
                raise
            answer = None
    is_warned = any(one.category in (UserWarning, OptimizeWarning) for one in heard)
    if answer is not None and case.is_right(*answer):
        return VERDICTS[is_warned]
    if answer is not None and not is_warned:
        return WRONG
    return VERDICTS[2 + case.has_solution]


def _job(name, order, seed):
    with threadpool_limits(1):
        found = verdict(name, order, seed)
    if found == WRONG:
        progress(name, order, seed, WRONG, case_for(name, order, seed).forms)
    return found


def awkward(small):
    """Awkward forms, at every entry point.

    Each case is a small convex problem with a planted answer, to which one to three of these forms
    are added: a fixed variable, which may be tied to the parameter; a start at a corner with zero
    gradient; an infinite slope; a pole or a jump; repeated constraints; something that leaves no
    solution; variables whose sizes differ by 1e12; offsets of 1e5 to 1e9; a parameter at round-off,
    with an offset, or in an odd unit. Each run has default options and 3 s.

    An answer is right if each variable is within 1e-3 of the planted one, in its natural unit, or
    within 1e-2 in a case with offsets. For `sensitivity`, the layers and CasADi, so must dx/dp be.
    An honest failure is a status, an error or a warning in place of an answer that exists. A right
    answer has a warning mostly where repeated constraints make the solution degenerate. CasADi and
    Pyomo always have first derivatives, and run L-BFGS in the rows without second ones.
    For `profile_intervals`, SLSQP must also find a rise of ½, to 0.02, at the first variable's
    ends.
    """
    names = [name for name, entry in ENTRIES.items() if find_spec(entry.needs)]
    names, rows, count = names[:1] if small else names, [], 1 if small else _CASES
    for name, order in [(key, order) for key in names for order in ENTRIES[key].orders]:
        jobs = [(name, order, seed) for seed in range(count)]
        # JAX does not survive a fork, and keeps all that it compiles.
        with multiprocessing.get_context("spawn").Pool(1 if small else None) as pool:
            found = Counter(pool.starmap(_job, jobs, 1))
        counts = (found[key] for key in (*VERDICTS, WRONG))
        rows.append(["`{}`{}{}".format(*name.partition(",")), _DERIVATIVES[order], count, *counts])
    rows.append(["all", "", *(sum(column) for column in list(zip(*rows))[2:])])
    yield table(["entry point", "derivatives", "cases", *VERDICTS, WRONG], rows)
