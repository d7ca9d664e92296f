"""Keeps one of each set of equal nodes, such as the cos(aᵢ − aⱼ) that a model writes four times."""

import numpy as np
from scipy import sparse

from ..._numerics.linalg.patterns import ranges, run_starts
from ...core import Array, Matrix
from .operators import PRODUCT, SQUARE
from .schedule import Graph

_FEWEST = 2000  # nodes; in a smaller graph, the calls of NumPy cost more than the entries do
_HIGHEST = 32  # levels that are searched; each costs a pass over the nodes above it
_WIDEST = 1e8  # a larger factor stays inside, or (x/500)²⁰⁰ would overflow
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB], np.uint64)


def merged(graph: Graph) -> Graph:
    """Return the graph without its unused nodes, and with those that are equal merged.

    Nodes are equal if their operators, columns and coefficients are, bit for bit. The order of a
    product's operands does not matter, and (2x)·y counts as twice x·y.
    """
    if len(graph.operators) < _FEWEST:
        return graph
    n, operators, forms, _ = graph = _without_unused(graph)
    columns, factors = np.arange(forms.shape[1]), np.ones(forms.shape[1])
    """Column j stands for factors[j] times the column columns[j]."""
    scales = np.ones(forms.shape[0])
    for nodes in _levels(graph):
        rows = (2 * nodes[:, None] + [0, 1]).ravel()
        operands = _renumbered(forms[rows], columns, factors)
        scales[rows] = pulled = _pull_scales(operands, operators[nodes])
        is_square = operators[nodes] == SQUARE
        factors[n + 1 + nodes] = pulled[::2] * np.where(is_square, pulled[::2], pulled[1::2])
        columns[n + 1 + nodes] = n + 1 + nodes[_first_equal(operands, operators[nodes])]
    forms = _renumbered(forms, columns, factors)
    forms.data /= scales.repeat(np.diff(forms.indptr))
    return _without_unused(graph._replace(forms=forms))


def _without_unused(graph: Graph) -> Graph:
    """Drop the nodes that no form refers to, as inlining and merging leave many."""
    n, operators, forms, _ = graph
    is_used = np.bincount(forms.indices, minlength=forms.shape[1]) > 0
    is_used[: n + 1] = True
    kept = is_used[n + 1 :]
    forms = forms[np.append(kept.repeat(2), np.ones(forms.shape[0] - 2 * len(kept), bool))]
    structure = (np.cumsum(is_used) - 1)[forms.indices], forms.indptr
    forms = sparse.csr_array((forms.data, *structure), (forms.shape[0], np.count_nonzero(is_used)))
    return graph._replace(operators=operators[kept], forms=forms)


def _levels(graph: Graph) -> list[Array]:
    """The nodes whose operands hold variables alone, then those that hold such nodes too, …"""
    forms, count, levels = graph.forms, len(graph.operators), list[Array]()
    users = np.arange(count).repeat(np.diff(forms.indptr[: 2 * count + 1 : 2]))
    used, is_left = forms.indices[: len(users)] - graph.n - 1, np.ones(count, bool)
    users, used = users[used >= 0], used[used >= 0]
    while is_left.any() and len(levels) < _HIGHEST:
        waits = np.zeros(count, bool)
        waits[users] = True
        levels.append(np.flatnonzero(is_left & ~waits))
        users, used, is_left = users[waits[used]], used[waits[used]], waits
    return levels


def _renumbered(forms: Matrix, columns: Array, factors: Array) -> Matrix:
    entries = forms.data * factors[forms.indices], columns[forms.indices], forms.indptr.copy()
    (forms := sparse.csr_array(entries, forms.shape)).sum_duplicates()
    return forms


def _pull_scales(operands: Matrix, operators: Array) -> Array:
    """Set each lone coefficient in a product or a square to 1, and return the old ones by rows."""
    is_lone = (np.diff(operands.indptr) == 1) & np.isin(operators, (PRODUCT, SQUARE)).repeat(2)
    scales, entries = np.ones(len(is_lone)), operands.indptr[:-1][is_lone]
    sizes = np.abs(operands.data[entries])
    scales[is_lone] = np.where((sizes > 1 / _WIDEST) & (sizes < _WIDEST), operands.data[entries], 1)
    operands.data[entries] /= scales[is_lone]
    return scales


def _first_equal(operands: Matrix, operators: Array) -> Array:
    """For each node, the first one that equals it. A hash proposes it, and a comparison decides."""
    bits, lengths = operands.data.view(np.uint64), np.diff(operands.indptr)
    sums = np.append(np.uint64(0), np.cumsum(_mixed(_mixed(operands.indices) ^ bits)))
    hashes, a = np.diff(sums[operands.indptr]), np.arange(0, len(lengths), 2)
    a += (operators == PRODUCT) & (hashes[a] > hashes[a + 1])
    keys = _mixed(_mixed(_mixed(operators) ^ hashes[a]) ^ hashes[a ^ 1])
    order, firsts = np.argsort(keys), np.empty(len(keys), int)
    starts = run_starts(keys[order])
    firsts[order] = np.minimum.reduceat(order, starts).repeat(np.diff(starts, append=len(keys)))

    later = np.flatnonzero(firsts != np.arange(len(keys)))
    differs = operators[later] != operators[firsts[later]]
    for side in 0, 1:
        own, other = a[later] ^ side, a[firsts[later]] ^ side
        differs |= lengths[own] != lengths[other]
        counts = np.where(differs, 0, lengths[own])
        i, j = (ranges(operands.indptr[rows], counts) for rows in (own, other))
        is_other = (operands.indices[i] != operands.indices[j]) | (bits[i] != bits[j])
        differs[np.arange(len(later)).repeat(counts)[is_other]] = True
    firsts[later[differs]] = later[differs]
    return firsts


def _mixed(values: Array) -> Array:
    """Integers of 64 bits, each of which depends on all bits of its value."""
    values = (values.astype(np.uint64, copy=False) + np.uint64(1)) * _MIXERS[0]
    for mixer in _MIXERS[1:]:
        values = (values ^ (values >> np.uint64(31))) * mixer
    return values ^ (values >> np.uint64(31))
