"""Standard errors beside lmfit's, and profile intervals beside iminuit's."""

import iminuit
import lmfit
import numpy as np

import trframe

from .likelihoods import CURVES, LIKELIHOODS, Curve
from .tools import table

_ONE_SIGMA = 0.6826894921370859


def beside_lmfit(curve):
    """Return the largest differences of the values and of the errors, divided by the errors."""
    sigma = np.full(len(curve.y), curve.sigma)
    ours = trframe.curve_fit(*curve[:3], curve.start, sigma, bounds=curve.bounds).summary()
    parameters = lmfit.Parameters()
    for name, value in curve.start.items():
        parameters.add(name, value, vary=name not in curve.bounds)
    its = lmfit.Model(curve.model).fit(curve.y, parameters, t=curve.t, weights=1 / sigma).params
    values, errors = np.array([(its[name].value, its[name].stderr) for name in ours.names]).T
    units = np.where(errors > 0, errors, 1.0)
    return (abs(ours.values - values) / units).max(), (abs(ours.errors - errors) / units).max()


def _minos(problem, start, **settings):
    """Return the ends, and the evaluations of `minos` alone."""
    names = list(start)
    fit = iminuit.Minuit(
        lambda x: problem.nll(**dict(zip(names, x))), [*start.values()], name=names
    )
    fit.errordef = iminuit.Minuit.LIKELIHOOD
    for name, (lower, upper) in problem.bounds.items():
        fit.limits[name] = lower, upper
    for key, value in settings.items():
        setattr(fit, key, value)
    before = fit.migrad().hesse().nfcn
    found = fit.minos().merrors
    sides = [(found[k].lower, found[k].upper) if k in found else (0, 0) for k in names]
    return np.array(fit.values)[:, None] + sides, fit.nfcn - before


def beside_minos(problem):
    """Return the largest difference of an end divided by the width, and both evaluation counts."""
    problem = problem.likelihood() if isinstance(problem, Curve) else problem
    calls = []

    def nll(p):
        calls.append(1)
        return problem.nll(**p)

    result = trframe.minimize(nll, problem.start, bounds=problem.bounds)
    calls.clear()
    ours = trframe.profile_intervals(nll, result, level=_ONE_SIGMA, bounds=problem.bounds)
    ends = np.array([(ours.lower[name], ours.upper[name]) for name in problem.start])
    its, evaluations = _minos(problem, result.x, tol=1e-4)[0], _minos(problem, problem.start)[1]
    widths = np.where(np.ptp(its, axis=1) > 0, np.ptp(its, axis=1), 1.0)
    return (abs(ends - its).max(axis=1) / widths).max(), len(calls), evaluations


def error_bars(small):
    """Standard errors and profile intervals.

    Each row is the worst of five seeds, with no derivatives given. Differences from lmfit are
    divided by its standard error, and those from iminuit's `minos` by the width of its interval,
    for which its tolerance is tightened to 1e-4. Evaluations are means. Those of `minos` are at its
    default tolerance, and leave out `migrad` and `hesse`; trframe's include its Hessian. In the
    weak signal, a lower end is on its bound. The saturation and the small samples are skewed.
    """
    rows = []
    for make in CURVES + LIKELIHOODS:
        problems = [make(np.random.default_rng(seed)) for seed in range(1 if small else 5)]
        gaps, ours, its = np.transpose([beside_minos(one) for one in problems])
        others = np.max([beside_lmfit(one) for one in problems], 0) if make in CURVES else ()
        texts = [f"{gap:.0e}" for gap in others] or ["-", "-"]
        counts = round(ours.mean()), round(its.mean()), float((ours / its).max())
        name = make.__name__.replace("_", " ")
        rows.append([name, len(problems[0].start), *texts, f"{gaps.max():.0e}", *counts])
    gaps = "values, from lmfit's", "errors, from lmfit's", "ends, from those of `minos`"
    counts = "trframe's evaluations", "those of `minos`", "their ratio, at worst"
    yield table(["problem", "parameters", *gaps, *counts], rows)
