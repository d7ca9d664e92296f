"""Puts named expressions in place of their uses, for as long as the graph stays linear in size."""

from collections import defaultdict

import numpy as np
from scipy import sparse

from ...core import Array, Matrix
from .schedule import Graph

_LONGEST = 16  # terms of a nonlinear expression that is copied into other named expressions

Terms = dict[int, float]
"""The coefficients of an affine form, by column."""


def inlined(graph: Graph, named: Array) -> Graph:
    """Return the graph with each of the identity nodes `named` replaced by its operand.

    A recurrence such as s ← s + sin(s) would copy k terms into its k-th step. So a named expression
    stays a node if it is long and nonlinear, and is used again by another one and elsewhere too.
    """
    first = graph.n + 1  # the column of the first node
    forms = _with_single_uses_moved(graph.forms, named, first)
    named = named[np.bincount(forms.indices, minlength=forms.shape[1])[first + named] > 0]
    if not len(named):
        return graph._replace(forms=forms)
    forms = forms @ _substitution(forms[2 * named], first + named, first)
    forms.sort_indices()
    return graph._replace(forms=forms)


def _with_single_uses_moved(forms: Matrix, named: Array, first: int) -> Matrix:
    """Move the terms of each expression that is used only once to the form that uses it."""
    entries, is_moved = forms.tocoo(), np.zeros(forms.shape[1], bool)
    is_moved[first + named] = True
    is_moved &= np.bincount(entries.col, minlength=len(is_moved)) == 1
    is_use = is_moved[entries.col]
    owners, factors = np.arange(forms.shape[0]), np.ones(forms.shape[0])
    operands = 2 * (entries.col[is_use] - first)
    owners[operands], factors[operands] = entries.row[is_use], entries.data[is_use]
    while (owners[owners] != owners).any():  # jumps along a chain that double in length
        factors, owners = factors * factors[owners], owners[owners]
    rows, columns, data = (v[~is_use] for v in (entries.row, entries.col, entries.data))
    return sparse.csr_array((data * factors[rows], (owners[rows], columns)), forms.shape)


def _substitution(definitions: Matrix, columns: Array, first: int) -> Matrix:
    """Return the square matrix whose row j holds the terms that replace column j.

    `definitions` has the form of each of `columns`, which refers only to earlier ones.
    """
    size = definitions.shape[1]
    places = np.full(size, -1)
    places[columns] = np.arange(len(columns))
    entries = definitions.tocoo()
    is_nested = np.zeros(len(columns), bool)
    is_nested[entries.row[places[entries.col] >= 0]] = True
    expanded: dict[int, Terms] = {}
    stays = places < 0

    def terms_of(column: int) -> Terms:
        if column not in expanded:
            own = slice(*definitions.indptr[places[column] : places[column] + 2])
            indices, data = definitions.indices[own].tolist(), definitions.data[own].tolist()
            expanded[column] = dict(zip(indices, data))
        return expanded[column]

    for column in np.sort(columns[is_nested]).tolist():
        total: Terms = defaultdict(float)
        for used, factor in terms_of(column).items():
            if not stays[used] and len(own := terms_of(used)) > _LONGEST and max(own) >= first:
                stays[used] = True
            for other, coefficient in ({used: 1.0} if stays[used] else terms_of(used)).items():
                total[other] += factor * coefficient
        expanded[column] = total

    is_flat = ~(is_nested | stays[columns])[entries.row]
    kept = np.flatnonzero(stays)
    nested = [j for j in columns[is_nested].tolist() if not stays[j]]
    triples = [(j, *term) for j in nested for term in expanded[j].items()]
    rows, others, data = np.reshape(triples, (-1, 3)).T
    rows = np.concatenate([kept, columns[entries.row[is_flat]], rows]).astype(int)
    others = np.concatenate([kept, entries.col[is_flat], others]).astype(int)
    data = np.concatenate([np.ones(len(kept)), entries.data[is_flat], data])
    return sparse.csr_array((data, (rows, others)), (size, size))
