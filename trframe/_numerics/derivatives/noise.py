"""The noise in a function's values, from a few of them along a line (Moré and Wild, 2011)."""

from functools import lru_cache

import numpy as np

from ...core._types import EPS, SEED, Array
from .stencils import Stencil

SINGLE = float(np.finfo(np.float32).eps)
_NODES = np.array([0.0, 0.37, 1.0, 1.83, 2.41, 3.3])
_OFF_PARABOLA = np.linalg.svd(np.vander(_NODES, 3))[0][:, 3:].T / 3**0.5
_STRIDE = 30  # between lines: over a shorter one, even a kink's misfit falls by this much
_STAYS = 12  # and that of noise by less than this
_DESCENTS = 3  # so that a root, or a peak narrower than the line, is not taken for noise
_SAME = 0.9999  # the cosine of two patterns of misses that are no chance
_ROUNDED = 10 * EPS
_DEVIATIONS = 2


def measure_noise(
    stencil: Stencil, steps: Array, longest: Array, matters: float
) -> tuple[Array, bool]:
    """A bound on the noise of each value, and whether they all have single precision.

    Noise below the share `matters` of the change along the line is not looked for.
    """
    weights = line_weights(len(steps))
    goes_up = stencil.above >= np.minimum(longest, stencil.below)
    sides = np.where(goes_up, weights, -weights)
    longest = np.minimum(longest, np.where(goes_up, stencil.above, stencil.below))
    steps = np.minimum(_NODES[-1] * steps, longest)
    values = _along(stencil, sides * steps)
    while not np.count_nonzero(resolved := ~_is_coarse(values)) and (steps < longest).any():
        steps = np.minimum(_STRIDE * steps, longest)
        values = _along(stencil, sides * steps)
    is_single = bool(np.count_nonzero(resolved)) and not np.count_nonzero(
        values.astype(np.float32) != values
    )
    misfit, spread = _misfit(values), np.maximum.reduce(values) - np.minimum.reduce(values)
    noisy = resolved & (misfit > np.maximum(_ROUNDED * np.abs(stencil.value), matters * spread))
    is_open, largest = noisy, misfit
    for _ in range(_DESCENTS):
        if not np.count_nonzero(is_open):
            break
        before, values = _misses(values), _along(stencil, sides * (steps := steps / _STRIDE))
        is_open = is_open & ~_is_coarse(values)  # rounded values, which is noise
        # A pole, a jump or a logarithm at x leaves the same pattern on a line of any length.
        overlap = np.add.reduce(before * _misses(values)) / np.linalg.norm(before, axis=0)
        is_shape = (_STAYS * _misfit(values) < misfit) | (overlap > _SAME * _misfit(values))
        noisy = noisy & ~(is_open & is_shape)
        is_open, largest = is_open & noisy, np.fmax(largest, _misfit(values))
    return np.where(noisy, _DEVIATIONS * largest, 0.0), is_single


@lru_cache(4)
def line_weights(n: int) -> Array:
    """A direction that favours no variable. Cached, since seeding a generator is slow."""
    return np.random.default_rng(SEED).uniform(0.5, 1.0, n) / _NODES[-1]


def _along(stencil: Stencil, direction: Array) -> Array:
    points = stencil.within(_NODES[1:, None] * direction)
    return np.concatenate([stencil.value[None], stencil.sample(points).reshape(len(points), -1)])


def _is_coarse(values: Array) -> Array:
    """Whether values repeat, so that the line is too short to tell anything."""
    return np.add.reduce(values[1:] - values[:-1] == 0) > 1


def _misses(values: Array) -> Array:
    return _OFF_PARABOLA.dot(values - values[0])


def _misfit(values: Array) -> Array:
    misses = _misses(values)
    return np.sqrt(np.add.reduce(misses * misses))
