"""A quadratic, and linear constraints, along the circle x + a·(cos θ − 1) + b·sin θ."""

import math
from typing import NamedTuple

import numpy as np

from ...core import Array


class Profile(NamedTuple):
    """The quadratic's change along the circle, from gᵀa, gᵀb, aᵀPa, aᵀPb and bᵀPb."""

    ga: float
    gb: float
    aa: float
    ab: float
    bb: float

    def change(self, angle: float) -> float:
        c, s = -2 * math.sin(angle / 2) ** 2, math.sin(angle)
        return c * (self.ga + c * self.aa / 2 + s * self.ab) + s * (self.gb + s * self.bb / 2)

    def lowest(self, end: float) -> tuple[float, float]:
        """The angle in (0, end] with the lowest value, and the change there."""
        # With t = tan(θ/2), the derivative's zeros are those of a quartic.
        ga, gb, aa, ab, bb = self
        quartic = [2 * ab - gb, 4 * aa - 2 * ga - 2 * bb, -6 * ab, 2 * (bb - ga), gb]
        if end < 1 and gb + 2 * math.tan(end / 2) * sum(map(abs, quartic[:4])) < 0:
            return end, self.change(end)  # it falls all the way
        angles = np.append(2 * np.arctan(np.roots(quartic).real) % (2 * np.pi), np.pi)
        best = min([*angles[angles < end].tolist(), end], key=self.change)
        return best, self.change(best)


def first_contact(slack: Array, a: Array, b: Array) -> Array:
    """For each entry, the least θ > 0 at which a·(cos θ − 1) + b·sin θ exceeds slack ≥ 0."""
    # With t = tan(θ/2): (2a + slack)t² − 2bt + slack = 0.
    lead = 2 * a + slack
    discriminant = b * b - lead * slack
    root, closing = np.sqrt(np.maximum(discriminant, 0.0)), b > 0
    angles = 2 * np.arctan2(np.where(closing, slack, root - b), np.where(closing, b + root, -lead))
    return np.where(discriminant > 0, angles, np.where((lead < 0) & (slack == 0), 0.0, np.inf))
