"""Repeated solves with [[H, Jᵀ], [J, 0]] plus a diagonal, as all of its values change."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dspmv

from ...core import Array, Factorization, LinearSolver, Matrix
from ...core._workspace import analysed
from .matrices import symmetric_multiplier
from .ordering import partners_of_rows
from .patterns import full_pattern, is_dense, packed
from .systems import has_inertia, is_iterative
from .vectors import dot

_MAX_REFINEMENTS = 12
_MARGIN = 10  # on the tolerance of an iterative solver, which has a norm of its own
_SLOW = 0.5  # a refinement that leaves more of the residual shows a singular system


def pattern_of(A: Matrix) -> tuple[bytes, bytes]:
    """Return the pattern of a CSR matrix, in the form that is compared fastest."""
    return A.indptr.tobytes(), A.indices.tobytes()


class _Placed(NamedTuple):
    """Where the entries of one CSR matrix go in the upper triangle."""

    pattern: tuple[bytes, bytes]
    taken: Array
    """Which of its entries are used."""
    keys: Array
    """Their places in the dense matrix, by columns."""
    weights: Array


class KktSystem:
    """The matrix is scaled by `rows` of J, and has empty rows for the variables not `free`.

    The pattern is the union of all that were seen, and is analysed again only when that grows.
    """

    factors: Factorization
    has_changed = False
    """Whether a matrix has had another pattern than at first."""
    _is_pivoting = False
    pairing: tuple[Array, Array] | None = None
    """If rows are to be paired with variables: the equalities, and the variables with bounds."""
    _partners: Array | None = None

    def __init__(self, solver: LinearSolver, free: Array, rows: Array) -> None:
        self.solver, self.free, self.rows = solver, free, rows
        self.n, self.size = len(free), len(free) + len(rows)
        self._keys: Array | None = np.arange(self.size) * (self.size + 1)
        """The flat positions of the pattern's entries, ascending. None once it is full."""
        self._placed: dict[int, _Placed] = {}
        self._slots: dict[int, Array] = {}
        self._low_rank: tuple[Array, Array] | None = None

    @property
    def is_full(self) -> bool:
        return self._keys is None

    def assemble(
        self,
        J: Matrix,
        terms: list[Matrix],
        weight: float,
        low_rank: tuple[Array, Array] | None = None,
    ) -> None:
        """H = weight·(Σ terms + WᵀCW), where `low_rank` is (W, C)."""
        full, matrices = list[Array](), [J]
        for H in terms:
            is_full = isinstance(H, np.ndarray) and is_dense(self.size, int(np.count_nonzero(H)))
            (full if is_full else matrices).append(H)
        matrices = [
            A if getattr(A, "format", "") == "csr" else sparse.csr_array(A) for A in matrices
        ]
        self._fit([i for i, A in enumerate(matrices) if self._place(i, A)], bool(full), matrices[0])
        values = self.values
        values[:] = 0.0
        for i, A in enumerate(matrices):
            placed = self._placed[i]
            entries = A.data.take(placed.taken) * (weight if i else placed.weights)
            np.add.at(values, self._slots[i], entries)
        for H in full:
            H = H if self.free.all() else H * self.free * self.free[:, None]
            values[: self.n * (self.n + 1) // 2] += weight * packed(H.T)
        self.diagonal, values[self._diagonal] = values[self._diagonal], 0.0
        self._low_rank = low_rank and (low_rank[0] * self.free, weight * low_rank[1])

    def _place(self, i: int, A: Matrix) -> bool:
        """Whether matrix i has another pattern than the last time. The first is J."""
        old, pattern = self._placed.get(i), pattern_of(A)
        if old and old.pattern == pattern:
            return False
        self.has_changed |= hasattr(self, "factors")
        major = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        used = self.free[A.indices]
        taken = np.flatnonzero(used & (A.indices <= major) & self.free[major] if i else used)
        major = major[taken]
        keys = (major + (0 if i else self.n)) * self.size + A.indices[taken]
        weights = np.empty(0) if i else self.rows[major]
        self._placed[i] = _Placed(pattern, taken, keys, weights)
        return True

    def _fit(self, changed: list[int], full: bool, J: Matrix) -> None:
        """Grow the pattern to hold the changed matrices, and find their places in it."""
        known = hasattr(self, "factors")
        if self._keys is not None and (changed or full):
            keys = np.concatenate([self._keys, *(self._placed[i].keys for i in changed)])
            keys.sort(kind="stable")  # a merge of a few ascending runs
            keys = keys[np.append(True, keys[1:] != keys[:-1])]
            if full or is_dense(self.size, 2 * len(keys)):
                self._keys, known = None, False
            elif len(keys) > len(self._keys):
                self._keys, known = keys, False
        if not known:
            self._partners = self.pairing and self._paired(J, *self.pairing)
            self._analyse()
        for i in changed if known else self._placed:
            keys = self._placed[i].keys
            if self._keys is None:
                column, row = np.divmod(keys, self.size)
                self._slots[i] = column * (column + 1) // 2 + row
            else:
                self._slots[i] = np.searchsorted(self._keys, keys)

    def _paired(self, J: Matrix, is_equality: Array, is_bounded: Array) -> Array:
        """A variable without curvature would have as tiny a pivot as the row, so it leads none."""
        is_curved = is_bounded.copy()
        for keys in (placed.keys for i, placed in self._placed.items() if i):
            is_curved[keys[keys % (self.size + 1) == 0] // (self.size + 1)] = True
        return partners_of_rows(J, is_equality, is_curved & self.free)

    def _analyse(self) -> None:
        size = self.size
        if self._keys is None:
            pattern = full_pattern(size)
            self.values = np.zeros(pattern.nnz)
            self._triangles = lambda values, u: dspmv(size, 1.0, values, u)
        else:
            starts = np.searchsorted(self._keys, np.arange(size + 1) * size)
            structure = (self._keys % size).astype(np.int32), starts.astype(np.int32)
            pattern = sparse.csc_array((np.zeros(len(self._keys)), *structure), (size, size))
            self.values = pattern.data
            self._triangles = symmetric_multiplier(pattern)
        self._diagonal = pattern.indptr[1:] - 1
        self._pattern = pattern
        self.use_solver(self.solver, self._is_pivoting)

    def use_solver(self, solver: LinearSolver, is_pivoting: bool = False) -> None:
        self.solver, self._choices = (
            solver,
            {False: analysed(solver, self._pattern, self._partners)},
        )
        self.choose_pivoting(is_pivoting)

    def choose_pivoting(self, is_wanted: bool) -> bool:
        """Whether pivoting is wanted from now on, and the solver can do it."""
        usual = self._choices[False]
        if is_wanted and True not in self._choices:
            other = not usual._is_pivoted and self.solver._analyse_with_pivoting(self._pattern)
            self._choices[True] = other or usual
        self._is_pivoting, self.factors = is_wanted, self._choices[is_wanted]
        return is_wanted and self.factors._is_pivoted

    def factor(self, added: Array, regular: Array | float, unit: Array | None = None) -> None:
        """For the matrix with the diagonal `added`. The `regular` one is refined away again.

        Refinement weighs the entries of a residual by `unit`.
        """
        self._whole, self._regular = self.diagonal + added, regular
        self.values[self._diagonal] = self._whole + regular
        try:
            self._factorize()
        finally:
            self.values[self._diagonal] = 0.0
        # In these units, a huge diagonal entry does not hide the residuals of other rows.
        self._unit = 1 / np.sqrt(np.maximum(np.abs(self._whole), 1.0)) if unit is None else unit
        if self._low_rank:  # Woodbury's formula
            W, C = self._low_rank
            padded = np.pad(W, ((0, 0), (0, len(self.rows))))
            self._solved = solved = np.array([self._plain_solve(u) for u in padded])
            self._weights = np.linalg.solve(np.eye(len(W)) + C @ (solved[:, : self.n] @ W.T), C)

    def positive_eigenvalues(self) -> int | None:
        """Their number, without the part of low rank. None if the solver cannot tell."""
        return self.factors.inertia().positive if has_inertia(self.solver, self.factors) else None

    def _factorize(self) -> None:
        self.factors.factorize(self.values)

    def _plain_solve(self, rhs: Array, tolerance: float | None = None) -> Array:
        if tolerance is not None and is_iterative(self.factors):
            return self.factors._solve_to(rhs, tolerance)
        return self.factors.solve(rhs)

    def times(self, u: Array, diagonal: Array | None = None) -> Array:
        """The product with the matrix of the last `factor`, or with that of another diagonal."""
        product = self._triangles(self.values, u)
        product += (self._whole if diagonal is None else diagonal) * u
        if self._low_rank:
            W, C = self._low_rank
            product[: self.n] += (C @ (W @ u[: self.n])) @ W
        return product

    def absolute_times(self, u: Array) -> Array:
        """The product with the sizes of the assembled entries, without the part of low rank."""
        return self._triangles(np.abs(self.values), u) + np.abs(self.diagonal) * u

    def rough_solve(self, rhs: Array, tolerance: float | None = None) -> Array:
        u = self._plain_solve(rhs, tolerance)
        if self._low_rank:
            u -= (self._weights @ (self._low_rank[0] @ u[: self.n])) @ self._solved
        return u

    def is_overregularised(self, rhs: Array) -> bool:
        """Whether the regularisation spoils a solve more than the factors' round-off does."""
        u = self.rough_solve(rhs, 0.0)
        perturbation = self._unit * self._regular * u
        roundoff = self._unit * (rhs - self.times(u)) - perturbation
        return dot(perturbation, perturbation) > dot(roundoff, roundoff)

    def solve(self, rhs: Array, tolerance: float) -> tuple[Array, float]:
        """The solution and its relative residual, refined by conjugate residuals.

        Unlike plain refinement, they converge where the regularisation outweighs a few of the
        matrix's eigenvalues (Eisenstat, Elman and Schultz, 1983).
        """
        unit, u = self._unit, self.rough_solve(rhs, tolerance)
        size, residual = dot(scaled := unit * rhs, scaled) or 1.0, unit * (rhs - self.times(u))
        error, earlier = dot(residual, residual), list[tuple[Array, Array, float]]()
        while error > tolerance**2 * size and len(earlier) < _MAX_REFINEMENTS:
            move = self.rough_solve(residual / unit, tolerance * (size / error) ** 0.5 / _MARGIN)
            image = unit * self.times(move)
            for old_move, old_image, squared in earlier:
                overlap = dot(image, old_image) / squared
                move -= overlap * old_move
                image -= overlap * old_image
            if not 0 < (squared := dot(image, image)) < np.inf:
                break
            length = dot(residual, image) / squared
            after = residual - length * image
            if not (left := dot(after, after)) < _SLOW * error:
                break
            u += length * move
            residual, error = after, left
            earlier.append((move, image, squared))
        return u, (error / size) ** 0.5
