"""The shape of a sparse LDLᵀ: its elimination tree, and its columns gathered into dense panels."""

from typing import NamedTuple

import numpy as np

from ...core import Array, Matrix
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


class Pattern(NamedTuple):
    """One triangle of the reordered matrix, by columns, which are not sorted."""

    indptr: Array
    indices: Array
    places: Array
    """Where each entry stands in the data of the original."""


def reordered(upper: Matrix, order: Array, lower: bool = False) -> Pattern:
    indptr, indices = (v.astype(np.int64, copy=False) for v in (upper.indptr, upper.indices))
    return Pattern(*_reordered(indptr, indices, _inverse(order), lower))


def elimination_tree(upper: Matrix, order: Array) -> Tree:
    """Renumbered so that subtrees are contiguous, with the longest column last among siblings."""
    n, (parents, counts) = len(order), _parents_and_counts(*reordered(upper, order)[:2])
    post = _postorder(parents, np.argsort(counts, kind="stable"))
    return Tree(order[post], np.append(_inverse(post), n)[parents[post]], counts[post])


def panels(upper: Matrix, tree: Tree) -> Panels:
    first = np.append(np.flatnonzero(_opens_a_panel(tree.parents, tree.counts)), len(tree.order))
    widths = np.diff(first)
    heights = widths + tree.counts[first[1:] - 1]
    starts, offsets = (np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths))
    owner = np.repeat(np.arange(len(widths)), widths)
    above = np.append(owner, len(widths))[tree.parents[first[1:] - 1]]
    rows = _rows(*reordered(upper, tree.order)[:2], owner, above, starts)
    return Panels(first, starts, rows, offsets, owner)


def _inverse(order: Array) -> Array:
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    return position


@exact
def _reordered(
    indptr: Array, indices: Array, position: Array, lower: bool
) -> tuple[Array, Array, Array]:
    """A counting sort. Its first sweep counts, and its second fills each column from the end."""
    n = len(position)
    ends, rows, places = np.full(n + 1, 0), np.full(len(indices), 0), np.full(len(indices), 0)
    for sweep in range(2):
        for k in range(n):
            for place in range(indptr[k], indptr[k + 1]):
                i, j = position[indices[place]], position[k]
                column = min(i, j) if lower else max(i, j)
                ends[column] += -1 if sweep else 1
                if sweep:
                    rows[ends[column]], places[ends[column]] = i + j - column, place
        for k in range(0 if sweep else n):
            ends[k + 1] += ends[k]
    return ends, rows, places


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
    """Return the rows of each panel of the factor, by walking up the elimination tree."""
    rows, ends, seen = np.full(starts[-1], 0), starts.copy(), np.full(len(above), -1)
    for k in range(len(owner)):
        for j in indices[indptr[k] : indptr[k + 1]]:
            p = owner[j]
            while p <= owner[k] and seen[p] != k:
                rows[ends[p]], seen[p] = k, k
                ends[p] += 1
                p = above[p]
    return rows
