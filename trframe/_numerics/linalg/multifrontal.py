"""A rank-revealing multifrontal Householder QR of a sparse Aᵀ, with LAPACK on dense fronts.

The rows of A are eliminated in groups. A group's front gathers the variables, and the leftovers
of earlier fronts, that touch it first. A row whose remainder is negligible is dependent, and
gets no reflection (Heath, 1982).
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgeqp3, dgeqrf, dormqr, dtrtrs

from ...core import Array, Matrix
from .ordering import foreseen_tree
from .patterns import upper_triangle

_BLOCK = 64  # LAPACK's workspace for each column
_BLOCK_EXTRA = 65 * 64  # its workspace for a block reflector
_PADDING = 0.1  # the share of a front that merging may fill with zeros
RANK_TOLERANCE = 1e-12
"""A unit row this near to the span of the others is dependent: the rest is round-off."""
_SMALLEST_FRONT = 48  # below this, calling LAPACK costs more than its work


class _Reflections(NamedTuple):
    """Householder reflections of the entries `slots` of a long vector."""

    slots: Array
    vectors: Array
    tau: Array

    def apply(self, trans: str, C: Array) -> Array:
        return dormqr(
            "L",
            trans,
            self.vectors,
            self.tau,
            C,
            _BLOCK * C.shape[1] + _BLOCK_EXTRA * (C.shape[1] > 1),
        )[0]


class _Front(NamedTuple):
    """Its rows of R: a triangle for its own `rows` of A, and their coupling to `later` ones."""

    slots: Array
    rows: Array
    triangle: Array
    later: Array
    coupling: Array


class MultifrontalQR:
    """Aᵀ = Q₁R for the independent rows of A, whose lengths must be about one."""

    def __init__(self, A: Matrix) -> None:
        self.shape = A.shape
        self.reflections: list[_Reflections] = []
        self.fronts: list[_Front] = []
        groups = _elimination_groups(A)
        owner = np.empty(A.shape[0], int)
        for index, group in enumerate(groups):
            owner[group] = index
        At = sparse.csr_array(A.T)
        used = np.flatnonzero(np.diff(At.indptr))
        first = np.minimum.reduceat(owner[At.indices], At.indptr[used]) if len(used) else used
        order = np.argsort(first, kind="stable")
        variables, cuts = used[order], np.searchsorted(first[order], np.arange(len(groups) + 1))
        At, position = At[variables], np.empty(A.shape[0], int)
        leftovers: dict[int, list[tuple[Array, Array, Array]]] = defaultdict(list)
        for index, group in enumerate(groups):
            (lo, hi), parts = cuts[index : index + 2], leftovers.pop(index, [])
            entries = slice(At.indptr[lo], At.indptr[hi])
            touched = np.unique(np.concatenate([At.indices[entries], *(p[1] for p in parts)]))
            later = touched[owner[touched] != index]
            position[group] = np.arange(len(group))
            position[later] = len(group) + np.arange(len(later))
            slots = np.concatenate([variables[lo:hi], *(p[0] for p in parts)])
            F = np.zeros((len(slots), len(group) + len(later)), order="F")
            rows = np.repeat(np.arange(hi - lo), np.diff(At.indptr[lo : hi + 1]))
            F[rows, position[At.indices[entries]]] = At.data[entries]
            top = hi - lo
            for _, columns, values in parts:
                F[top : top + len(values), position[columns]] = values
                top += len(values)
            if len(slots):
                slots, rest = self._eliminate(F, slots, group, later)
                if rest.size:
                    leftovers[int(owner[later].min())].append((slots, later, rest))
        self.range_slots = np.concatenate([np.empty(0, int), *(f.slots for f in self.fronts)])

    def _eliminate(self, F: Array, slots: Array, group: Array, later: Array) -> tuple[Array, Array]:
        own = len(group)
        qr, pivots, tau, _, _ = dgeqp3(F[:, :own], lwork=(_BLOCK + 2) * own + _BLOCK)
        rank = int(np.logical_and.accumulate(np.abs(qr.diagonal()) > RANK_TOLERANCE).sum())
        rest = F[:, own:]
        if rank:
            reflections = _Reflections(slots, qr[:, :rank], tau[:rank])
            self.reflections.append(reflections)
            rest = reflections.apply("T", rest) if len(later) else rest
            triangle, rows = np.asfortranarray(qr[:rank, :rank]), group[pivots[:rank] - 1]
            self.fronts.append(_Front(slots[:rank], rows, triangle, later, rest[:rank].copy()))
        slots, rest = slots[rank:], rest[rank:]
        if len(slots) > len(later) > 0:  # pass on a triangle, not a tall block
            qr, tau, _, _ = dgeqrf(rest, lwork=_BLOCK * len(later))
            self.reflections.append(_Reflections(slots, qr, tau))
            return slots[: len(later)], np.triu(qr[: len(later)])
        return slots, rest

    def _rotate(self, v: Array, trans: str) -> Array:
        for part in self.reflections if trans == "T" else reversed(self.reflections):
            v[part.slots] = part.apply(trans, v[part.slots, None])[:, 0]
        return v

    def remove(self, v: Array) -> Array:
        """v − Q₁Q₁ᵀv."""
        w = self._rotate(v.copy(), "T")
        w[self.range_slots] = 0.0
        return self._rotate(w, "N")

    def lift(self, r: Array) -> Array:
        """The shortest x that satisfies the independent rows of Ax = r."""
        w, r = np.zeros(self.shape[1]), r.copy()
        for front in self.fronts:
            w[front.slots] = z = dtrtrs(front.triangle, r[front.rows], trans=1)[0]
            r[front.later] -= z @ front.coupling
        return self._rotate(w, "N")

    def coefficients(self, v: Array) -> Array:
        """A y that minimises ‖v − Aᵀy‖."""
        w, y = self._rotate(v.copy(), "T"), np.zeros(self.shape[0])
        for front in reversed(self.fronts):
            y[front.rows] = dtrtrs(
                front.triangle, w[front.slots] - front.coupling @ y[front.later]
            )[0]
        return y


def _elimination_groups(A: Matrix) -> list[Array]:
    """Groups of rows in a fill-reducing order, read off the elimination tree of AAᵀ."""
    m, pattern = A.shape[0], abs(A)
    order, parents, counts = foreseen_tree(upper_triangle(pattern @ pattern.T))
    sizes = [*counts.tolist(), -m]
    groups: list[list[int]] = []
    chains: dict[int, list[int]] = defaultdict(list)  # children with their parent's pattern
    bags: dict[int, list[int]] = defaultdict(list)  # small subtrees, gathered under one parent
    for node, parent in enumerate(parents.tolist()):
        group = chains.pop(node, [])
        group += [*bags.pop(node, []), node]
        similar = len(group) * (sizes[parent] + 1 - sizes[node]) <= _PADDING * sizes[node] ** 2
        if parent < m and similar and parent not in chains:
            chains[parent] = group
        elif len(group) >= _SMALLEST_FRONT:
            groups.append(group)
        else:
            bags[parent] += group
            if len(bags[parent]) >= _SMALLEST_FRONT:
                groups.append(bags.pop(parent))
    return [order[group] for group in (*groups, *bags.values())]
