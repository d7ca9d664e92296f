"""The sparse gradient of every form, by the chain rule from the variables upwards."""

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import add_product
from ..._numerics.linalg.patterns import ranges
from ...core import Array
from .schedule import Schedule


class Gradients:
    """All their entries lie in one vector, after an entry of 1 for each variable.

    An entry is a fixed combination of earlier entries, each times the partial derivative of the
    node that its form is an operand of. So a level costs one sparse product.
    """

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, n, operands = schedule, schedule.n, 2 * schedule.count
        self.users, self.sources, self.weights = _dependencies(schedule)
        # A source is a variable, or n + an operand. Those of outputs follow.
        starts, lengths = np.arange(n + operands + schedule.outputs), np.ones(n, int)
        lengths = np.append(lengths, np.zeros(operands + schedule.outputs, int))
        columns, size = np.arange(2 * n), n
        self._steps = []
        spans = [(2 * start, 2 * stop) for start, stop in schedule.levels]
        for start, stop in (*spans, (operands, operands + schedule.outputs)):
            own = slice(*np.searchsorted(self.users, (start, stop)))
            counts = lengths[self.sources[own]]
            earlier = ranges(starts[self.sources[own]], counts)
            keys = np.repeat((self.users[own] - start) * n, counts) + columns[earlier]
            keys = keys[order := np.argsort(keys, kind="stable")]
            firsts = np.flatnonzero(np.diff(keys, prepend=-1))
            rows, new = np.divmod(keys[firsts], n)
            if size + len(new) > len(columns):
                columns = np.resize(columns, 2 * (size + len(new)))
            columns[place := slice(size, size + len(new))] = new
            lengths[n + start : n + stop] = found = np.bincount(rows, minlength=stop - start)
            starts[n + start : n + stop] = size + np.cumsum(found) - found
            weights = np.repeat(self.weights[own], counts)[order]
            terms = np.append(firsts, len(keys)), earlier[order], weights
            self._steps.append((place, terms, start + rows))
            size = place.stop
        self.starts, self.lengths, self.columns = starts[n:], lengths[n:], columns[:size]
        """Where each form's entries lie, and the variable of each entry."""
        self.of_outputs = place
        indptr = np.append(0, np.cumsum(self.lengths[operands:])).astype(np.int32)
        pattern = np.zeros(len(new)), new.astype(np.int32), indptr
        self.pattern = sparse.csr_array(pattern, (schedule.outputs, n))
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
        for place, terms, rows in self._steps[:-1]:
            add_product(*terms, chained, entries[place])
            np.multiply(entries[place], partials[rows], chained[place])
            if self.schedule.has_branches:
                chained[place][partials[rows] == 0] = 0.0
        add_product(*self._steps[-1][1], chained, entries[self.of_outputs])
        return entries, partials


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
