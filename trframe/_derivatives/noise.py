"""The noise in a function's values, from a few of them along a line (Moré and Wild, 2011)."""

import numpy as np

from ..core._types import EPS, SEED, Array
from .stencils import Stencil

SINGLE = float(np.finfo(np.float32).eps)
_NODES = np.array([0.0, 0.37, 1.0, 1.83, 2.41, 3.3])
_OFF_PARABOLA = np.linalg.svd(np.vander(_NODES, 3))[0][:, 3:].T / 3**0.5
_STRIDE = 30  # between lines: over a shorter one, even a kink's misfit falls by this much
_STAYS = 12  # and that of noise by less than this
_DESCENTS = 3  # so that a root, or a peak narrower than the line, is not taken for noise
_ROUNDED = 10 * EPS
_DEVIATIONS = 2


def measure_noise(
    stencil: Stencil, steps: Array, longest: Array, matters: float
) -> tuple[Array, bool]:
    """A bound on the noise of each value, and whether they all have single precision.

    Noise below the share `matters` of the change along the line is not looked for.
    """
    weights = np.random.default_rng(SEED).uniform(0.5, 1.0, len(steps)) / _NODES[-1]
    sides = weights * np.where(stencil.above >= np.minimum(longest, stencil.below), 1, -1)
    longest = np.minimum(longest, np.where(sides > 0, stencil.above, stencil.below))
    steps = np.minimum(_NODES[-1] * steps, longest)
    values = _along(stencil, sides * steps)
    while _is_coarse(values).all() and (steps < longest).any():
        steps = np.minimum(_STRIDE * steps, longest)
        values = _along(stencil, sides * steps)
    misfit, resolved = _misfit(values), ~_is_coarse(values)
    is_single = bool(resolved.any() and (values.astype(np.float32) == values).all())
    least = np.maximum(_ROUNDED * np.abs(stencil.value), matters * np.ptp(values, axis=0))
    noisy, largest = resolved & (misfit > least), misfit
    is_open = noisy
    for _ in range(_DESCENTS):
        if not is_open.any():
            break
        values = _along(stencil, sides * (steps := steps / _STRIDE))
        is_open = is_open & ~_is_coarse(values)  # rounded values, which is noise
        noisy = noisy & ~(is_open & (_STAYS * _misfit(values) < misfit))
        is_open, largest = is_open & noisy, np.fmax(largest, _misfit(values))
    return np.where(noisy, _DEVIATIONS * largest, 0.0), is_single


def _along(stencil: Stencil, direction: Array) -> Array:
    points = (np.clip(stencil.x + t * direction, *stencil.box) for t in _NODES[1:])
    return np.vstack([stencil.value, stencil.sample(points).reshape(len(_NODES) - 1, -1)])


def _is_coarse(values: Array) -> Array:
    """Whether values repeat, so that the line is too short to tell anything."""
    return (np.diff(values, axis=0) == 0).sum(axis=0) > 1


def _misfit(values: Array) -> Array:
    return np.linalg.norm(_OFF_PARABOLA @ (values - values[0]), axis=0)
