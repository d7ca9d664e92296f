"""The trust-region subproblem in the eigenbasis: minimise gᵀx + ½ Σ λᵢxᵢ².

The multiplier is sought as its distance t from the pole −λ_min. Then even a nearly hard case,
whose t is far below the round-off in λ_min, is solved to full relative accuracy.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core import EPS, NOISE, TINY, Array

_NEWTON_STEPS = 100  # a guard: from the left of the root, a handful do
_ON_SPHERE = 1 + 8 * EPS  # the round-off in a sum of squares that should be one
_SINGULAR = 1e-10  # relative to the largest eigenvalue, a distance from the pole that is none


class Minimiser(NamedTuple):
    x: Array
    multiplier: float
    hard_case: bool = False


def global_minimiser(values: Array, g: Array, radius: float, sphere: bool = False) -> Minimiser:
    """The minimiser over the ball, or the sphere, of the given radius."""
    first = int(values.argmin())
    lowest = float(values[first])
    present = np.abs(g) > TINY * np.abs(g).max()
    gaps, weights = (values - lowest)[present], g[present] / radius
    least = 0.0 if sphere else max(lowest, 0.0)
    # One term alone reaches the radius at this t, so it lies left of the root. From there
    # Newton's method on the concave function 1/‖x(t)‖ rises to the root monotonically.
    t = float((np.abs(weights) - gaps).max(initial=least))
    for _ in range(_NEWTON_STEPS):
        shifted = gaps + t
        unit = weights / shifted
        squared = float(unit @ unit)
        if squared <= _ON_SPHERE:
            break
        t += (math.sqrt(squared) - 1) * squared / float(unit @ (unit / shifted))
    x = np.zeros(len(g))
    x[present] = unit * (-radius / math.sqrt(max(squared, 1.0)))
    if t == 0 and (sphere or lowest < 0):
        x[first] = radius * math.sqrt(max(1 - squared, 0.0))
    binding = sphere or t > lowest
    return Minimiser(x, t - lowest, binding and t <= _SINGULAR * float(np.abs(values).max()))


def local_minimiser(values: Array, g: Array, radius: float, sphere: bool) -> Minimiser | None:
    """The local minimiser that is not global, if there is one. `values` must ascend."""
    gaps, weights = values - values[0], g / radius
    limit = gaps[1] if len(g) > 1 else math.inf
    noise = len(g) * NOISE / 10
    if abs(g[0]) <= noise * np.linalg.norm(g) or limit <= noise * np.abs(values).max():
        return None
    # The mirror image of the global iteration: leftwards from the pole, towards the next one.
    t = -abs(float(weights[0]))
    for _ in range(2 * _NEWTON_STEPS):
        if t <= -limit:
            return None
        unit = weights / (gaps + t)
        squared, derivative = float(unit @ unit), float(unit @ (unit / (gaps + t)))
        if derivative >= 0:
            return None
        if squared <= _ON_SPHERE:
            break
        t += (math.sqrt(squared) - 1) * squared / derivative
    multiplier = t - float(values[0])
    if multiplier <= 0 and not sphere:
        return None
    return Minimiser(unit * (-radius / math.sqrt(squared)), multiplier)


def to_boundary(xx: float, xd: float, dd: float, radius: float) -> float:
    """The larger t with ‖x + t·d‖ = radius, from the inner products of x and d."""
    room = max(radius * radius - xx, 0.0)
    root = math.sqrt(xd * xd + dd * room)
    return room / (root + xd) if xd > 0 else (root - xd) / dd
