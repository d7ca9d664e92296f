"""Approximate inverses of [[M, Aᵀ], [A, −diag(C)]], made of V-cycles. They are not symmetric."""

from collections import defaultdict
from collections.abc import Callable

import numpy as np
from scipy import sparse

from ...core import Array, Matrix
from .cycles import SHIFT, Cycle
from .matrices import balanced_inverse, multiplier, reciprocal, scaled, squared

Inverse = Callable[[Array, Array], tuple[Array, Array]]

_SOFT = 1e-5  # C beside the row's pivot, from which the row is an inequality
_STIFFEST = 0.1  # the least such ratio to condense it with: a cycle cannot smooth stiffer rows
_LONG = 10  # a long row's entries over √n
_FEW = 30  # the most such rows to solve for one by one
_STRONG = 1e-3  # beside the diagonal, weaker entries have too much round-off to compare
_SYMMETRIC = 1e-8  # the asymmetry that the round-off of an assembly may leave


class BlockCycles:
    """Takes off long rows, then inequalities, and treats the equalities by their structure."""

    def __init__(self) -> None:
        self.cycles: dict[str, Cycle] = defaultdict(Cycle)
        self._is_soft = np.empty(0, bool)
        self._symmetrising: Array | None = None

    def inverse(self, M: Matrix, A: Matrix, C: Array) -> Inverse:
        is_long = np.diff(A.indptr) > _LONG * A.shape[1] ** 0.5
        if not 0 < is_long.sum() <= _FEW:
            return self._condensed(M, A, C)
        inner, rows = self._condensed(M, A[~is_long], C[~is_long]), A[is_long].toarray()
        zero = np.zeros(len(C) - len(rows))
        X, Y = map(np.array, zip(*(inner(row, zero) for row in rows)))
        schur = balanced_inverse(rows @ X.T + np.diag(C[is_long]), np.linalg.pinv)

        def apply(f: Array, g: Array) -> tuple[Array, Array]:
            (x, rest), y = inner(f, g[~is_long]), np.empty(len(g))
            y[is_long] = own = schur @ (rows @ x - g[is_long])
            y[~is_long] = rest - own @ Y
            return x - own @ X, y

        return apply

    def _condensed(self, M: Matrix, A: Matrix, C: Array) -> Inverse:
        pivots = squared(A) @ (1 / M.diagonal())
        if len(self._is_soft) != len(C):  # later, an active inequality looks like an equality
            self._is_soft = (_SOFT * pivots < C) | (pivots == 0)
        if not (soft := self._is_soft).any():
            return self._equalities(M, A, C)
        B, weights = A[soft], reciprocal(np.maximum(C, _STIFFEST * pivots)[soft])
        inner = self._equalities(M + (B.T @ scaled(B, weights)).tocsr(), A[~soft], C[~soft])

        def apply(f: Array, g: Array) -> tuple[Array, Array]:
            y = np.empty(len(g))
            x, y[~soft] = inner(f + (weights * g[soft]) @ B, g[~soft])
            y[soft] = weights * (B @ x - g[soft])
            return x, y

        return apply

    def _equalities(self, M: Matrix, A: Matrix, C: Array) -> Inverse:
        m, n = A.shape
        for states, controls in ((slice(m), slice(m, n)), (slice(n - m, n), slice(n - m))):
            if 0 < m < n and self._is_elliptic(A[:, states]):
                return self._of_control(M, A, C, states, controls)
        first = self.cycles["first"].update(M)
        if not m:
            return lambda f, g: (first(f), g)
        S = scaled(A, np.ones(m), 1 / M.diagonal()) @ A.T
        added = C + SHIFT * np.where(S.diagonal() > 0, S.diagonal(), 1.0)
        schur = self.cycles["schur"].update(S + sparse.diags_array(added))
        times, transposed = multiplier(A), multiplier(A.T)

        def apply(f: Array, g: Array) -> tuple[Array, Array]:
            y = schur(times(first(f)) - g)
            return first(f - transposed(y)), y

        return apply

    def _of_control(
        self, M: Matrix, A: Matrix, C: Array, states: slice, controls: slice
    ) -> Inverse:
        """For A = [L, B] with L elliptic: two cycles for L + √(C̃M₁), where C̃ ≈ BM₂⁻¹Bᵀ + C.

        Unlike a preconditioner for the Schur complement, it does not square the cycles' error.
        """
        rows = self._symmetrising
        assert rows is not None
        L, B = A[:, states], scaled(A[:, controls], rows)
        M1, M2 = M[states, states], M[controls, controls]
        weights = np.sqrt((squared(B) @ (1 / M2.diagonal()) + rows**2 * C) / M1.diagonal())
        H = scaled(L, rows) + scaled(M1, weights**0.5, weights**0.5)
        elliptic, local = self.cycles["states"].update(H), self.cycles["controls"].update(M2)
        mass, times, transposed = map(multiplier, (M1, B, B.T))

        def apply(f: Array, g: Array) -> tuple[Array, Array]:
            x = np.empty(len(f))
            h = elliptic(rows * g - times(local(f[controls])) + weights * f[states])
            y = elliptic(f[states] - mass(h))
            x[states], x[controls] = h + weights * y, local(f[controls] - transposed(y))
            return x, rows * y

        return apply

    def _is_elliptic(self, L: Matrix) -> bool:
        """Whether row factors, which are kept, make it symmetric with a positive diagonal."""
        if not L.diagonal().all():
            return False
        if _symmetrises(self._symmetrising, L):
            return True
        self._symmetrising = _along_a_tree(L)
        return _symmetrises(self._symmetrising, L)


def _symmetrises(rows: Array | None, L: Matrix) -> bool:
    if rows is None or len(rows) != L.shape[0] or not (rows * L.diagonal() > 0).all():
        return False
    S = scaled(L, rows)
    return bool(abs(S - S.T).max() <= _SYMMETRIC * abs(S).max() < np.inf)


def _along_a_tree(L: Matrix) -> Array | None:
    """The row factors that make a spanning tree of L's strong entries symmetric."""
    from scipy.sparse.csgraph import breadth_first_order

    strong = sparse.csr_array(abs(scaled(L, 1 / L.diagonal())) > _STRONG)
    order, parent = breadth_first_order(strong, 0, directed=True)
    if len(order) < L.shape[0] or len(order) == 1:
        return None
    children = order[1:]
    with np.errstate(divide="ignore"):
        ratios = L[parent[children], children] / L[children, parent[children]]
    rows = [float(np.sign(L[0, 0]))] * L.shape[0]
    for child, source, ratio in zip(children.tolist(), parent[children].tolist(), ratios.tolist()):
        rows[child] = rows[source] * ratio
    return np.array(rows)
