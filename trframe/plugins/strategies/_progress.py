"""Tells progress from round-off."""

import math

from ...core import Point, State

_PATIENCE = 40  # iterations without a gain: several times the memory of a quasi-Newton model
_GAIN = 0.9  # the optimality has to fall to this share for that to count
_CLEAR = 10  # a restart has led somewhere if f fell by this many resolutions
_MAX_RESTARTS = 20


class Progress(State):
    """Remembers the best point, and when the objective or the optimality last improved."""

    persistent = ("value", "optimality", "nit", "noise", "at_restart", "restarts")

    def __init__(self, start: Point) -> None:
        self.best = start
        self.value, self.optimality, self.nit = start.value, start.optimality, 0
        self.noise = 0.0
        """The jitter that the objective was seen to have over negligible steps."""
        self.at_restart = [math.inf, math.inf]
        self.restarts = 0

    def record(self, point: Point, nit: int, resolution: float) -> None:
        best = self.best
        is_no_worse = point.value <= best.value + resolution and point.optimality <= best.optimality
        if point.value < best.value - resolution or is_no_worse:
            self.best = point
        if point.value < self.value - resolution:
            self.value, self.optimality, self.nit = point.value, point.optimality, nit
        elif point.optimality < _GAIN * self.optimality:
            self.optimality, self.nit = point.optimality, nit

    def stagnant(self, nit: int) -> bool:
        # A run that has needed many iterations also has long plateaus.
        return nit - self.nit > _PATIENCE + self.nit // 4

    def may_restart(self, nit: int, resolution: float) -> bool:
        """Whether a fresh start is worth trying: it is if the last one led somewhere."""
        value, optimality = self.at_restart
        best = self.best
        useful = best.value < value - _CLEAR * resolution or best.optimality < optimality / 2
        self.at_restart, self.nit = [best.value, best.optimality], nit
        self.restarts += 1
        return useful and self.restarts <= _MAX_RESTARTS
