"""Σ yᵢ∇²cᵢ as the sum over nodes of λ·φ_pq·∇p∇qᵀ, where p and q run through a node's operands.

λ is the derivative of yᵀc for the node, and comes from one sweep down the graph.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ..._numerics.linalg.matrices import add_product
from ..._numerics.linalg.patterns import ranges
from ...core import Array, Matrix
from ...core._ownership import with_values
from .gradients import Gradients
from .schedule import loops

_SECOND = {"aa": (0, 0), "ab": (0, 1), "bb": (1, 1)}
_MOST_PRODUCTS = 2e6  # of two gradients' entries that are listed, at about 50 bytes each
_DENSE = 0.15  # the share of nonzeros from which BLAS multiplies gradients faster


class Hessian:
    def __init__(self, gradients: Gradients) -> None:
        self.gradients, self.schedule = gradients, (schedule := gradients.schedule)
        varies = gradients.lengths[: 2 * schedule.count].reshape(-1, 2) > 0
        self._groups, pairs = [], [np.empty((2, 0), int)]
        for name, (p, q) in _SECOND.items():
            for formula, nodes in schedule.groups(name, varies[:, p] & varies[:, q]):
                self._groups.append((formula, nodes))
                pairs.append(2 * nodes + [[p], [q]])
        self._p, self._q = np.concatenate(pairs, axis=1)
        """The two operands of each term."""
        self._n = gradients.pattern.shape[1]
        count = gradients.lengths[self._p] @ gradients.lengths[self._q].astype(float)
        if count <= _MOST_PRODUCTS:
            self._sum = self._listed()
        elif count > len(self._p) * (_DENSE * self._n) ** 2:
            self._sum = self._dense
        else:
            self._sum = self._by_rows()

        uses = np.flatnonzero(schedule.columns > schedule.n)
        nodes = schedule.columns[uses] - schedule.n - 1
        uses = uses[order := np.argsort(nodes, kind="stable")]
        self._starts = np.searchsorted(nodes[order], np.arange(schedule.count + 1))
        self._uses = schedule.rows[uses], schedule.coefficients[uses]
        """By nodes: the forms that each occurs in, and its coefficient there."""

    def evaluate(
        self, y: Array, forms: Array, nodes: Array, entries: Array, partials: Array
    ) -> Matrix:
        """In CSR. The last four are the values and the gradients at the point."""
        adjoints, of_forms = np.zeros(len(nodes)), np.concatenate([partials, y])
        of_operands = of_forms[: len(partials)].reshape(-1, 2)
        if is_deep := self.schedule.is_deep:
            has_branches = self.schedule.has_branches
            loops().adjoints(self._starts, *self._uses, has_branches, of_forms, adjoints)
        for start, stop in () if is_deep else reversed(self.schedule.levels):
            add_product(self._starts[start : stop + 1], *self._uses, of_forms, adjoints[start:stop])
            of_operands[start:stop] *= adjoints[start:stop, None]
            if self.schedule.has_branches:
                of_operands[start:stop][adjoints[start:stop] == 0] = 0.0
        a, b = forms[::2], forms[1::2]
        weights = [adjoints[at] * formula(a[at], b[at], nodes[at]) for formula, at in self._groups]
        if self.schedule.has_branches:
            for own, (_, at) in zip(weights, self._groups):
                own[adjoints[at] == 0] = 0.0
            is_idle = np.append(np.repeat(adjoints == 0, 2), np.zeros(len(y), bool))
            entries = entries.copy()
            entries[self.schedule.n :][np.repeat(is_idle, self.gradients.lengths)] = 0.0
        return self._sum(np.concatenate([y[:0], *weights]), entries)

    def _listed(self) -> Callable[[Array, Array], Matrix]:
        """Lists each product of two entries once, so that the pattern is fixed."""
        gradients, n, p, q = self.gradients, self._n, self._p, self._q
        terms = np.repeat(np.arange(len(p)), gradients.lengths[p])
        left = ranges(gradients.starts[p], gradients.lengths[p])
        is_square = (p == q)[terms]  # then one triangle is enough
        firsts = np.where(is_square, left, gradients.starts[q][terms])
        counts = (gradients.starts + gradients.lengths)[q][terms] - firsts
        right, left, terms = ranges(firsts, counts), left.repeat(counts), terms.repeat(counts)
        i, j = gradients.columns[left], gradients.columns[right]
        twice = 1.0 + ((i == j) & (left != right))  # ∇a∇bᵀ and ∇b∇aᵀ share the diagonal
        keys, slots = np.unique(np.maximum(i, j) * n + np.minimum(i, j), return_inverse=True)
        symmetric = _mirror(np.searchsorted(keys, np.arange(n + 1) * n), keys % n)

        def summed(weights: Array, entries: Array) -> Matrix:
            products = weights[terms] * twice * entries[left] * entries[right]
            return symmetric(np.bincount(slots, products).astype(float, copy=False))

        return summed

    def _by_rows(self) -> Callable[[Array, Array], Matrix]:
        """PᵀWQ + QᵀWP by a compiled loop, where a list of the products would be too long."""
        gradients, is_mixed = self.gradients, self._p != self._q
        terms = np.append(np.arange(len(is_mixed)), np.flatnonzero(is_mixed))
        p, q = np.append(self._p, self._q[is_mixed]), np.append(self._q, self._p[is_mixed])
        places = self._matrix(np.arange(len(gradients.columns)))[p].T.tocsr()
        G = self._matrix(np.ones(len(gradients.columns), bool))
        lower = sparse.tril(places.astype(bool) @ G[q], format="csr").sorted_indices()
        symmetric, starts = _mirror(lower.indptr, lower.indices), gradients.starts[q]
        structure = lower.indptr, lower.indices, places.indptr, places.indices, places.data
        indices = [v.astype(np.intp) for v in (*structure, starts, starts + gradients.lengths[q])]

        def summed(weights: Array, entries: Array) -> Matrix:
            values, work = np.empty(lower.nnz), np.zeros(self._n)
            loops().hessian(*indices, gradients.columns, entries, weights[terms], work, values)
            return symmetric(values)

        return summed

    def _dense(self, weights: Array, entries: Array) -> Matrix:
        """The same sum by BLAS, where the gradients are nearly full."""
        G, weights = self._matrix(entries), weights * np.where(self._p == self._q, 0.5, 1.0)
        half = G[self._p].toarray().T @ (G[self._q].toarray() * weights[:, None])
        return sparse.csr_array(half + half.T)

    def _matrix(self, entries: Array) -> Matrix:
        """The matrix whose rows are the forms' gradients."""
        gradients, first = self.gradients, self.schedule.n
        pattern = gradients.columns[first:], np.append(gradients.starts, len(entries)) - first
        return sparse.csr_array((entries[first:], *pattern), (len(gradients.starts), self._n))


def _mirror(indptr: Array, indices: Array) -> Callable[[Array], Matrix]:
    """Return the map from the values of this lower triangle, in CSR, to the symmetric matrix."""
    n = len(indptr) - 1
    structure = indices.astype(np.int32), indptr.astype(np.int32)
    lower = sparse.csr_array((np.arange(1, len(indices) + 1), *structure), (n, n))
    pattern = lower.maximum(lower.T)
    places = pattern.data - 1
    return lambda values: with_values(pattern, values[places])
