"""The nodes that some outputs need, in levels that can each be evaluated at once."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg.matrices import add_product
from ..._numerics.linalg.patterns import ranges, run_starts
from ...core import Array, Matrix
from .operators import BRANCHES, BY_PLACE, IDENTITY, PRODUCT, QUOTIENT, SQUARE, Partial

MAX_DEPTH = 100_000  # each level costs some dozens of NumPy calls to prepare
_DEEP = 1000  # levels, from which a solve spends more on NumPy's calls than on loading numba
_CURVED = 3  # stands for any degree above two, and for what is no polynomial


class Graph(NamedTuple):
    """Nodes uₖ = φₖ(aₖ, bₖ), whose operands, like the outputs, are affine in z = (1, x, u).

    A node depends only on earlier ones.
    """

    n: int
    operators: Array
    """Each node's place in `operators.NAMES`."""
    forms: Matrix
    """In CSR. Its products with z are a₀, b₀, a₁, b₁, …, and then the outputs."""
    parameters: int = 0
    """So many of the n entries of x, at its end, have no derivatives."""


class Schedule:
    """A `Graph` cut down to some outputs, with its nodes sorted by level and then by operator."""

    parameters = 0  # for a pickle that lacks it

    def __init__(self, graph: Graph, outputs: Array) -> None:
        self.n, forms, first = graph.n, graph.forms, graph.n + 1
        self.parameters = graph.parameters
        depths = _depths(graph, outputs)
        nodes = np.flatnonzero(depths)
        nodes = nodes[np.lexsort((graph.operators[nodes], -depths[nodes]))]
        self.operators, depths = graph.operators[nodes], depths[nodes]
        self.count, self.outputs = len(nodes), len(outputs)
        self.has_branches = any((self.operators == place).any() for place in BRANCHES)
        """Then zero times NaN is zero in a derivative: a branch that is not taken may hold NaN."""

        rows = np.append((2 * nodes[:, None] + [0, 1]).ravel(), 2 * len(graph.operators) + outputs)
        lengths = forms.indptr[rows + 1] - forms.indptr[rows]
        entries, renumbered = ranges(forms.indptr[rows], lengths), np.arange(forms.shape[1])
        renumbered[first + nodes] = first + np.arange(len(nodes))
        self.indptr, self.rows = _offsets(lengths), np.repeat(np.arange(len(rows)), lengths)
        self.columns, self.coefficients = renumbered[forms.indices[entries]], forms.data[entries]

        self.levels = list(_runs(depths))
        """The first node of each, and the one after its last."""
        self._steps = [
            (start, stop, [(start + i, start + j) for i, j in _runs(self.operators[start:stop])])
            for start, stop in self.levels
        ]

    @property
    def is_deep(self) -> bool:
        """Then compiled loops go through the nodes one by one, in place of the levels."""
        return len(self.levels) >= _DEEP

    @cached_property
    def degree(self) -> int:
        """The highest degree of the outputs as polynomials in the variables, from 1 to 3."""
        degrees = np.zeros(1 + self.n + self.count, np.int8)
        degrees[1 : 1 + self.n - self.parameters], nodes = 1, degrees[1 + self.n :]
        for start, stop in self.levels:
            own = slice(self.indptr[2 * start], self.indptr[2 * stop])
            operands, operators = np.zeros(2 * (stop - start), np.int8), self.operators[start:stop]
            np.maximum.at(operands, self.rows[own] - 2 * start, degrees[self.columns[own]])
            a, b = operands[::2], operands[1::2]
            is_multiple = (operators == IDENTITY) | ((operators == QUOTIENT) & (b == 0))
            found = np.where(is_multiple | (operators == PRODUCT), a + b, _CURVED * (a + b > 0))
            nodes[start:stop] = np.where(operators == SQUARE, 2 * a, found)
            if nodes[start:stop].max() >= _CURVED:
                return _CURVED
        return int(nodes.max(initial=1))

    @cached_property
    def _has_loop(self) -> bool:
        return self.is_deep and bool(np.isin(self.operators, loops().OPERATORS).all())

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """The value of each form, and that of each node."""
        z, forms = np.empty(1 + self.n + self.count), np.zeros(len(self.indptr) - 1)
        z[0], z[1 : self.n + 1], nodes = 1.0, x, z[self.n + 1 :]
        terms, last = (self.columns, self.coefficients, z), 2 * self.count
        if self._has_loop:
            loops().values(self.operators, self.indptr, *terms, forms)
        for start, stop, groups in () if self._has_loop else self._steps:
            add_product(self.indptr[2 * start : 2 * stop + 1], *terms, forms[2 * start : 2 * stop])
            for i, j in groups:
                function, a = BY_PLACE[self.operators[i]].value, forms[2 * i : 2 * j : 2]
                if function.nin == 1:
                    function(a, out=nodes[i:j])
                else:
                    function(a, forms[2 * i + 1 : 2 * j : 2], out=nodes[i:j])
        add_product(self.indptr[last:], *terms, forms[last:])
        return forms, nodes

    def groups(self, partial: str, is_needed: Array) -> Iterator[tuple[Partial, Array]]:
        """For each operator that has this partial derivative: that, and its nodes that need it."""
        for place in np.flatnonzero(np.bincount(self.operators[is_needed])):
            if formula := getattr(BY_PLACE[place], partial):
                yield formula, np.flatnonzero(is_needed & (self.operators == place))

    def has_partial(self, partial: str) -> Array:
        """For each node, whether its operator's derivative of this name can differ from zero."""
        return np.array([getattr(one, partial) is not None for one in BY_PLACE])[self.operators]


def loops() -> Any:
    """Return the module of the compiled loops, which loads numba."""
    from . import compiled

    return compiled


def _depths(graph: Graph, outputs: Array) -> Array:
    """The longest path from the outputs to each node, which is zero if there is none."""
    forms, count = graph.forms, len(graph.operators)
    entries = np.flatnonzero(forms.indices > graph.n)
    rows = np.repeat(np.arange(forms.shape[0]), np.diff(forms.indptr))[entries]
    used, is_output = forms.indices[entries] - graph.n - 1, np.zeros(forms.shape[0], bool)
    is_output[2 * count + outputs] = True
    start = np.zeros(count, int)
    start[used[is_output[rows]]] = 1
    depths, inner = start.tolist(), rows < 2 * count
    for user, operand in zip((rows[inner] // 2)[::-1].tolist(), used[inner][::-1].tolist()):
        if (depth := depths[user]) >= depths[operand] and depth:
            depths[operand] = depth + 1
    if max(depths, default=0) > MAX_DEPTH:
        raise ValueError(f"an expression is nested past the limit of {MAX_DEPTH:,}")
    return np.array(depths, int)


def _offsets(lengths: Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.intp)


def _runs(values: Array) -> Iterator[tuple[int, int]]:
    """The start and the end of each run of equal values."""
    return pairwise([*run_starts(values).tolist(), len(values)])
