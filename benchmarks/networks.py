"""Automatic derivatives on a small network, beside the same gradients passed by hand."""

from importlib.util import find_spec

import numpy as np
from scipy.optimize import NonlinearConstraint

import trframe

from .tools import geometric_mean, progress, table, timed

_DECAY = 2e-3
_LIMITS = "none", "bounds", "a nonlinear constraint"


def _data(seed):
    rng = np.random.default_rng(seed)
    t = rng.normal(size=(200, 5))
    return t, np.sin(2 * t[:, :1]) * t[:, 1:2] + 0.1 * rng.normal(size=(200, 1))


def _in_torch(seed):
    """Return the start, the loss, a constraint, and how a user gets a value with its gradient."""
    import torch
    from torch import nn

    torch.manual_seed(seed)
    t, y = map(torch.tensor, _data(seed))

    def loss(net):
        return ((net(t) - y) ** 2).mean() + _DECAY * sum((w**2).sum() for w in net.parameters())

    def by_hand(function):
        def both(net):
            value, weights = function(net), dict(net.named_parameters())
            return value, dict(zip(weights, torch.autograd.grad(value, list(weights.values()))))

        return both

    net = nn.Sequential(nn.Linear(5, 16), nn.Tanh(), nn.Linear(16, 1)).double()
    return net, loss, lambda net: (net(t[:5]) ** 2).sum(), by_hand


def _in_jax(seed):
    import jax
    from jax import numpy as jnp

    rng, (t, y) = np.random.default_rng(seed), _data(seed)
    shapes = {"W": (5, 16), "b": 16, "V": (16, 1), "c": 1}

    def net(p, t):
        return jnp.tanh(t @ p["W"] + p["b"]) @ p["V"] + p["c"]

    def loss(p):
        return ((net(p, t) - y) ** 2).mean() + _DECAY * sum((w**2).sum() for w in p.values())

    def by_hand(function):
        compiled = jax.jit(jax.value_and_grad(function))

        def both(p):
            with jax.enable_x64():
                return jax.tree.map(np.asarray, compiled(p))

        return both

    jax.clear_caches()
    start = {key: rng.uniform(-0.4, 0.4, shape) for key, shape in shapes.items()}
    return start, loss, lambda p: (net(p, t[:5]) ** 2).sum(), by_hand


def _solve(library, seed, limits, is_by_hand, options):
    x0, loss, row, by_hand = {"torch": _in_torch, "jax": _in_jax}[library](seed)
    given, both = {"fun": loss, "jac": library}, by_hand(row)
    functions = row, library
    if is_by_hand:
        given = {"fun": by_hand(loss), "jac": True}
        functions = row if library == "torch" else (lambda p: both(p)[0]), lambda p: both(p)[1]
    if limits == "bounds":
        given["bounds"] = -1.5, 1.5
    elif limits != "none":
        given["constraints"] = NonlinearConstraint(functions[0], -np.inf, 0.01, functions[1])
    return timed(lambda: trframe.minimize(x0=x0, **given, options=options))


def networks(small):
    """Automatic derivatives on a network of 113 weights.

    A network with 5 inputs and 16 hidden units is fitted to 200 points, with weight decay. It is a
    module in PyTorch, and a dict in JAX. By hand, the same library gives the gradients alone. Both
    runs have `gtol=1e-6`. Times are of the whole call, with JAX's compilation: the better of two
    runs, as a geometric mean over five seeds.
    """
    rows, options = [], {"maxiter": 3} if small else {"gtol": 1e-6}
    for library, limits in ((a, b) for a in ("torch", "jax") if find_spec(a) for b in _LIMITS):
        runs = [
            [_solve(library, seed, limits, hand, options) for hand in (0, 1, 0, 1)]
            for seed in range(1 if small else 5)
        ]
        ours, its = (geometric_mean(min(r[k][1], r[k + 2][1]) for r in runs) for k in (0, 1))
        solved = " and ".join(str(sum(r[k][0].success for r in runs)) for k in (0, 1))
        rows.append([f'`jac="{library}"`', limits, ours, its, ours / its, solved])
        progress(rows[-1])
    times = "automatic, s", "by hand, s", "their ratio"
    yield table(["derivatives", "limits", *times, "solved by each"], rows)
