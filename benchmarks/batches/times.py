"""The time and the memory of a batch."""

import time
import warnings
from functools import partial

import numpy as np
import scipy.optimize

from ..tools import (
    Headline,
    forget_peak,
    geometric_mean,
    in_new_process,
    peak_memory,
    progress,
    table,
    timed,
)
from . import families
from .members import alone, together, without_hessians

_LOOPED = 100  # the members on which a loop is timed
_FREE = {"bounds": (-np.inf, np.inf)}


def _optimistix(family):
    """Return a compiled function that fits all members."""
    import jax
    import optimistix

    def misses(p, y):
        return family.model(family.t, *p) - y

    def one(p0, y):
        solver = optimistix.LevenbergMarquardt(rtol=1e-6, atol=1e-8)
        return optimistix.least_squares(misses, solver, p0, y, max_steps=100, throw=False).value

    mapped = jax.jit(jax.vmap(one))

    def solve():
        with jax.enable_x64():
            return np.asarray(mapped(family.p0.astype(float), family.y))

    return solve


def _microseconds(make, size, seeds, ours=(), its=(), peer=None):
    """Return the geometric means of the batch's and the peer's times for one member."""
    times = []
    for seed in range(seeds):
        family, count = make(size, seed), min(size, _LOOPED)
        each = [partial(alone, scipy.optimize, family, i, **dict(its)) for i in range(count)]
        other = peer(family) if peer else lambda each=each: [solve() for solve in each]
        with warnings.catch_warnings(action="ignore"):
            turns = [
                (timed(partial(together, family, **dict(ours)))[1] / size, timed(other)[1])
                for _ in range(2)
            ]
        times.append(1e6 * np.min(turns, axis=0) / [1, size if peer else count])
    return [geometric_mean(column) for column in zip(*times)]


def batch_times(small):
    """The time for one member.

    The batch's time is the whole call, with its tests of success, its covariances and any
    hand-over, divided by the number of members. The loop over SciPy has the same functions and its
    default method, and is timed on the first 100 members. It cannot use Hessians. Optimistix runs
    Levenberg–Marquardt under `jit` and `vmap`, in double precision, without bounds and without its
    compilation. Each time is the better of two runs, as a geometric mean over three seeds.
    """
    fits, minima, seeds = (20, 20, 1) if small else (10_000, 2_000, 3)
    rows = []

    def add(work, family, other, *arguments, **more):
        ours, its = _microseconds(*arguments, seeds, **more)
        rows.append([work, family, other, ours, its, ours / its])
        progress(rows[-1])

    for name in ("peaks", "two_exponentials", "dose_responses", "oscillations"):
        make, label = getattr(families, name), name.replace("_", " ")
        add("Bounded fits, by differences", label, "SciPy", make, fits)
        if name in ("peaks", "two_exponentials"):
            add("Bounded fits, by differences", label, "Optimistix", make, fits, peer=_optimistix)
        add("Fits without bounds", label, "SciPy", make, fits, ours=_FREE, its=_FREE)
        add("Bounded fits, `vectorized=False`", label, "SciPy", make, minima, ours=_ONE_BY_ONE)
    for name in ("likelihoods", "lifetimes"):
        add("Bounded minima, with gradients", name, "SciPy", getattr(families, name), minima)
    add("Nonlinear constraints, with Hessians", "hs71", "SciPy", families.hs71, minima)
    for name, make in (("hs71", _hs71_by_gradients), ("portfolios", families.portfolios)):
        add("Nonlinear constraints, with gradients", name, "SciPy", make, minima)
    add("Roots, by differences", "arms", "SciPy", families.arms, fits)
    rows.sort(key=lambda row: (row[0], row[2] != "SciPy"))
    yield table(["work", "family", "peer", "the batch, µs", "the peer, µs", "ratio"], rows)
    for work, title in _HEADLINES.items():
        ratio = geometric_mean(row[-1] for row in rows if row[0] == work and row[2] == "SciPy")
        yield Headline(title, "A loop over SciPy", ratio, True)


_ONE_BY_ONE = {"vectorized": False}
_HEADLINES = {
    "Bounded fits, by differences": "A batch of 10,000 bounded fits",
    "Nonlinear constraints, with gradients": "A batch of 2,000 small nonlinear programs",
}


def _hs71_by_gradients(count, seed):
    return without_hessians(families.hs71(count, seed))


def _many_fits(name, size):
    """Return the MB of the data, of the results and of the call; its seconds; its successes."""
    make = getattr(families, name)
    together(make(10))
    family = make(size)
    family = family._replace(p0=family.p0[0].copy(), truth=None)
    forget_peak()
    before, started = peak_memory(), time.perf_counter()
    found = together(family)
    seconds, added = time.perf_counter() - started, peak_memory() - before
    results = sum(getattr(field, "nbytes", 0) for field in found.values())
    return family.y.nbytes / 1e6, results / 1e6, added, seconds, int(found.success.sum())


def batch_memory(small):
    """A million fits.

    The peak is the size of the data, plus the most that the call adds to the resident memory of a
    new process. The results include the residuals and the covariances.
    """
    rows = []
    for name in ("peaks", "two_exponentials"):
        facts, _ = in_new_process(_many_fits, name, 1000 if small else 1_000_000)
        data, results, added, seconds, solved = facts
        ratio = (data + added) / (data + results)
        rows.append([name.replace("_", " "), solved, seconds, data, results, data + added, ratio])
    sizes = "data, MB", "results, MB", "peak, MB", "peak divided by data and results"
    yield table(["family", "solved", "seconds", *sizes], rows)
