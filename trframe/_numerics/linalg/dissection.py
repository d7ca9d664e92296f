"""Nested dissection by level sets, after George and Liu (1978). It suits meshes.

All pieces of the graph are cut at once, so the work is a few searches for each depth.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from ...core import Array, Matrix
from .patterns import run_starts

_SMALLEST = 8  # vertices of a piece that is still cut
_DEEPEST = 40  # cuts inside each other; a mesh needs the logarithm of its size
_DENSE = 10  # the entries of a dense row, over the root of the size, as in AMD


def dissection_order(graph: Matrix) -> Array:
    """Return an order with each separator after the pieces that it separates.

    `graph` is a symmetric pattern in CSR.
    """
    n, degrees = graph.shape[0], np.diff(graph.indptr) - (graph.diagonal() != 0)
    # Leaves cause no fill if they come first, and a dense row would join all levels.
    depths = np.where(degrees > _DENSE * n**0.5, -1, _DEEPEST + (degrees <= 1))
    vertices = kept = np.flatnonzero(depths == _DEEPEST)
    for depth in range(_DEEPEST):
        if not len(kept):
            break
        graph = graph[kept][:, kept]
        count, pieces = connected_components(graph, connection="strong")
        sizes = np.bincount(pieces)
        # A search from any vertex ends near the rim, from where the levels are many and thin.
        roots = np.empty(count, int)
        roots[pieces] = np.arange(len(pieces))
        for _ in range(2):
            order, levels = _search(graph, roots)
            roots[pieces[order]] = order
        is_cut = _separators(graph, pieces, sizes, levels) & (sizes >= _SMALLEST)[pieces]
        depths[vertices[is_cut]] = depth
        kept = np.flatnonzero(~is_cut & (sizes >= _SMALLEST)[pieces])
        vertices = vertices[kept]
    return np.argsort(-depths, kind="stable")


def _search(graph: Matrix, roots: Array) -> tuple[Array, Array]:
    """The vertices in the order of a breadth-first search, and each one's distance from a root."""
    n = graph.shape[0]
    indices = np.append(graph.indices, roots).astype(np.int32)
    indptr = np.append(graph.indptr, len(indices)).astype(np.int32)
    joined = sparse.csr_array((np.ones(len(indices)), indices, indptr), (n + 1, n + 1))
    order, above = breadth_first_order(joined, n)
    above[n], levels = n, np.append(np.ones(n, int), 0)
    while (above != n).any():  # jumps towards the root that double in length
        levels, above = levels + levels[above], above[above]
    return order[1:], levels[:n] - 1


def _separators(graph: Matrix, pieces: Array, sizes: Array, levels: Array) -> Array:
    """Mark one level of each piece: that with the fewest vertices for the sides that it leaves."""
    rows = np.arange(len(levels)).repeat(np.diff(graph.indptr))
    goes_on = np.zeros(len(levels), bool)
    goes_on[rows[levels[graph.indices] > levels[rows]]] = True
    heights = np.zeros(len(sizes), int)
    np.maximum.at(heights, pieces, levels + 1)
    firsts, owners = np.cumsum(heights) - heights, np.arange(len(sizes)).repeat(heights)
    keys = firsts[pieces] + levels
    widths, cut = np.bincount(keys), np.bincount(keys, goes_on)
    far = np.cumsum(sizes)[owners] - np.cumsum(widths)
    near = sizes[owners] - far - cut
    costs = np.where(near * far > 0, cut / np.maximum(near * far, 1), np.inf)
    order = np.lexsort((costs, owners))
    best = order[run_starts(owners[order])]
    is_whole = np.isinf(costs[best])  # a clique has no separator
    return ((keys == best[pieces]) & goes_on) | is_whole[pieces]
