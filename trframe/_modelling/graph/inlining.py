"""Puts named expressions in place of their uses, for as long as the graph stays linear in size."""

import numpy as np
from scipy import sparse

from ...core import Array, Matrix
from .schedule import Graph

_LONGEST = 16  # terms of a nonlinear expression that is copied into other named expressions
_DEEPEST = 32  # named expressions inside each other; each depth costs a pass over all the rest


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
    moving = operands
    while len(moving := moving[owners[owners[moving]] != owners[moving]]):
        above = owners[moving]  # jumps along a chain that double in length
        factors[moving], owners[moving] = factors[moving] * factors[above], owners[above]
    rows, columns, data = (v[~is_use] for v in (entries.row, entries.col, entries.data))
    return sparse.csr_array((data * factors[rows], (owners[rows], columns)), forms.shape)


def _substitution(definitions: Matrix, columns: Array, first: int) -> Matrix:
    """Return the square matrix whose row j holds the terms that replace column j.

    `definitions` has the form of each of `columns`, which refers only to earlier ones.
    """
    size = definitions.shape[1]
    is_open, is_reused = np.zeros((2, size), bool)
    is_open[columns] = is_reused[definitions.indices] = True
    replaced, terms = [], []
    for _ in range(_DEEPEST):
        is_flat = ~_has_any(definitions, is_open[definitions.indices])
        is_long = np.diff(definitions.indptr) > _LONGEST
        stays = is_long & is_reused[columns] & _has_any(definitions, definitions.indices >= first)
        replaced.append(columns[is_flat & ~stays])
        terms.append(definitions[is_flat & ~stays])
        is_open[columns[is_flat]], columns = False, columns[~is_flat]
        if not len(columns):
            break
        definitions = definitions[~is_flat] @ _replacing(replaced[-1], terms[-1])
    return _replacing(np.concatenate(replaced), sparse.vstack(terms, "csr"))


def _has_any(A: Matrix, holds: Array) -> Array:
    """For each row, whether the condition holds for one of its entries."""
    return np.diff(np.append(0, np.cumsum(holds))[A.indptr]) > 0


def _replacing(columns: Array, terms: Matrix) -> Matrix:
    """The identity matrix, with `terms` in place of these rows."""
    rows = np.arange(size := terms.shape[1])
    rows[columns] = size + np.arange(len(columns))
    return sparse.vstack([sparse.eye_array(size, format="csr"), terms], "csr")[rows]
