"""The shape of a sparse LDLᵀ: its elimination tree, and its columns gathered into dense panels."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ..core._types import Array, Matrix
from .jit import exact

WIDEST = 96  # wide enough for matrix products at full speed; the rest of a panel's work is not


class Tree(NamedTuple):
    """Column j of L is unknown order[j], with counts[j] entries below the diagonal."""

    order: Array
    parents: Array
    """The row of the first of those entries, or n."""
    counts: Array


class Panels(NamedTuple):
    """Panel p is the columns first[p]:first[p + 1] of L, as a dense matrix in C order.

    Its rows are rows[starts[p]:starts[p + 1]], ascending, and its entries begin at offsets[p].
    """

    first: Array
    starts: Array
    rows: Array
    offsets: Array
    owner: Array
    """The panel of each column."""


def permuted(upper: Matrix, order: Array) -> Matrix:
    """The upper triangle in the new order, as COO. Its data are places in `upper.data`."""
    position, entries = np.argsort(order), upper.tocoo()
    i, j = position[entries.row], position[entries.col]
    return sparse.coo_array((np.arange(len(i)), (np.minimum(i, j), np.maximum(i, j))), upper.shape)


def elimination_tree(upper: Matrix, order: Array) -> Tree:
    """Renumbered so that subtrees are contiguous, with the longest column last among siblings."""
    K, n = permuted(upper, order).tocsc(), len(order)
    parents, counts = _parents_and_counts(K.indptr.astype(np.int64), K.indices.astype(np.int64))
    post = _postorder(parents, np.argsort(counts, kind="stable"))
    return Tree(order[post], np.append(np.argsort(post), n)[parents[post]], counts[post])


def panels(K: Matrix, tree: Tree) -> Panels:
    """For the upper triangle K in the tree's order, as CSC."""
    first = np.append(np.flatnonzero(_opens_a_panel(tree.parents, tree.counts)), K.shape[0])
    widths = np.diff(first)
    heights = widths + tree.counts[first[1:] - 1]
    starts, offsets = (np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths))
    owner = np.repeat(np.arange(len(widths)), widths)
    above = np.append(owner, len(widths))[tree.parents[first[1:] - 1]]
    rows = _rows(K.indptr.astype(np.int64), K.indices.astype(np.int64), owner, above, starts)
    return Panels(first, starts, rows, offsets, owner)


@exact
def _parents_and_counts(indptr: Array, indices: Array) -> tuple[Array, Array]:
    """Row k of L is the union of the tree's paths from the entries of row k of the matrix."""
    n = len(indptr) - 1
    parents, counts, seen = np.full(n, n), np.full(n, 0), np.full(n, n)
    for k in range(n):
        seen[k] = k
        for j in indices[indptr[k] : indptr[k + 1]]:
            while seen[j] != k:
                seen[j], counts[j], parents[j] = k, counts[j] + 1, min(parents[j], k)
                j = parents[j]
    return parents, counts


@exact
def _postorder(parents: Array, ranking: Array) -> Array:
    n = len(parents)
    sizes, filled, place = np.full(n + 1, 1), np.full(n + 1, 0), np.full(n + 1, 0)
    for j in range(n):
        sizes[parents[j]] += sizes[j]
    for j in ranking:  # where each subtree begins within its parent's
        place[j] = filled[parents[j]]
        filled[parents[j]] += sizes[j]
    post = np.full(n, 0)
    for j in range(n - 1, -1, -1):
        place[j] += place[parents[j]]
        post[place[j] + sizes[j] - 1] = j
    return post


@exact
def _opens_a_panel(parents: Array, counts: Array) -> Array:
    """A column joins its child's panel unless more than an eighth of that would be zeros."""
    opens, width, entries = np.full(len(parents), 1), 0, 0
    for j in range(len(parents)):
        stored = (width + 1) * counts[j] + width * (width + 1) // 2
        if 0 < width < WIDEST and parents[j - 1] == j and 7 * stored <= 8 * (entries + counts[j]):
            opens[j], width, entries = 0, width + 1, entries + counts[j]
        else:
            width, entries = 1, counts[j]
    return opens


@exact
def _rows(indptr: Array, indices: Array, owner: Array, above: Array, starts: Array) -> Array:
    """The same paths as for the counts, from panel to panel."""
    rows, ends, seen = np.full(starts[-1], 0), starts.copy(), np.full(len(above), -1)
    for k in range(len(owner)):
        for j in indices[indptr[k] : indptr[k + 1]]:
            p = owner[j]
            while p <= owner[k] and seen[p] != k:
                rows[ends[p]], seen[p] = k, k
                ends[p] += 1
                p = above[p]
    return rows
