"""Other starts, for one at which a function is not finite."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ._problem import FeasibleSet
from ._types import SEED, Array, LinearMap

MOVED = "A function was not finite at the start, so the run began at a point nearby."
_PUSH = 2e-2  # off a bound, relative to that and to the width between the bounds
_CLEAR = 1e-6  # the share of a push within which a variable is still on its bound
_ROUNDS = 12  # each takes some variable off its bound, if the linear constraints allow that
_NEAR = 1e-2  # a small move, relative to max(|x|, 1)


def nearby_starts(x0: Array, feasible: FeasibleSet, allowed: LinearMap) -> Iterator[Array]:
    """Points inside the bounds, each at which the user's functions may be called, nearest first.

    Zero is what a modelling language gives to a variable without a value, and is a pole of 1/x and
    ln x. So zeros move first: to distinct values, since differences such as x − y have poles too.
    """
    lower, upper = feasible.lower, feasible.upper
    steps, sizes = np.random.default_rng(SEED).uniform(0.5, 1.5, len(x0)), np.maximum(abs(x0), 1.0)
    # Inside narrow bounds, the same shares of their width keep the values distinct.
    steps, is_zero = steps * np.minimum((upper - lower) / 2, sizes), x0 == 0
    moves = 0.0, is_zero * steps, is_zero * -steps, _NEAR * steps, -_NEAR * steps, steps, -steps
    tried = [first := allowed(x0)]
    for move in moves:
        x = _off_the_bounds(allowed(first + move), lower, upper, allowed)
        if not any(np.array_equal(x, other) for other in tried):
            tried.append(x)
            yield x


def _off_the_bounds(x: Array, lower: Any, upper: Any, allowed: LinearMap) -> Array:
    """The mean of two allowed points is allowed, and is off each bound that either is off."""
    width = upper - lower
    low, high = (
        _PUSH * np.minimum(np.maximum(np.abs(ends), 1.0), width) for ends in (lower, upper)
    )
    for _ in range(_ROUNDS):
        push = np.where(x - lower < _CLEAR * low, low, 0.0)
        push -= np.where(upper - x < _CLEAR * high, high, 0.0)
        if not push.any():
            break
        x = (x + allowed(x + push)) / 2
    return x
