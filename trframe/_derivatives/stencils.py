"""Difference formulas for given steps, applied to many variables at once."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from ..core._objective import Sampler
from ..core._types import EPS, Array, Matrix

# For each order, the multiples of the step at which to sample: around x, and on one side. Those of
# the fourth are uneven, so that rounded values cannot look like a polynomial's.
_AROUND = {1: (1.0,), 2: (1.0, -1.0), 4: (1.0, -1.0, 2.0, -1.9)}
_ONE_SIDED = {1: (1.0,), 2: (1.0, 2.0), 4: (1.0, 2.0, 2.9, 4.0)}


class Pattern:
    """The entries of a Jacobian. Columns of one group share no row, so one call serves them all."""

    def __init__(self, m: int, n: int, sparsity: Matrix | None) -> None:
        self.shape, self.sparsity = (m, n), sparsity
        if sparsity is None:
            (self.rows, self.columns), self.groups = np.divmod(np.arange(m * n), n), np.arange(n)
            return
        if sparsity.shape != (m, n):
            raise ValueError(
                f"finite_diff_jac_sparsity has the shape {sparsity.shape}, not {(m, n)}."
            )
        self.rows, self.columns = (
            np.repeat(np.arange(m), np.diff(sparsity.indptr)),
            sparsity.indices,
        )
        self.groups = _colours(sparse.csc_array(sparsity))

    def largest(self, entries: Array) -> Array:
        """In each column. NaN counts as larger than any number."""
        if self.sparsity is None:
            return entries.reshape(self.shape).max(axis=0, initial=0.0)
        found = np.zeros(self.shape[1])
        np.maximum.at(found, self.columns, entries)
        return found

    def matrix(self, entries: Array) -> Matrix:
        if self.sparsity is None:
            return entries.reshape(self.shape)
        return sparse.csr_array(
            (entries, self.columns, self.sparsity.indptr), self.shape, copy=True
        )


def _colours(A: Matrix) -> Array:
    """The greedy grouping of Curtis, Powell and Reid (1974). A row keeps its groups as bits."""
    taken, colours, indices = [0] * A.shape[0], [], A.indices.tolist()
    for start, end in zip(A.indptr[:-1].tolist(), A.indptr[1:].tolist()):
        used = 0
        for row in indices[start:end]:
            used |= taken[row]
        free = ~used & (used + 1)
        for row in indices[start:end]:
            taken[row] |= free
        colours.append(free.bit_length() - 1)
    return np.array(colours)


@dataclass
class Estimate:
    """For each entry of a pattern."""

    slope: Array
    bend: Array
    """The second derivative, from the second order on."""
    remainder: Array
    """At the fourth order, what the last node adds to the slope: truncation, noise or a kink."""
    signal: Array
    """The largest change of the value."""
    gain: Array
    """By how much the slope magnifies an error in the values."""

    def take(self, other: "Estimate", entries: Array) -> None:
        for field in fields(self):
            np.copyto(getattr(self, field.name), getattr(other, field.name), where=entries)


class Stencil:
    """The function around one point. It is never sampled outside the bounds."""

    def __init__(
        self, sample: Sampler, pattern: Pattern, x: Array, value: Array, box: tuple[Array, Array]
    ) -> None:
        self.sample, self.pattern, self.x, self.value, self.box = sample, pattern, x, value, box
        self.below, self.above = x - box[0], box[1] - x
        self.room = np.maximum(self.below, self.above)
        self.movable = self.room > 16 * EPS * np.abs(x)

    def estimate(self, order: int, steps: Array, chosen: Array) -> Estimate:
        """For the chosen variables; zeros for the rest. It avoids a side that is not finite."""
        h, chosen = np.minimum(steps, self.room / order), chosen & self.movable
        around, one_sided = (np.array(nodes[order])[:, None] for nodes in (_AROUND, _ONE_SIDED))
        fits = (around.max() * h <= self.above) & (-around.min() * h <= self.below)
        sides = [order * h <= room for room in (self.above, self.below)]
        nodes = np.where(fits, around, np.where(sides[0], one_sided, -one_sided))
        found = self._interpolate(nodes * h, chosen)
        for sign, has_room in zip((1, -1), sides):
            if np.isfinite(found.slope).all():
                break
            failed = ~np.isfinite(self.pattern.largest(np.abs(found.slope)))
            again = failed & has_room & (nodes != sign * one_sided).any(axis=0)
            found.take(self._interpolate(sign * one_sided * h, again), again[self.pattern.columns])
        return found

    def _interpolate(self, offsets: Array, chosen: Array) -> Estimate:
        """Newton's divided differences, whose terms are the corrections of each order."""
        pattern, x = self.pattern, self.x
        places = np.minimum(np.maximum(x + offsets, self.box[0]), self.box[1])
        entries = np.flatnonzero(chosen[pattern.columns])
        found = Estimate(*np.zeros((5, len(pattern.rows))))
        if not len(entries):
            return found
        rows, columns = pattern.rows[entries], pattern.columns[entries]
        groups, member = np.unique(pattern.groups[columns], return_inverse=True)
        values = self.sample(self._points(places, np.where(chosen, pattern.groups, -1), groups))
        changes = values.reshape(len(places), len(groups), -1)[:, member, rows] - self.value[rows]
        t = (places - x)[:, columns]
        table = changes / t
        for k in range(1, len(t)):
            table[k:] = (table[k:] - table[k - 1 : -1]) / (t[k:] - t[:-k])
        terms = table.copy()
        terms[1:] *= np.cumprod(-t[:-1], axis=0)
        found.slope[entries], found.signal[entries] = terms.sum(axis=0), np.abs(changes).max(axis=0)
        found.gain[entries] = (
            2 if len(t) == 1 else np.where(t[0] * t[1] < 0, 1.5, 2 * len(t))
        ) / abs(t[0])
        # What is left of the formula's own rounding would pass for a tiny slope.
        found.slope *= ~(np.abs(found.slope) <= 4 * EPS * found.gain * found.signal) | np.isinf(
            found.slope
        )
        if len(t) > 1:
            found.bend[entries] = 2 * table[1]
        if len(t) > 2:
            found.remainder[entries] = np.abs(terms[-1])
        return found

    def _points(self, places: Array, membership: Array, groups: Array) -> Iterator[Array]:
        for place in places:
            for group in groups.tolist():
                yield np.where(membership == group, place, self.x)
