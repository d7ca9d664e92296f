"""How often a batch finds the best known value."""

import warnings

import numpy as np
import scipy.optimize

import trframe

from ..tools import progress, table
from . import families
from .members import alone, is_solution, together, values

_TUNED = "peaks", "two_exponentials", "likelihoods", "hs71"
_UNSEEN = "dose_responses", "oscillations", "lifetimes", "portfolios", "arms"


def _counts(family, size):
    found = together(family)
    points = [np.where(found.success[:, None], found.x, np.nan)]
    for library in (trframe, scipy.optimize):
        points.append(np.array([alone(library, family, i) for i in range(size)]))
    reached = np.array([values(family, x) for x in points])
    # SciPy's points may violate a constraint by 1e-6, and so lie below the minimum.
    best = np.fmin.reduce(reached[: 2 if getattr(family, "constraints", ()) else 3])
    is_best = reached <= best + 1e-6 * np.abs(best) + 1e-7
    false = sum(not is_solution(family, i, found.x[i]) for i in np.flatnonzero(found.success))
    return *is_best.sum(axis=1), found.handed_over.sum(), false


def batch_shares(small):
    """The answers.

    A member counts if its solver reports a success, and its value is within 1e-6, relatively, of
    the best that any of the three has found. Each row has 200 members for each of three seeds. A
    good start is one guess for all members, and a rough one is drawn from the whole box. All
    options are the defaults. A success is false if it fails a separate first-order test at 1e-4.
    The families marked as unseen were written after the solver's constants were fixed.
    """
    size, seeds, rows = (5, 1, []) if small else (200, 3, [])
    for name in _TUNED + _UNSEEN:
        for is_rough in (False, True):
            make = getattr(families, name)
            with warnings.catch_warnings(action="ignore"):
                found = [_counts(make(size, seed, is_rough), size) for seed in range(seeds)]
            *counts, false = np.sum(found, axis=0)
            label = name.replace("_", " ") + " (unseen)" * (name in _UNSEEN)
            shares = (f"{count / (size * seeds):.1%}" for count in counts)
            rows.append([label, "rough" if is_rough else "good", *shares, int(false)])
            progress(rows[-1])
    solvers = "the batch", "a loop over trframe", "a loop over SciPy"
    yield table(["family", "starts", *solvers, "handed over", "false successes"], rows)
