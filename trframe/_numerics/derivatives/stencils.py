"""Difference formulas for given steps, applied to many variables at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core import EPS, Array
from ...core._objective import Sampler
from ..linalg.matrices import is_finite
from .layouts import Layout

# For each order, the multiples of the step at which to sample: around x, and on one side. Those of
# the fourth are uneven, so that rounded values cannot look like a polynomial's.
_AROUND = {1: np.c_[[1.0]], 2: np.c_[[1.0, -1.0]], 4: np.c_[[1.0, -1.0, 2.0, -1.9]]}
_ONE_SIDED = {1: np.c_[[1.0]], 2: np.c_[[1.0, 2.0]], 4: np.c_[[1.0, 2.0, 2.9, 4.0]]}


@dataclass
class Estimate:
    """For each entry of a layout, unless said otherwise."""

    slope: Array
    signal: Array
    """The largest change of the value."""
    bend: Any
    """The second derivative, from the second order on."""
    remainder: Any
    """At the fourth order, what the last node adds to the slope: truncation, noise or a kink."""
    gain: Array
    """For each column, by how much its slopes magnify an error in the values."""

    def take(self, other: "Estimate", columns: Array, layout: Layout) -> None:
        entries = layout.by_column(columns)
        for name in ("slope", "signal", "bend", "remainder"):
            setattr(self, name, np.where(entries, getattr(other, name), getattr(self, name)))
        self.gain = np.where(columns, other.gain, self.gain)


class Stencil:
    """The function around one point. It is never sampled outside the bounds."""

    def __init__(
        self, sample: Sampler, layout: Layout, x: Array, value: Array, box: tuple[Array, Array]
    ) -> None:
        self.sample, self.layout, self.x, self.value, self.box = sample, layout, x, value, box
        self.below, self.above = x - box[0], box[1] - x
        self.room = np.maximum(self.below, self.above)
        self.shortest = 4 * EPS * np.abs(x)
        """The shortest step that rounding leaves something of."""
        self.movable = self.room > 4 * self.shortest

    def estimate(self, order: int, steps: Array, chosen: Array) -> Estimate:
        """For the chosen variables; zeros for the rest. It avoids a side that is not finite."""
        h = np.minimum(steps, self.room if order == 1 else self.room / order)
        chosen = chosen if chosen is self.movable else chosen & self.movable
        nodes, one_sided = _AROUND[order], _ONE_SIDED[order]
        places = self.x + nodes * h
        if np.count_nonzero(is_outside := (places < self.box[0]) | (places > self.box[1])):
            inwards = np.where(order * h <= self.above, one_sided, -one_sided)
            nodes = np.where(np.logical_or.reduce(is_outside), inwards, nodes)
            places = self.within(nodes * h)
        found = self._interpolate(places, chosen)
        for sign, room in ((1, self.above), (-1, self.below)):
            if is_finite(found.slope):
                break
            failed = ~np.isfinite(self.layout.largest(np.abs(found.slope)))
            again = failed & (order * h <= room) & (nodes != sign * one_sided).any(axis=0)
            other_side = self._interpolate(self.within(sign * one_sided * h), again)
            found.take(other_side, again, self.layout)
        return found

    def within(self, offsets: Array) -> Array:
        """x + offsets, which rounding must not carry past a bound."""
        return np.minimum(np.maximum(self.x + offsets, self.box[0]), self.box[1])

    def _interpolate(self, places: Array, chosen: Array) -> Estimate:
        """Newton's divided differences, whose terms are the corrections of each order."""
        order, spread, t = len(places), self.layout.by_column, places - self.x
        if is_whole := np.count_nonzero(chosen) == len(chosen):
            samples = self.sample(self.layout.points(self.x, places))
            shape = order, len(samples) // order, len(self.value)
            table = self.layout.entries(samples.reshape(shape) - self.value)
        else:  # any distinct nodes keep the zeros of the other variables zero
            table, t = self._changes(places, chosen), np.where(chosen, t, _ONE_SIDED[order])
        inverse = (1.0 if is_whole else chosen) / np.abs(first := t[0])
        if order == 1:
            return Estimate(table[0] / spread(first), np.abs(table[0]), 0.0, 0.0, inverse + inverse)
        signal = np.maximum.reduce(np.abs(table))
        table /= spread(t)
        slope, weight = table[0], -first
        for k in range(1, order):
            table = (table[1:] - table[:-1]) / spread(t[k:] - t[:-k])
            slope += (term := table[0] * spread(weight))
            if k == 1:
                bend = 2 * table[0]
            if k < order - 1:
                weight = -weight * t[k]
        gain = np.where(first * t[1] < 0, 1.5, 2.0 * order) * inverse
        # What is left of the formula's own rounding would pass for a tiny slope.
        np.putmask(slope, np.abs(slope) < spread(4 * EPS * gain) * signal, 0.0)
        return Estimate(slope, signal, bend, np.abs(term) if order > 2 else 0.0, gain)

    def _changes(self, places: Array, chosen: Array) -> Array:
        """Of the value, for each node and entry. Those of the other variables are zero."""
        layout = self.layout
        is_wanted = np.bincount(layout.groups, chosen) > 0
        changes = np.zeros((len(places), len(is_wanted), len(self.value)))
        if np.count_nonzero(chosen):
            samples = self.sample(layout.points(self.x, places, chosen))
            shape = len(places), len(samples) // len(places), len(self.value)
            changes[:, is_wanted] = samples.reshape(shape) - self.value
        return np.where(layout.by_column(chosen), layout.entries(changes), 0.0)
