"""Likelihoods and fits that scientists meet, with named parameters."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln


class Likelihood(NamedTuple):
    nll: Callable
    """It takes the parameters as keywords."""
    start: dict
    bounds: dict


class Curve(NamedTuple):
    model: Callable
    t: np.ndarray
    y: np.ndarray
    sigma: float
    start: dict
    bounds: dict

    def likelihood(self):
        def nll(**p):
            return (((self.model(self.t, **p) - self.y) / self.sigma) ** 2).sum() / 2

        return Likelihood(nll, self.start, self.bounds)


def _curve(rng, model, t, truth, sigma, bounds=None):
    y = rng.normal(model(t, **truth), sigma)
    bounds = bounds or {}
    start = {k: v if len(set(bounds.get(k, (0, 1)))) == 1 else 1.1 * v for k, v in truth.items()}
    return Curve(model, t, y, sigma, start, bounds)


def line(rng):
    truth = {"slope": 2.0, "level": 1.0}
    return _curve(rng, lambda t, slope, level: slope * t + level, np.arange(10.0), truth, 0.5)


def saturation(rng):
    """Michaelis and Menten's curve, measured below its plateau. The intervals are skewed."""
    t, truth = np.linspace(0.1, 2, 10), {"top": 10.0, "half": 3.0}
    return _curve(rng, lambda t, top, half: top * t / (half + t), t, truth, 0.15)


def _peak(t, height, centre, width, level):
    return height * np.exp(-0.5 * ((t - centre) / width) ** 2) + level


def peak(rng):
    truth = {"height": 3e-6, "centre": 0.5, "width": 1.0, "level": 1e-6}
    return _curve(rng, _peak, np.linspace(-5, 5, 40), truth, 4e-7)


def peak_of_known_width(rng):
    truth = {"height": 3.0, "centre": 0.5, "width": 1.0, "level": 1.0}
    return _curve(rng, _peak, np.linspace(-5, 5, 40), truth, 0.4, {"width": (1.0, 1.0)})


def two_decays(rng):
    """Its parameters are strongly correlated."""

    def model(t, fast, fast_time, slow, slow_time):
        return fast * np.exp(-t / fast_time) + slow * np.exp(-t / slow_time)

    truth = {"fast": 3.0, "fast_time": 2.0, "slow": 2.0, "slow_time": 8.0}
    return _curve(rng, model, np.linspace(0, 25, 100), truth, 0.03)


def two_peaks(rng):
    def model(t, a, a_centre, a_width, b, b_centre, b_width, level):
        return _peak(t, a, a_centre, a_width, level) + _peak(t, b, b_centre, b_width, 0)

    truth = {"a": 3, "a_centre": -1, "a_width": 0.8, "b": 2, "b_centre": 1.5, "b_width": 1}
    return _curve(rng, model, np.linspace(-6, 6, 120), truth | {"level": 0.5}, 0.15)


def count(rng):
    """One small Poisson count."""
    k = 1 + rng.poisson(2)
    return Likelihood(lambda mean: mean - k * np.log(mean), {"mean": 1.0}, {"mean": (1e-9, None)})


def normal_sample(rng):
    data = rng.normal(100, 5, 8)

    def nll(mean, deviation):
        return len(data) * np.log(deviation) + (((data - mean) / deviation) ** 2).sum() / 2

    return Likelihood(nll, {"mean": 90.0, "deviation": 10.0}, {"deviation": (1e-3, None)})


def gamma_sample(rng):
    data = rng.gamma(3, 200, 20)

    def nll(shape, scale):
        logs = (shape - 1) * np.log(data) - data / scale - shape * np.log(scale) - gammaln(shape)
        return -logs.sum()

    bounds = dict.fromkeys(("shape", "scale"), (1e-3, None))
    return Likelihood(nll, {"shape": 2.0, "scale": 100.0}, bounds)


def weak_signal(rng):
    """A count beside a control region. The signal's lower end is its bound, zero."""
    control = rng.integers(25, 40)
    seen = control / 3 + 1.5

    def nll(signal, background):
        rates = np.array([signal + background, 3 * background])
        return (rates - [seen, control] * np.log(rates)).sum()

    bounds = {"signal": (0, None), "background": (1e-3, None)}
    return Likelihood(nll, {"signal": 2.0, "background": 5.0}, bounds)


def logistic(rng):
    X = np.c_[np.ones(80), rng.normal(size=(80, 9))]
    signs = np.where(rng.random(80) < 1 / (1 + np.exp(-X @ rng.normal(0, 0.6, 10))), 1, -1)

    def nll(**weights):
        return np.logaddexp(0, -signs * (X @ list(weights.values()))).sum()

    return Likelihood(nll, {f"w{i}": 0.0 for i in range(10)}, {})


CURVES = line, saturation, peak, peak_of_known_width, two_decays, two_peaks
LIKELIHOODS = count, normal_sample, gamma_sample, weak_signal, logistic
