"""How the entries of a Jacobian are held while differences estimate them."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np
from scipy import sparse

from ...core import Array, Matrix


class Layout(ABC):
    """Columns of one group share no row, so one call of the function serves them all."""

    groups: Array

    def points(self, x: Array, places: Array, chosen: Array | None = None) -> Iterator[Array]:
        """For each row of `places` and each group, x with the group's chosen columns moved there.

        Here each column is a group. A group with no chosen column is left out.
        """
        columns = range(len(x)) if chosen is None else chosen.nonzero()[0].tolist()
        for place in places.tolist():
            for column in columns:
                point = x.copy()
                point[column] = place[column]
                yield point

    @abstractmethod
    def by_column(self, v: Array) -> Array:
        """What broadcasts against the entries, from numbers for each column in the last axis."""

    def by_row(self, v: Array) -> Array:
        return v

    @abstractmethod
    def entries(self, samples: Array) -> Array:
        """From an array whose last two axes are the groups and the rows."""

    @abstractmethod
    def largest(self, entries: Array) -> Array:
        """In each column, of numbers that are not negative. NaN counts as larger than any."""

    @abstractmethod
    def row_sums(self, entries: Array) -> Array: ...

    @abstractmethod
    def matrix(self, entries: Array) -> Matrix: ...


def layout_for(m: int, n: int, sparsity: Matrix | None) -> Layout:
    if sparsity is None:
        return OneRow(n) if m == 1 else _Dense(n)
    if sparsity.shape != (m, n):
        raise ValueError(f"finite_diff_jac_sparsity has the shape {sparsity.shape}, not {(m, n)}.")
    return _Sparse(sparsity)


class OneRow(Layout):
    """The entries are a vector, as a gradient is."""

    def __init__(self, n: int) -> None:
        self.groups = np.arange(n)

    def by_column(self, v: Array) -> Array:
        return v

    def entries(self, samples: Array) -> Array:
        return samples[..., 0]

    def largest(self, entries: Array) -> Array:
        return entries

    def row_sums(self, entries: Array) -> Array:
        return np.add.reduce(entries)

    def matrix(self, entries: Array) -> Matrix:
        return entries[None]


class _Dense(Layout):
    """The entries are the transpose, which is the order in which the samples come."""

    def __init__(self, n: int) -> None:
        self.groups = np.arange(n)

    def by_column(self, v: Array) -> Array:
        return v[..., None]

    def entries(self, samples: Array) -> Array:
        return samples

    def largest(self, entries: Array) -> Array:
        return np.maximum.reduce(entries, axis=1, initial=0.0)

    def row_sums(self, entries: Array) -> Array:
        return np.add.reduce(entries)

    def matrix(self, entries: Array) -> Matrix:
        return entries.T


class _Sparse(Layout):
    """The entries are a vector, column after column."""

    def __init__(self, sparsity: Matrix) -> None:
        self.sparsity, (m, _) = sparsity, sparsity.shape
        numbers = np.arange(sparsity.nnz), sparsity.indices, sparsity.indptr
        columns = sparse.csr_array(numbers, sparsity.shape).tocsc()
        self.groups, self.counts = _colours(columns), np.diff(columns.indptr)
        self.rows, self.starts = columns.indices.astype(np.intp), columns.indptr[:-1]
        self._sampled = self.by_column(self.groups) * m + self.rows
        self._row_major = np.empty(sparsity.nnz, np.intp)
        self._row_major[columns.data] = np.arange(sparsity.nnz)

    def points(self, x: Array, places: Array, chosen: Array | None = None) -> Iterator[Array]:
        membership = self.groups if chosen is None else np.where(chosen, self.groups, -1)
        groups = np.bincount(self.groups, chosen).nonzero()[0].tolist()
        return (np.where(membership == group, place, x) for place in places for group in groups)

    def by_column(self, v: Array) -> Array:
        return np.repeat(v, self.counts, axis=-1)

    def by_row(self, v: Array) -> Array:
        return v.take(self.rows)

    def entries(self, samples: Array) -> Array:
        return samples.reshape(*samples.shape[:-2], -1).take(self._sampled, axis=-1)

    def largest(self, entries: Array) -> Array:
        found, is_filled = np.zeros(len(self.counts)), self.counts > 0
        found[is_filled] = np.maximum.reduceat(entries, self.starts[is_filled]).clip(0.0)
        return found

    def row_sums(self, entries: Array) -> Array:
        return np.bincount(self.rows, entries, self.sparsity.shape[0])

    def matrix(self, entries: Array) -> Matrix:
        places = self.sparsity.indices.copy(), self.sparsity.indptr.copy()
        return sparse.csr_array((entries.take(self._row_major), *places), self.sparsity.shape)


def _colours(A: Matrix) -> Array:
    """The greedy grouping of Curtis, Powell and Reid (1974). A row keeps its groups as bits.

    Neighbouring columns often have the same rows, which are then visited once for them all.
    """
    taken, colours = [0] * A.shape[0], []
    columns = (A.indices[start:end].tobytes() for start, end in pairwise(A.indptr.tolist()))
    for key, alike in groupby(columns):
        rows, used, new = np.frombuffer(key, A.indices.dtype).tolist(), 0, 0
        for row in rows:
            used |= taken[row]
        for _ in alike:
            free = ~(used | new) & ((used | new) + 1)
            new |= free if rows else 0
            colours.append(free.bit_length() - 1)
        for row in rows:
            taken[row] |= new
    return np.array(colours)
