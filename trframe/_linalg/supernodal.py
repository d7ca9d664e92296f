"""A left-looking supernodal LDLᵀ without pivoting, after Ng and Peyton (1993).

Where fill is heavy, nearly all of its work is in dense matrix products.
"""

import numpy as np

from ..core import Breakdown, Factorization, Inertia
from ..core._types import Array, Matrix
from .jit import summing
from .ldl import signs
from .symbolic import WIDEST, elimination_tree, panels, reordered

_STRIP = 256  # the rows of a panel that are eliminated together, in the cache


class Supernodal(Factorization):
    def __init__(self, pattern: Matrix, order: Array) -> None:
        tree = elimination_tree(pattern, order)
        self.order, self.panels = tree.order, panels(pattern, tree)
        self._lower = reordered(pattern, tree.order, lower=True)
        self._unsigned = [v.view(np.uint64) for v in (*self.panels[:4], self.order)]
        self.L, self.pivots = np.empty(self.panels.offsets[-1]), np.empty(len(self.order))

    def factorize(self, values: Array) -> None:
        values = values[self._lower.places].astype(float, copy=False)
        work = np.empty((_STRIP + np.diff(self.panels.starts).max()) * WIDEST)
        _factorize(*self._lower[:2], values, *self.panels, self.L, self.pivots, work)
        if not self.pivots.all():
            raise Breakdown("Sparse LDLᵀ failed: a pivot is zero")

    def inertia(self) -> Inertia:
        return signs(self.pivots)

    def solve(self, rhs: Array) -> Array:
        if rhs.shape != self.order.shape:
            raise ValueError(f"Expected a vector of length {len(self.order)}, not {rhs.shape}.")
        return _solve(*self._unsigned, self.L, self.pivots, np.ascontiguousarray(rhs, float))


@summing
def _factorize(
    indptr: Array,
    indices: Array,
    values: Array,
    first: Array,
    starts: Array,
    rows: Array,
    offsets: Array,
    owner: Array,
    L: Array,
    pivots: Array,
    work: Array,
) -> None:
    count = len(first) - 1
    # Each finished panel waits in the queue of the next one that its unused rows belong to.
    queue, behind, unused = np.full(count, -1), np.full(count, -1), starts.copy()
    position = np.full(len(owner), 0)
    for p in range(count):
        lo, hi, height = first[p], first[p + 1], starts[p + 1] - starts[p]
        panel = L[offsets[p] : offsets[p + 1]].reshape(height, hi - lo)
        L[offsets[p] : offsets[p + 1]] = 0.0
        for i in range(height):
            position[rows[starts[p] + i]] = i
        for j in range(lo, hi):
            for entry in range(indptr[j], indptr[j + 1]):
                panel[position[indices[entry]], j - lo] = values[entry]
        last = False
        while not last:
            q, last = (p, True) if queue[p] < 0 else (queue[p], False)
            begin, end = unused[q], starts[q + 1]
            while unused[q] < end and rows[unused[q]] < hi:
                unused[q] += 1
            d = pivots[first[q] : first[q + 1]]
            if last:
                _eliminate(panel, d, work)
            else:
                queue[p] = behind[q]
                source = L[offsets[q + 1] - (end - begin) * len(d) : offsets[q + 1]]
                _subtract(panel, source, d, rows[begin:end], unused[q] - begin, position, work)
            if unused[q] < end:
                target = owner[rows[unused[q]]]
                behind[q], queue[target] = queue[target], q


@summing
def _subtract(
    panel: Array, source: Array, d: Array, rows: Array, hits: int, position: Array, work: Array
) -> None:
    """Take S·diag(d)·S[:hits]ᵀ from the panel, where S is the `source` with these `rows`."""
    height, width = len(rows), len(d)
    left = position[rows[0]]
    if width == 1:  # too little work for BLAS
        for j in range(hits):
            weight, column = source[j] * d[0], left + rows[j] - rows[0]
            for i in range(j, height):
                panel[position[rows[i]], column] -= weight * source[i]
        return
    S = source.reshape(height, width)
    scaled = work[: width * hits].reshape(width, hits)
    product = work[width * hits : (width + height) * hits].reshape(height, hits)
    for j in range(hits):
        for k in range(width):
            scaled[k, j] = S[j, k] * d[k]
    np.dot(S, scaled, product)
    adjacent = rows[hits - 1] - rows[0] == hits - 1
    for i in range(height):
        row, change = panel[position[rows[i]]], product[i]
        if adjacent:
            part = row[left:]
            for j in range(hits):
                part[j] -= change[j]
        else:
            for j in range(hits):
                row[left + rows[j] - rows[0]] -= change[j]


@summing
def _eliminate(panel: Array, pivots: Array, work: Array) -> None:
    """The dense factorization of one panel, on its transpose, whose rows are long."""
    height, width = panel.shape
    columns = work[: width * _STRIP].reshape(width, _STRIP)
    for top in range(0, height, _STRIP):
        size = min(_STRIP, height - top)
        for i in range(size):
            for j in range(width):
                columns[j, i] = panel[top + i, j]
        for j in range(width):
            column = columns[j]
            for k in range(j):
                weight, earlier = panel[j, k], columns[k]
                for i in range(size):
                    column[i] -= weight * earlier[i]
            if top == 0:
                pivots[j] = column[j]
            inverse = 1 / pivots[j]
            for i in range(size):
                panel[top + i, j] = column[i] * inverse


@summing
def _solve(
    first: Array,
    starts: Array,
    rows: Array,
    offsets: Array,
    order: Array,
    L: Array,
    pivots: Array,
    rhs: Array,
) -> Array:
    """All indices are unsigned, which spares numba's test for negative ones.

    Most panels are single columns, for which a loop along the rows would be all overhead.
    """
    one, x, solution = np.uint64(1), np.empty(len(rhs)), np.empty(len(rhs))
    for j in range(len(x)):
        x[j] = rhs[order[j]]
    for p in range(len(first) - 1):
        lo, width, top, at = first[p], first[p + 1] - first[p], starts[p], offsets[p]
        if width == 1:
            known = x[lo]
            for i in range(one, starts[p + 1] - top):
                x[rows[top + i]] -= L[at + i] * known
            continue
        for i in range(one, starts[p + 1] - top):
            total = 0.0
            for j in range(min(i, width)):
                total += L[at + i * width + j] * x[lo + j]
            x[rows[top + i]] -= total
    own = np.empty(WIDEST)
    for p in range(len(first) - 2, -1, -1):
        lo, width, top, at = first[p], first[p + 1] - first[p], starts[p], offsets[p]
        height = starts[p + 1] - top
        if width == 1:
            total = x[lo] / pivots[lo]
            for i in range(one, height):
                total -= L[at + i] * x[rows[top + i]]
            x[lo] = total
            continue
        for j in range(width):
            own[j] = x[lo + j] / pivots[lo + j]
        for back in range(height):
            i = height - back - one
            if i < width:
                x[lo + i] = own[i]
            known = x[rows[top + i]]
            for j in range(min(i, width)):
                own[j] -= L[at + i * width + j] * known
    for j in range(len(x)):
        solution[order[j]] = x[j]
    return solution
