"""Small calls as a textbook has them: plain NumPy, with no derivatives."""

import numpy as np


def portfolio(seed):
    """The least variance of ten assets, at a given return."""
    rng = np.random.default_rng(seed)
    C, gains = np.cov(rng.normal(size=(10, 60))), rng.uniform(0.02, 0.12, 10)
    rules = [
        {"type": "eq", "fun": lambda w: w.sum() - 1},
        {"type": "ineq", "fun": lambda w: gains @ w - 0.08},
    ]
    start, bounds = np.full(10, 0.1), [(0, 1)] * 10
    return {"fun": lambda w: w @ C @ w, "x0": start, "bounds": bounds, "constraints": rules}


def likelihood(seed):
    """The mean and the deviation of a normal sample."""
    data = np.random.default_rng(seed).normal(5, 2, 200)

    def fun(p):
        return np.sum(np.log(p[1]) + (data - p[0]) ** 2 / (2 * p[1] ** 2))

    return {"fun": fun, "x0": [1.0, 1.0], "bounds": [(None, None), (1e-3, None)]}


def hs71(seed):
    """Problem 71 of Hock and Schittkowski. It has no random data."""
    rules = [
        {"type": "ineq", "fun": lambda x: np.prod(x) - 25},
        {"type": "eq", "fun": lambda x: x @ x - 40},
    ]
    where = {"x0": [1.0, 5, 5, 1], "bounds": [(1, 5)] * 4, "constraints": rules}
    return {"fun": lambda x: x[0] * x[3] * x[:3].sum() + x[2], **where}


def bounded_fit(seed):
    """An exponential decay, for `curve_fit`."""
    t = np.linspace(0, 4, 50)
    y = 2.5 * np.exp(-1.3 * t) + 0.5 + 0.1 * np.random.default_rng(seed).normal(size=50)
    return {
        "f": lambda t, a, b, c: a * np.exp(-b * t) + c,
        "xdata": t,
        "ydata": y,
        "bounds": (0, [3, 2, 1]),
    }


def unbounded_fit(seed):
    """The same without bounds, where SciPy calls MINPACK."""
    return {key: value for key, value in bounded_fit(seed).items() if key != "bounds"}
