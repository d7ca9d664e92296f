"""Krylov solves that algebraic multigrid preconditions."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, minres

from ..core import Breakdown, Factorization
from ..core._interrupts import check_time
from ..core._types import Array, LinearMap, Matrix
from .matrices import multiplier, reciprocal, row_norms, scaled
from .patterns import whole

_SHIFT = 1e-10  # relative to the diagonal: it keeps the cycle for a singular matrix definite
_INNER = 100  # how much less accurate the solves inside a preconditioner may be
_COARSEST = 300  # unknowns, which are solved for directly
_STRONG = 1e-3  # beside the diagonal, weaker entries have too much round-off to compare
_SYMMETRIC = 1e-8  # the asymmetry that the round-off of an assembly may leave


class Multigrid(Factorization):
    """CG for a positive diagonal, and MINRES for a saddle point matrix."""

    def __init__(self, pattern: Matrix, tolerance: float, max_iterations: int) -> None:
        self.pattern, self.tolerance, self.max_iterations = pattern, tolerance, max_iterations

    def factorize(self, values: Array) -> None:
        K = whole(self.pattern, values)
        positive = K.diagonal() > 0
        if not positive.any():
            raise Breakdown("it has no positive diagonal entry")
        self._solve = self._cg(K, _v_cycle(_shifted(K))) if positive.all() else self._minres(K)

    def solve(self, rhs: Array) -> Array:
        return self._solve(rhs)

    def _cg(self, K: Matrix, cycle: LinearMap, looser: float = 1.0) -> LinearMap:
        limits = {"rtol": looser * self.tolerance, "maxiter": self.max_iterations}
        inverse = _operator(K.shape[0], cycle)

        def solve(rhs: Array) -> Array:
            y, failed = cg(K, rhs, M=inverse, **limits)
            # CG diverges on an inconsistent system; MINRES does not.
            return minres(K, rhs, **limits)[0] if failed else y

        return solve

    def _minres(self, K: Matrix) -> LinearMap:
        """For [[M, Aᵀ], [A, −C]] in any order, scaled to a unit diagonal and unit rows."""
        diagonal = K.diagonal()
        top, bottom = np.flatnonzero(diagonal > 0), np.flatnonzero(diagonal <= 0)
        columns, unit = diagonal[top] ** -0.5, np.empty(len(diagonal))
        A = scaled(K[bottom][:, top], np.ones(len(bottom)), columns)
        rows = reciprocal(np.sqrt(row_norms(A) ** 2 - diagonal[bottom]))
        unit[top], unit[bottom] = columns, rows
        K = scaled(K, unit, unit)
        first, schur = self._blocks(K[top][:, top], scaled(A, rows), -K[bottom][:, bottom])
        limits = {"rtol": self.tolerance, "maxiter": self.max_iterations}

        def precondition(r: Array) -> Array:
            z = np.empty(len(r))
            z[top], z[bottom] = first(r[top]), schur(r[bottom])
            return z

        def solve(rhs: Array) -> Array:
            rhs = unit * rhs
            size = float(np.linalg.norm(rhs)) or 1.0  # SciPy's test is not invariant to scale
            found = minres(K, rhs / size, M=_operator(len(rhs), precondition), **limits)
            return size * unit * found[0]

        return solve

    def _blocks(self, M: Matrix, A: Matrix, C: Matrix) -> tuple[LinearMap, LinearMap]:
        """The block preconditioner diag(M, AM⁻¹Aᵀ + C) of Lenders et al. (2018)."""
        m, n = A.shape
        rows = _symmetrising_rows(A[:, :m]) if m < n else None
        if rows is None:  # M has a unit diagonal, so the identity stands in for it
            return np.copy, _v_cycle(A @ A.T + C + _SHIFT * sparse.eye_array(m))
        # A = [L, B] with L elliptic, so LM₁⁻¹Lᵀ dominates the Schur complement. That is of
        # fourth order: single cycles for L would do worse on each finer mesh.
        L = scaled(A[:, :m], rows)
        elliptic, mass = self._cg(L, _v_cycle((L + L.T) / 2), _INNER), multiplier(M[:m, :m])
        return self._cg(M, np.copy, _INNER), lambda r: rows * elliptic(mass(elliptic(rows * r)))


def dominant_cycle(H: Matrix) -> LinearMap:
    """A V-cycle for H, made diagonally dominant so that it is positive definite."""
    H = sparse.csr_array(H)
    diagonal, sums = H.diagonal(), abs(H).sum(axis=1)
    wanted = np.maximum(np.abs(diagonal), sums - np.abs(diagonal)) + _SHIFT * (sums.max() or 1)
    return _v_cycle(H + sparse.diags_array(wanted - diagonal))


def _shifted(K: Matrix) -> Matrix:
    return K + sparse.diags_array(_SHIFT * K.diagonal())


def _operator(n: int, apply: LinearMap) -> LinearOperator:
    def checked(v: Array) -> Array:
        check_time()
        return apply(v)

    return LinearOperator((n, n), checked, dtype=float)


def _v_cycle(K: Matrix) -> LinearMap:
    import pyamg

    K = sparse.csr_array(K)
    K.indices, K.indptr = K.indices.astype(np.int32), K.indptr.astype(np.int32)
    # Local weights spare pyamg an estimate that draws on NumPy's global random state.
    hierarchy = pyamg.smoothed_aggregation_solver(
        K, smooth=("jacobi", {"weighting": "local", "degree": 2}), max_coarse=_COARSEST
    )
    for level in hierarchy.levels[:-1]:  # CSR kernels are much faster than BSR with 1 × 1 blocks
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
    return hierarchy.aspreconditioner().matvec


def _symmetrising_rows(L: Matrix) -> Array | None:
    """Row factors that make L symmetric with a positive diagonal, or None if there are none."""
    from scipy.sparse.csgraph import breadth_first_order

    if not (L.diagonal() > 0).all():
        return None
    strong = sparse.csr_array(L.multiply(abs(scaled(L, reciprocal(L.diagonal()))) > _STRONG))
    order, parent = breadth_first_order(strong, 0, directed=True)
    if len(order) < L.shape[0] or len(order) == 1:
        return None
    children = order[1:]
    ratios = L[parent[children], children] / L[children, parent[children]]
    rows = np.ones(L.shape[0])
    for child, source, ratio in zip(children.tolist(), parent[children].tolist(), ratios.tolist()):
        rows[child] = rows[source] * ratio
    if not (np.isfinite(rows) & (rows > 0)).all():
        return None
    S = scaled(L, rows)
    return rows if abs(S - S.T).max() <= _SYMMETRIC * abs(S).max() else None
