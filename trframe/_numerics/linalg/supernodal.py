"""A left-looking supernodal LDLᵀ without pivoting, after Ng and Peyton (1993).

Where fill is heavy, nearly all of its work is in dense matrix products.
"""

import numpy as np

from ...core import Array, Breakdown, Factorization, Inertia, Matrix
from .jit import summing
from .ldl import signs
from .symbolic import WIDEST, elimination_tree, panels, reordered

_STRIP = 256  # the rows of a panel that are eliminated together, in the cache
_FEW = 400  # multiplications that do not repay a call of BLAS


class Supernodal(Factorization):
    def __init__(self, pattern: Matrix, order: Array) -> None:
        tree = elimination_tree(pattern, order)
        self.order, self.panels = tree.order, panels(pattern, tree)
        self._lower = reordered(pattern, tree.order, lower=True)
        # Unsigned indices spare numba's test for negative ones.
        self._unsigned = [v.view(np.uint64) for v in self.panels]
        self.L, self.pivots = np.empty(self.panels.offsets[-1]), np.empty(len(self.order))

    def factorize(self, values: Array) -> None:
        values = values[self._lower.places].astype(float, copy=False)
        work = np.empty((_STRIP + np.diff(self.panels.starts).max()) * WIDEST)
        indptr, indices = (v.view(np.uint64) for v in self._lower[:2])
        _factorize(indptr, indices, values, *self._unsigned, self.L, self.pivots, work)
        if not self.pivots.all():
            raise Breakdown("Sparse LDLᵀ failed: a pivot is zero")

    def inertia(self) -> Inertia:
        return signs(self.pivots)

    def solve(self, rhs: Array) -> Array:
        if rhs.shape != self.order.shape:
            raise ValueError(f"Expected a vector of length {len(self.order)}, not {rhs.shape}.")
        order, rhs = self.order.view(np.uint64), np.ascontiguousarray(rhs, float)
        return _solve(*self._unsigned[:4], order, self.L, self.pivots, rhs)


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
    """Small updates are most of them, so they go without views and without BLAS."""
    one, count = np.uint64(1), np.uint64(len(first) - 1)
    # Each finished panel waits in the queue of the next one that its unused rows belong to.
    queue, behind, unused = np.full(count, count), np.full(count, count), starts.copy()
    place = np.full(len(owner), one)  # where each row of the present panel begins in L
    for p in range(count):
        lo, hi, top, bottom = first[p], first[p + one], starts[p], starts[p + one]
        for at in range(offsets[p], offsets[p + one]):
            L[at] = 0.0
        for i in range(top, bottom):
            place[rows[i]] = offsets[p] + (i - top) * (hi - lo)
        for j in range(lo, hi):
            for entry in range(indptr[j], indptr[j + one]):
                L[place[indices[entry]] + j - lo] = values[entry]
        last = False
        while not last:
            q, last = (p, True) if queue[p] == count else (queue[p], False)
            begin, end, d, width = unused[q], starts[q + one], first[q], first[q + one] - first[q]
            hit, source = begin, offsets[q] + (begin - starts[q]) * width
            while hit < end and rows[hit] < hi:
                hit += one
            if last and width == 1:
                pivots[d] = L[source]
                for at in range(source, offsets[p + one]):
                    L[at] /= pivots[d]
            elif last:
                panel = L[source : offsets[p + one]].reshape(np.int64(end - begin), np.int64(width))
                _eliminate(panel, pivots[lo:hi], work)
            elif width == 1:
                for j in range(begin, hit):
                    weight, column = L[source + j - begin] * pivots[d], rows[j] - lo
                    for i in range(j, end):
                        L[place[rows[i]] + column] -= weight * L[source + i - begin]
            elif (end - begin) * (hit - begin) * width < _FEW:
                for j in range(begin, hit):
                    column = rows[j] - lo
                    for k in range(width):
                        work[k] = L[source + (j - begin) * width + k] * pivots[d + k]
                    for i in range(j, end):
                        at, total = source + (i - begin) * width, 0.0
                        for k in range(width):
                            total += work[k] * L[at + k]
                        L[place[rows[i]] + column] -= total
            else:
                S, own = L[source : offsets[q + one]], pivots[d : d + width]
                _subtract(L, S, own, rows[begin:end], np.int64(hit - begin), lo, place, work)
            unused[q] = hit
            if not last:
                queue[p] = behind[q]
            if hit < end:
                target = owner[rows[hit]]
                behind[q], queue[target] = queue[target], q


@summing
def _subtract(
    L: Array, source: Array, d: Array, rows: Array, hits: int, lo: int, place: Array, work: Array
) -> None:
    """Take S·diag(d)·S[:hits]ᵀ from the panel, where S is the `source` with these `rows`."""
    height, width = len(rows), len(d)
    S = source.reshape(height, width)
    scaled = work[: width * hits].reshape(width, hits)
    product = work[width * hits : (width + height) * hits].reshape(height, hits)
    for j in range(hits):
        for k in range(width):
            scaled[k, j] = S[j, k] * d[k]
    np.dot(S, scaled, product)
    adjacent = rows[hits - 1] - rows[0] == hits - 1
    for i in range(height):
        at = place[rows[i]]
        if adjacent:
            at += rows[0] - lo
            for j in range(np.uint64(hits)):
                L[at + j] -= product[i, j]
        else:
            for j in range(np.uint64(hits)):
                L[at + rows[j] - lo] -= product[i, j]


@summing
def _eliminate(panel: Array, pivots: Array, work: Array) -> None:
    """The dense factorization of one panel, on its transpose, whose rows are long."""
    height, width = panel.shape
    columns = work[: width * _STRIP].reshape(width, _STRIP)
    for top in range(0, height, _STRIP):
        size, strip = min(_STRIP, height - top), panel[top:]
        for i in range(size):
            for j in range(width):
                columns[j, i] = strip[i, j]
        for j in range(width):
            for k in range(j):
                weight = panel[j, k]
                for i in range(size):
                    columns[j, i] -= weight * columns[k, i]
            if top == 0:
                pivots[j] = columns[j, j]
            inverse = 1 / pivots[j]
            for i in range(size):
                strip[i, j] = columns[j, i] * inverse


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
    """Most panels are single columns, for which a loop along the rows would be all overhead."""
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
