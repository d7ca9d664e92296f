"""Difference formulas for given steps, applied to many variables at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core import EPS, Array
from ..core._objective import Sampler
from .layouts import Layout

# For each order, the multiples of the step at which to sample: around x, and on one side. Those of
# the fourth are uneven, so that rounded values cannot look like a polynomial's.
_AROUND = {1: np.c_[[1.0]], 2: np.c_[[1.0, -1.0]], 4: np.c_[[1.0, -1.0, 2.0, -1.9]]}
_ONE_SIDED = {1: np.c_[[1.0]], 2: np.c_[[1.0, 2.0]], 4: np.c_[[1.0, 2.0, 2.9, 4.0]]}
_REACH = {1: (-1.0, 1.0), 2: (1.0, 1.0), 4: (1.9, 2.0)}  # of the nodes around x: below and above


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
        self.movable = self.room > 16 * EPS * np.abs(x)

    def estimate(self, order: int, steps: Array, chosen: Array) -> Estimate:
        """For the chosen variables; zeros for the rest. It avoids a side that is not finite."""
        h, chosen = np.minimum(steps, self.room / order), chosen & self.movable
        (below, above), nodes, one_sided = _REACH[order], _AROUND[order], _ONE_SIDED[order]
        if not (fits := (above * h <= self.above) & (below * h <= self.below)).all():
            nodes = np.where(fits, nodes, np.where(order * h <= self.above, one_sided, -one_sided))
        found = self._interpolate(nodes * h, chosen)
        for sign, room in ((1, self.above), (-1, self.below)):
            if np.isfinite(found.slope).all():
                break
            failed = ~np.isfinite(self.layout.largest(np.abs(found.slope)))
            again = failed & (order * h <= room) & (nodes != sign * one_sided).any(axis=0)
            found.take(self._interpolate(sign * one_sided * h, again), again, self.layout)
        return found

    def _interpolate(self, offsets: Array, chosen: Array) -> Estimate:
        """Newton's divided differences, whose terms are the corrections of each order."""
        places = np.minimum(np.maximum(self.x + offsets, self.box[0]), self.box[1])
        table, order, spread = self._changes(places, chosen), len(places), self.layout.by_column
        # Any distinct nodes keep the zeros of the other variables zero.
        t = np.where(chosen, places - self.x, _ONE_SIDED[order])
        signal = np.abs(table[0]) if order == 1 else np.maximum.reduce(np.abs(table))
        table /= spread(t)
        if order == 1:
            return Estimate(table[0], signal, 0.0, 0.0, 2 * chosen / np.abs(t[0]))
        slope, weights = table[0], np.cumprod(-t[:-1], axis=0)
        for k in range(1, order):
            table[k:] = (table[k:] - table[k - 1 : -1]) / spread(t[k:] - t[:-k])
            slope += (term := table[k] * spread(weights[k - 1]))
        gain = np.where(t[0] * t[1] < 0, 1.5, 2 * order) * chosen / np.abs(t[0])
        # What is left of the formula's own rounding would pass for a tiny slope.
        slope[(np.abs(slope) <= spread(4 * EPS * gain) * signal) & np.isfinite(slope)] = 0.0
        return Estimate(slope, signal, 2 * table[1], np.abs(term) if order > 2 else 0.0, gain)

    def _changes(self, places: Array, chosen: Array) -> Array:
        """Of the value, for each node and entry."""
        layout, groups = self.layout, self.layout.groups
        is_wanted = np.bincount(groups, chosen) > 0
        shape = len(places), len(is_wanted), len(self.value)
        points = self._points(places, np.where(chosen, groups, -1), np.flatnonzero(is_wanted))
        if chosen.all():
            return layout.entries(self.sample(points).reshape(shape) - self.value)
        changes = np.zeros(shape)
        if chosen.any():
            changes[:, is_wanted] = self.sample(points).reshape(shape[0], -1, shape[2]) - self.value
        return np.where(layout.by_column(chosen), layout.entries(changes), 0.0)

    def _points(self, places: Array, membership: Array, groups: Array) -> Iterator[Array]:
        for place in places:
            for group in groups.tolist():
                yield np.where(membership == group, place, self.x)
