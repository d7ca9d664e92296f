"""Families of small problems. Each function takes one member or many, in NumPy or in JAX.

Those marked as unseen were written after the solver's constants were fixed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint


class Fits(NamedTuple):
    model: Callable
    t: np.ndarray
    y: np.ndarray
    p0: np.ndarray
    bounds: tuple
    truth: np.ndarray

    def costs(self, p):
        with np.errstate(all="ignore"):
            return ((self.model(self.t, *p.T[..., None]) - self.y[: len(p)]) ** 2).sum(axis=1) / 2


def _fits(model, t, ranges, noise, p0, bounds, count, seed, is_rough):
    """A rough start is drawn from the whole box, and a good one is the same for all."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform(*ranges, (count, len(p0)))
    y = model(t, *truth.T[..., None]) + rng.normal(0, noise, (count, len(t)))
    starts = rng.uniform(*bounds, truth.shape) if is_rough else np.tile(p0, (count, 1))
    return Fits(model, t, y, starts, tuple(map(np.array, bounds)), truth)


def _library(array):
    return array.__array_namespace__() if hasattr(array, "aval") else np


def peak(t, height, centre, width, level, slope):
    return height * _library(height).exp(-0.5 * ((t - centre) / width) ** 2) + level + slope * t


def decays(t, fast, fast_rate, slow, slow_rate):
    exp = _library(fast).exp
    return fast * exp(-fast_rate * t) + slow * exp(-slow_rate * t)


def peaks(count, seed=0, is_rough=False):
    ranges = [1, -1, 0.5, 0, -0.05], [3, 1, 1.2, 0.5, 0.05]
    bounds = [0, -5, 0.1, -1, -1], [10, 5, 5, 2, 1]
    t, p0 = np.linspace(-5, 5, 50), [2, 0, 1, 0.2, 0]
    return _fits(peak, t, ranges, 0.05, p0, bounds, count, seed, is_rough)


def two_exponentials(count, seed=0, is_rough=False):
    ranges, bounds = ([0.5, 2, 0.5, 0.1], [1.5, 5, 1.5, 0.5]), ([0, 0, 0, 0], [5, 20, 5, 2])
    t, p0 = np.geomspace(0.05, 8, 16), [1, 3, 1, 0.3]
    return _fits(decays, t, ranges, 0.01, p0, bounds, count, seed, is_rough)


class Minima(NamedTuple):
    """Its functions take x and the rows of `data`. `hess` of a constraint takes (x, v) first."""

    fun: Callable
    jac: Callable
    hess: Callable | None
    x0: np.ndarray
    data: tuple
    bounds: Bounds
    constraints: tuple = ()


def likelihoods(count, seed=0, is_rough=False):
    """Eight amounts, some of them zero, from the counts of 40 channels with Poisson noise."""
    rng = np.random.default_rng(seed)
    A = np.exp(-0.5 * ((np.arange(40)[:, None] - np.linspace(2, 37, 8)) / 3) ** 2)
    amounts = rng.uniform(5, 50, (count, 8)) * (rng.random((count, 8)) > 0.2)
    counts = rng.poisson(amounts @ A.T + 1).astype(float)

    def fun(x, counts):
        return ((rates := x @ A.T + 1) - counts * np.log(rates)).sum(axis=-1)

    def jac(x, counts):
        return (1 - counts / (x @ A.T + 1)) @ A

    x0 = rng.uniform(0, 1e3, (count, 8)) if is_rough else np.full((count, 8), 10.0)
    return Minima(fun, jac, None, x0, (counts,), Bounds(0, np.full(8, 1e3)))


def _stack(*columns):
    return np.array(columns).T


def hs71(count, seed=0, is_rough=False):
    """Hock and Schittkowski's problem 71, whose two limits differ between members."""
    rng = np.random.default_rng(seed)
    limits = rng.uniform([20, 35], [30, 45], (count, 2))

    def fun(x, limits):
        a, b, c, d = x.T
        return a * d * (a + b + c) + c

    def jac(x, limits):
        a, b, c, d = x.T
        return _stack(d * (2 * a + b + c), a * d, a * d + 1, a * (a + b + c))

    def hess(x, limits):
        (a, b, c, d), o = x.T, 0 * x[..., 0]
        e = 2 * a + b + c
        return _stack([2 * d, d, d, e], [d, o, o, a], [d, o, o, a], [e, a, a, o])

    def product_hessian(x, v, limits):
        (a, b, c, d), o = x.T, 0 * x[..., 0]
        H = [o, c * d, b * d, b * c], [c * d, o, a * d, a * c], [b * d, a * d, o, a * b]
        return _stack(*H, [b * c, a * c, a * b, o]) * v[..., None]

    product = NonlinearConstraint(
        lambda x, limits: x.prod(axis=-1) - limits[..., 0],
        0,
        np.inf,
        lambda x, limits: x.prod(axis=-1, keepdims=True) / x,
        product_hessian,
    )
    sphere = NonlinearConstraint(
        lambda x, limits: (x * x).sum(axis=-1) - limits[..., 1],
        0,
        0,
        lambda x, limits: 2 * x,
        lambda x, v, limits: 2 * v[..., None] * np.eye(4),
    )
    x0 = rng.uniform(1, 5, (count, 4)) if is_rough else np.tile([1.0, 5, 5, 1], (count, 1))
    return Minima(fun, jac, hess, x0, (limits,), Bounds(1, np.full(4, 5.0)), (product, sphere))


def hill(t, bottom, top, half, steepness):
    return bottom + (top - bottom) / (1 + (half / t) ** steepness)


def ringing(t, height, damping, frequency, phase, level):
    return height * np.exp(-damping * t) * np.sin(frequency * t + phase) + level


def dose_responses(count, seed=0, is_rough=False):
    """Unseen: Hill's curve in nanomoles, over four decades of the dose."""
    ranges = [0, 80, 5, 0.7], [10, 120, 200, 2.5]
    bounds = [-20, 30, 0.1, 0.2], [30, 200, 2000, 5]
    t, p0 = np.geomspace(0.3, 3000, 12), [0, 100, 50, 1]
    return _fits(hill, t, ranges, 3.0, p0, bounds, count, seed, is_rough)


def oscillations(count, seed=0, is_rough=False):
    """Unseen: a damped sine, which has a local minimum for each wrong frequency."""
    ranges = [0.5, 0.1, 1.7, -1, -0.2], [2, 0.5, 2.3, 1, 0.2]
    bounds = [0, 0, 0.5, -3, -1], [5, 2, 4, 3, 1]
    t, p0 = np.linspace(0, 10, 60), [1, 0.3, 2, 0, 0]
    return _fits(ringing, t, ranges, 0.05, p0, bounds, count, seed, is_rough)


def lifetimes(count, seed=0, is_rough=False):
    """Unseen: Weibull's shape and scale from 30 lifetimes in hours, censored at 1,500."""
    rng = np.random.default_rng(seed)
    hours = rng.uniform(500, 1500, (count, 1)) * rng.weibull(
        rng.uniform(0.8, 3, (count, 1)), (count, 30)
    )
    data = np.minimum(hours, 1500), (hours < 1500).astype(float)

    def fun(x, t, failed):
        shape, u = x[..., :1], t / x[..., 1:]
        return (u**shape - failed * (np.log(shape / t) + shape * np.log(u))).sum(axis=-1)

    def jac(x, t, failed):
        shape, u = x[..., :1], t / x[..., 1:]
        excess = u**shape - failed
        parts = excess * np.log(u) - failed / shape, -excess * shape / x[..., 1:]
        return np.stack([part.sum(axis=-1) for part in parts], axis=-1)

    box = np.array([[0.1, 10], [10, 1e4]])
    x0 = rng.uniform(*box, (count, 2)) if is_rough else np.tile([1.0, 1000], (count, 1))
    return Minima(fun, jac, None, x0, data, Bounds(*box))


def portfolios(count, seed=0, is_rough=False):
    """Unseen: the best return of six assets under a limit on the variance, with no short sales."""
    rng = np.random.default_rng(seed)
    loads = rng.normal(0.1, 0.05, (6, 2))
    C = loads @ loads.T + np.diag(rng.uniform(0.01, 0.04, 6))
    data = rng.uniform(0.02, 0.12, (count, 6)), C.mean() * rng.uniform(1, 2, count)
    risk = NonlinearConstraint(
        lambda x, gains, limit: ((x @ C) * x).sum(axis=-1) - limit,
        -np.inf,
        0,
        lambda x, gains, limit: 2 * x @ C,
    )
    budget = NonlinearConstraint(lambda x, *_: x.sum(axis=-1), 1, 1, lambda x, *_: 1 + 0 * x)
    x0 = rng.uniform(0, 1, (count, 6)) if is_rough else np.full((count, 6), 1 / 6)
    functions = (lambda x, gains, limit: -(gains * x).sum(axis=-1)), (lambda x, gains, _: -gains)
    return Minima(*functions, None, x0, data, Bounds(0, np.ones(6)), (risk, budget))


class Roots(NamedTuple):
    fun: Callable
    x0: np.ndarray
    data: tuple


def arms(count, seed=0, is_rough=False):
    """Unseen: the three angles at which a plane arm holds its hand in a given place and way."""

    def fun(x, hand):
        angles = np.cumsum(x, axis=-1)
        reach = np.cos(angles) @ [1, 0.8, 0.3], np.sin(angles) @ [1, 0.8, 0.3], angles[..., 2]
        return np.stack(reach, axis=-1) - hand

    rng = np.random.default_rng(seed)
    hands = fun(rng.uniform([-1, 0.3, -1], [1, 2, 1], (count, 3)), 0)
    x0 = rng.uniform(-3, 3, (count, 3)) if is_rough else np.tile([0.0, 1, 0], (count, 1))
    return Roots(fun, x0, (hands,))
