"""A left-looking supernodal LDLᵀ without pivoting, after Ng and Peyton (1993).

Where fill is heavy, nearly all of its work is in dense matrix products.
"""

import ctypes
from typing import Any

import numpy as np
from numba.extending import get_cython_function_address

from ...core import Array, Breakdown, Factorization, Inertia, Matrix
from .jit import part, summing_in_place
from .ldl import signs
from .patterns import Triangle, inverse, reordered
from .symbolic import WIDEST, Panels, elimination_tree, panels

_FEW = 400  # multiplications that do not repay a call of BLAS
# Unsigned indices spare numba's test for negative ones.
_ZERO: Any = np.uint64(0)
_ONE: Any = np.uint64(1)


def _blas(name: str, count: int) -> Any:
    """A routine that takes this many addresses. It compiles far faster than `np.dot` does.

    It sees each panel transposed.
    """
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * count)(address)


_GEMM, _TRSM = _blas("dgemm", 13), _blas("dtrsm", 11)
_LETTERS, _NUMBERS = np.frombuffer(b"NTLU", np.uint8), np.array([0.0, 1.0])


class Supernodal(Factorization):
    def __init__(self, pattern: Matrix, order: Array) -> None:
        tree = elimination_tree(pattern, order)
        self.order, self.panels = tree.order, panels(pattern, tree)
        self._position = inverse(tree.order)
        self._unsigned = tuple(v.view(np.uint64) for v in self.panels)
        self.L, self.pivots = np.empty(self.panels.offsets[-1]), np.empty(len(self.order))
        self._places = _places(reordered(pattern, tree.order, lower=True), self.panels)

    def factorize(self, values: Array) -> None:
        self.L[:] = 0.0
        self.L[self._places] = values
        starts, owner = self._unsigned[1], self._unsigned[4]
        queue, behind = np.full((2, len(starts) - 1), len(starts) - 1, np.uint64)
        lists = queue, behind, starts.copy(), np.empty_like(owner)
        work = np.empty((WIDEST + np.diff(self.panels.starts).max()) * WIDEST)
        sizes = np.empty(3, np.intc)
        addresses = (v[i:].ctypes.data for v in (_LETTERS, _NUMBERS, sizes) for i in range(len(v)))
        blas = _GEMM, _TRSM, sizes, tuple(addresses)
        _factorize(self._unsigned, lists, self.L, self.pivots, work, blas)
        if not self.pivots.all():
            raise Breakdown("Sparse LDLᵀ failed: a pivot is zero")

    def inertia(self) -> Inertia:
        return signs(self.pivots)

    def solve(self, rhs: Array) -> Array:
        if rhs.shape != self.order.shape:
            raise ValueError(f"Expected a vector of length {len(self.order)}, not {rhs.shape}.")
        x = rhs.astype(float, copy=False).take(self.order)
        _solve(*self._unsigned[:4], self.L, self.pivots, np.empty(WIDEST), x)
        return x.take(self._position)


def _places(lower: Triangle, panels: Panels) -> Array:
    """Where each entry of the matrix lies in L."""
    (first, starts, rows, offsets, owner), n = panels, len(panels.owner)
    columns = np.arange(n).repeat(np.diff(lower.indptr))
    keys, p = np.arange(len(starts) - 1).repeat(np.diff(starts)) * n + rows, owner[columns]
    depths, places = keys.searchsorted(p * n + lower.indices) - starts[p], np.empty_like(p)
    places[lower.places] = offsets[p] + depths * np.diff(first)[p] + columns - first[p]
    return places


@summing_in_place
def _factorize(panels: Any, lists: Any, L: Array, pivots: Array, work: Array, blas: Any) -> None:
    """Each finished panel waits in the `queue` of the next one that its `unused` rows belong to.

    `place[i] + j` is where the entry (i, j) of the present panel lies in L.
    """
    (first, starts, rows, offsets, owner), (queue, behind, unused, place) = panels, lists
    count = np.uint64(len(queue))
    for p in range(count):
        lo, hi, top, bottom = first[p], first[p + _ONE], starts[p], starts[p + _ONE]
        for i in range(top, bottom):
            place[rows[i]] = offsets[p] + (i - top) * (hi - lo) - lo
        q: Any = count
        while q != p:
            q = p if queue[p] == count else queue[p]
            begin, end, d, width = unused[q], starts[q + _ONE], first[q], first[q + _ONE] - first[q]
            hit, S = begin, offsets[q] + (begin - starts[q]) * width
            while hit < end and rows[hit] < hi:
                hit += _ONE
            if q == p:
                _eliminate(L, S, end - begin, width, pivots, d, work, blas)
            else:
                shape = end - begin, width, hit - begin
                _subtract(L, S, shape, pivots, d, rows, begin, place, work, blas)
                queue[p] = behind[q]
            unused[q] = hit
            if hit < end:
                target = owner[rows[hit]]
                behind[q], queue[target] = queue[target], q


@part
def _subtract(
    L: Array,
    S: int,
    shape: Any,
    pivots: Array,
    d: int,
    rows: Array,
    top: int,
    place: Array,
    work: Array,
    blas: Any,
) -> None:
    """Take S·D·S[:hits]ᵀ from the present panel. S, D and their rows begin at S, d and top."""
    height, width, hits = shape
    if width == 1:
        for j in range(hits):
            weight, column = L[S + j] * pivots[d], rows[top + j]
            for i in range(j, height):
                L[place[rows[top + i]] + column] -= weight * L[S + i]
        return
    for j in range(hits):
        for k in range(width):
            work[j * width + k] = L[S + j * width + k] * pivots[d + k]
    if height * hits * width < _FEW:
        for j in range(hits):
            for i in range(j, height):
                total = _dot(work, j * width, L, S + i * width, width)
                L[place[rows[top + i]] + rows[top + j]] -= total
        return
    (gemm, _, sizes, (N, T, _, _, zero, one, m, n, k)), product = blas, hits * width
    sizes[0], sizes[1], sizes[2] = hits, height, width
    gemm(T, N, m, n, k, one, _at(work, _ZERO), k, _at(L, S), k, zero, _at(work, product), m)
    is_adjacent = rows[top + hits - _ONE] - rows[top] == hits - _ONE
    for i in range(height):
        row, own = place[rows[top + i]], product + i * hits
        if is_adjacent:
            row += rows[top]
            for j in range(hits):
                L[row + j] -= work[own + j]
        else:
            for j in range(hits):
                L[row + rows[top + j]] -= work[own + j]


@part
def _eliminate(
    L: Array, S: int, height: int, width: int, pivots: Array, d: int, work: Array, blas: Any
) -> None:
    """The dense factorization of the panel at S, by rows. BLAS solves for many rows at once."""
    by_loops = width if width > 3 and (height - width) * width * width > _FEW else height
    for i in range(by_loops):
        row = S + i * width
        for j in range(min(i + _ONE, width)):
            work[j] = L[row + j] - _dot(work, _ZERO, L, S + j * width, j)
            if j == i:
                pivots[d + j] = work[j]
            L[row + j] = work[j] / pivots[d + j]
    if by_loops < height:
        _, trsm, sizes, (_, T, left, U, _, one, m, n, _) = blas
        sizes[0], sizes[1] = width, height - width
        trsm(left, U, T, U, m, n, one, _at(L, S), m, _at(L, S + width * width), m)
        for i in range(width, height):
            for j in range(width):
                L[S + i * width + j] /= pivots[d + j]


@part
def _dot(u: Array, of_u: int, v: Array, of_v: int, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += u[of_u + k] * v[of_v + k]
    return total


@part
def _at(v: Array, i: int) -> Any:
    return np.int64(v.ctypes.data) + 8 * np.int64(i)


@summing_in_place
def _solve(
    first: Array,
    starts: Array,
    rows: Array,
    offsets: Array,
    L: Array,
    pivots: Array,
    own: Array,
    x: Array,
) -> None:
    """Most panels are single columns, for which a loop along the rows would be all overhead."""
    for p in range(len(first) - 1):
        lo, width, top, at = first[p], first[p + 1] - first[p], starts[p], offsets[p]
        if width == 1:
            known = x[lo]
            for i in range(_ONE, starts[p + 1] - top):
                x[rows[top + i]] -= L[at + i] * known
            continue
        for i in range(_ONE, starts[p + 1] - top):
            total = 0.0
            for j in range(min(i, width)):
                total += L[at + i * width + j] * x[lo + j]
            x[rows[top + i]] -= total
    for p in range(len(first) - 2, -1, -1):
        lo, width, top, at = first[p], first[p + 1] - first[p], starts[p], offsets[p]
        height = starts[p + 1] - top
        if width == 1:
            total = x[lo] / pivots[lo]
            for i in range(_ONE, height):
                total -= L[at + i] * x[rows[top + i]]
            x[lo] = total
            continue
        for j in range(width):
            own[j] = x[lo + j] / pivots[lo + j]
        for back in range(height):
            i = height - back - _ONE
            if i < width:
                x[lo + i] = own[i]
            known = x[rows[top + i]]
            for j in range(min(i, width)):
                own[j] -= L[at + i * width + j] * known
