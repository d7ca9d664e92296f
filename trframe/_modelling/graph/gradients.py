"""The sparse gradient of every form, by the chain rule from the variables upwards."""

import math

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import add_product
from ..._numerics.linalg.patterns import ranges, run_starts
from ...core import Array
from .schedule import Schedule, loops


class Gradients:
    """All their entries lie in one vector, after an entry of 1 for each variable.

    An entry is a fixed combination of earlier entries, each times the partial derivative of the
    node that its form is an operand of. So a level costs one sparse product.
    """

    def __init__(self, schedule: Schedule, most_terms: float = math.inf) -> None:
        self.schedule, n, operands = schedule, schedule.n, 2 * schedule.count
        users, sources, coefficients = _dependencies(schedule)
        # A source is a variable, or n + an operand. Those of outputs follow.
        starts = np.arange(n + operands + schedule.outputs)
        lengths = (starts < n - schedule.parameters).astype(int)
        columns, size, count = np.arange(2 * n), n, 0
        self._places, parts = [], []
        spans = [(2 * start, 2 * stop) for start, stop in schedule.levels]
        for start, stop in (*spans, (operands, operands + schedule.outputs)):
            own = slice(*users.searchsorted((start, stop)))
            counts = lengths[sources[own]]
            if count + counts.sum() > most_terms:
                raise ValueError("its gradients take too many terms")
            earlier = ranges(starts[sources[own]], counts)
            keys = ((users[own] - start) * n).repeat(counts) + columns[earlier]
            keys = keys[order := keys.argsort(kind="stable")]
            firsts = run_starts(keys)
            rows, new = np.divmod(keys[firsts], n)
            if size + len(new) > len(columns):
                columns = np.resize(columns, 2 * (size + len(new)))
            columns[place := slice(size, size + len(new))] = new
            lengths[n + start : n + stop] = found = np.bincount(rows, minlength=stop - start)
            starts[n + start : n + stop] = size + found.cumsum() - found
            weights = coefficients[own].repeat(counts)[order]
            parts.append((count + firsts, earlier[order], weights, start + rows))
            self._places.append(place)
            size, count = place.stop, count + len(keys)
        firsts, *self._terms, rows = map(np.concatenate, zip(*parts))
        self._firsts = np.concatenate([np.zeros(n, int), firsts, [count]])
        self._forms = np.append(np.zeros(n, int), rows)
        """For each entry: where its terms begin, and its form."""
        self.starts, self.lengths, self.columns = starts[n:], lengths[n:], columns[:size]
        """Where each form's entries lie, and the variable of each entry."""
        self.of_outputs = place
        indptr = np.append(0, np.cumsum(self.lengths[operands:])).astype(np.int32)
        pattern = np.zeros(len(new)), new.astype(np.int32), indptr
        self.pattern = sparse.csr_array(pattern, (schedule.outputs, n - schedule.parameters))
        """The pattern of the outputs' Jacobian."""
        self._partials = [
            (side, formula, nodes)
            for side, name in enumerate("ab")
            for formula, nodes in schedule.groups(name, self.lengths[side:operands:2] > 0)
        ]

    def evaluate(self, forms: Array, nodes: Array) -> tuple[Array, Array]:
        """All entries, and the partial derivative of each node for each of its operands."""
        partials, a, b = np.zeros(2 * len(nodes)), forms[::2], forms[1::2]
        for side, formula, at in self._partials:
            partials[side::2][at] = formula(a[at], b[at], nodes[at])
        entries, chained = np.zeros(len(self.columns)), np.ones(len(self.columns))
        *inner, last = self._places
        has_branches, is_deep = self.schedule.has_branches, self.schedule.is_deep
        if is_deep:
            span, terms = (self.schedule.n, last.start), (self._firsts, *self._terms)
            loops().gradients(*span, *terms, self._forms, partials, has_branches, entries, chained)
        for place in () if is_deep else inner:
            self._add_terms(place, chained, entries)
            np.multiply(entries[place], slopes := partials[self._forms[place]], chained[place])
            if has_branches:
                chained[place][slopes == 0] = 0.0
        self._add_terms(last, chained, entries)
        return entries, partials

    def _add_terms(self, place: slice, chained: Array, entries: Array) -> None:
        earlier, weights = self._terms
        add_product(
            self._firsts[place.start : place.stop + 1], earlier, weights, chained, entries[place]
        )


def _dependencies(schedule: Schedule) -> tuple[Array, Array, Array]:
    """Triples (form, source, coefficient), by forms. A node stands for those of its operands."""
    n, nodes = schedule.n, schedule.columns - schedule.n - 1
    is_used = np.zeros((len(nodes), 2), bool)
    is_used[:, 0], inner = (nodes < 0) & (schedule.columns > 0), np.flatnonzero(nodes >= 0)
    for side, name in enumerate("ab"):
        is_used[inner, side] = schedule.has_partial(name)[nodes[inner]]
    terms, sides = np.nonzero(is_used)
    sources = n + np.where(nodes[terms] < 0, nodes[terms], 2 * nodes[terms] + sides)
    return schedule.rows[terms], sources, schedule.coefficients[terms]
