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

_SECOND = {"aa": (0, 0), "ab": (0, 1), "bb": (1, 1)}
_MOST_PRODUCTS = 2e6  # of two gradients' entries that are listed, at about 50 bytes each
_DENSE = 0.05  # the share of nonzeros from which BLAS multiplies gradients faster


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
        count = gradients.lengths[self._p] @ gradients.lengths[self._q].astype(float)
        self._sum = self._listed() if count <= _MOST_PRODUCTS else self._multiplied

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
        for start, stop in reversed(self.schedule.levels):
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
        gradients, n, p, q = self.gradients, self.schedule.n, self._p, self._q
        terms = np.repeat(np.arange(len(p)), gradients.lengths[p])
        left = ranges(gradients.starts[p], gradients.lengths[p])
        is_square = (p == q)[terms]  # then one triangle is enough
        firsts = np.where(is_square, left, gradients.starts[q][terms])
        counts = (gradients.starts + gradients.lengths)[q][terms] - firsts
        right, left, terms = ranges(firsts, counts), left.repeat(counts), terms.repeat(counts)
        i, j = gradients.columns[left], gradients.columns[right]
        twice = 1.0 + ((i == j) & (left != right))  # ∇a∇bᵀ and ∇b∇aᵀ share the diagonal
        keys, slots = np.unique(np.minimum(i, j) * n + np.maximum(i, j), return_inverse=True)
        i, j = np.divmod(keys, n)
        mirrored = np.append(np.arange(len(keys)), np.flatnonzero(i != j))
        i, j = np.append(i, j[i != j]), np.append(j, i[i != j])
        order = np.argsort(i * n + j)
        indptr = np.searchsorted(i[order], np.arange(n + 1)).astype(np.int32)
        pattern = sparse.csr_array((np.zeros(len(j)), j[order].astype(np.int32), indptr), (n, n))
        mirrored = mirrored[order]

        def summed(weights: Array, entries: Array) -> Matrix:
            products = weights[terms] * twice * entries[left] * entries[right]
            return with_values(pattern, np.bincount(slots, products)[mirrored].astype(float))

        return summed

    def _multiplied(self, weights: Array, entries: Array) -> Matrix:
        """PᵀWQ + QᵀWP by matrix products, where long gradients would make the list too long."""
        gradients, n = self.gradients, self.schedule.n
        pattern = gradients.columns[n:], np.append(gradients.starts, len(entries)) - n
        G = sparse.csr_array((entries[n:], *pattern), (len(gradients.starts), n))
        weights = weights * np.where(self._p == self._q, 0.5, 1.0)
        P, Q = G[self._p], G[self._q]
        Q.data *= np.repeat(weights, np.diff(Q.indptr))
        if min(P.nnz, Q.nnz) > _DENSE * len(weights) * n:
            P, Q = P.toarray(), Q.toarray()
        half = P.T @ Q
        return sparse.csr_array(half + half.T)
