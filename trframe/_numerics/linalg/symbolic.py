"""The shape of a sparse LDLᵀ: its elimination tree, and its columns gathered into dense panels."""

from typing import NamedTuple

import numpy as np

from ...core import Array, Matrix
from .jit import in_place
from .ldl import parents_and_counts
from .patterns import inverse, reordered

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


def elimination_tree(upper: Matrix, order: Array) -> Tree:
    """Renumbered so that subtrees are contiguous, with the longest column last among siblings."""
    n, (parents, counts) = len(order), parents_and_counts(upper, order) or _by_loops(upper, order)
    sizes, (filled, place), post = np.ones(n + 1, int), np.zeros((2, n + 1), int), np.zeros(n, int)
    _postorder(parents, np.argsort(counts, kind="stable"), sizes, filled, place, post)
    return Tree(order[post], np.append(inverse(post), n)[parents[post]], counts[post])


def panels(upper: Matrix, tree: Tree) -> Panels:
    _mark_panels(tree.parents, tree.counts, opens := np.ones(len(tree.order) + 1, int))
    widths = np.diff(first := np.flatnonzero(opens))
    heights = widths + tree.counts[first[1:] - 1]
    starts, offsets = (np.append(0, np.cumsum(sizes)) for sizes in (heights, heights * widths))
    owner = np.repeat(np.arange(len(widths)), widths)
    above = np.append(owner, len(widths))[tree.parents[first[1:] - 1]]
    rows, seen = np.empty(starts[-1], int), np.full(len(widths), -1)
    _fill_rows(*reordered(upper, tree.order)[:2], owner, above, starts.copy(), seen, rows)
    return Panels(first, starts, rows, offsets, owner)


def _by_loops(upper: Matrix, order: Array) -> tuple[Array, Array]:
    n = len(order)
    parents, seen, counts = np.full(n, n), np.full(n, n), np.zeros(n, int)
    _walk_rows(*reordered(upper, order)[:2], seen, parents, counts)
    return parents, counts


@in_place
def _walk_rows(indptr: Array, indices: Array, seen: Array, parents: Array, counts: Array) -> None:
    """Row k of L is the union of the tree's paths from the entries of row k of the matrix."""
    for k in range(len(seen)):
        seen[k] = k
        for entry in range(indptr[k], indptr[k + 1]):
            j = indices[entry]
            while seen[j] != k:
                seen[j], counts[j], parents[j] = k, counts[j] + 1, min(parents[j], k)
                j = parents[j]


@in_place
def _postorder(
    parents: Array, ranking: Array, sizes: Array, filled: Array, place: Array, post: Array
) -> None:
    n = len(parents)
    for j in range(n):
        sizes[parents[j]] += sizes[j]
    for k in range(n):  # where each subtree begins within its parent's
        j = ranking[k]
        place[j] = filled[parents[j]]
        filled[parents[j]] += sizes[j]
    for j in range(n - 1, -1, -1):
        place[j] += place[parents[j]]
        post[place[j] + sizes[j] - 1] = j


@in_place
def _mark_panels(parents: Array, counts: Array, opens: Array) -> None:
    """A column joins its child's panel unless more than an eighth of that would be zeros."""
    width, entries = 0, 0
    for j in range(len(parents)):
        stored = (width + 1) * counts[j] + width * (width + 1) // 2
        if 0 < width < WIDEST and parents[j - 1] == j and 7 * stored <= 8 * (entries + counts[j]):
            opens[j], width, entries = 0, width + 1, entries + counts[j]
        else:
            width, entries = 1, counts[j]


@in_place
def _fill_rows(
    indptr: Array, indices: Array, owner: Array, above: Array, ends: Array, seen: Array, rows: Array
) -> None:
    """List the rows of each panel of the factor, by walking up the elimination tree."""
    for k in range(len(owner)):
        for entry in range(indptr[k], indptr[k + 1]):
            p = owner[indices[entry]]
            while p <= owner[k] and seen[p] != k:
                rows[ends[p]], seen[p] = k, k
                ends[p] += 1
                p = above[p]
