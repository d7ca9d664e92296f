"""Linear solves by Krylov methods with algebraic multigrid, and no factorization."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg, minres

from .._linalg.matrices import multiplier, reciprocal, scaled
from ..core._types import Array, LinearMap, Matrix
from ._numpy import NumpyBackend


@dataclass(frozen=True)
class AmgBackend(NumpyBackend):
    """For matrices from meshes, above all in three dimensions, where factors fill in.

    Options:
        tolerance: The relative residual at which CG and MINRES stop.
        max_iterations: The limit on the iterations of one solve.
    """

    name: ClassVar[str] = "amg"
    provides: ClassVar[frozenset[str]] = NumpyBackend.provides | {"matrix-free"}
    tolerance: float = 1e-12
    max_iterations: int = 1000

    def normal_solver(self, A: Matrix) -> LinearMap:
        normal = (A @ A.T).tocsr()
        return self._cg(normal, _v_cycle(normal + 1e-10 * sparse.eye_array(A.shape[0])))

    def definite_solver(self, M: Matrix) -> LinearMap:
        if not (M.diagonal() > 0).all():
            raise np.linalg.LinAlgError("it has a diagonal entry that is not positive")
        return self._cg(M, _v_cycle(M))

    def saddle_solver(self, M: Matrix, A: Matrix) -> LinearMap:
        """MINRES with the block preconditioner diag(M, AM⁻¹Aᵀ) of Lenders et al. (2018)."""
        m, n = A.shape
        K = sparse.block_array([[M, A.T], [A, None]], format="csr")
        M, A = sparse.csr_array(M), sparse.csr_array(A)
        rows = _symmetrising_rows(A[:, :m]) if m < n else None
        first: LinearMap
        schur: LinearMap
        if rows is None:  # M has a unit diagonal, so the identity stands in for it
            first, schur = np.copy, _v_cycle(A @ A.T + 1e-10 * sparse.eye_array(m))
        else:
            # A = [L, B] with L elliptic, so LM₁⁻¹Lᵀ dominates the Schur complement. That is of
            # fourth order: single cycles for L would do worse on each finer mesh.
            L = scaled(A[:, :m], rows)
            elliptic, mass = self._cg(L, _v_cycle((L + L.T) / 2), 100), multiplier(M[:m, :m])
            first, schur = (
                self._cg(M, np.copy, 100),
                lambda r: rows * elliptic(mass(elliptic(rows * r))),
            )
        blocks = _operator(n + m, lambda r: np.concatenate([first(r[:n]), schur(r[n:])]))

        def solve(rhs: Array) -> Array:
            size = float(np.linalg.norm(rhs)) or 1.0  # SciPy's test is not invariant to scale
            limits = {"rtol": self.tolerance, "maxiter": self.max_iterations}
            return size * minres(K, rhs / size, M=blocks, **limits)[0]

        return solve

    def preconditioner(self, H: Matrix) -> LinearMap:
        """A V-cycle for H, made diagonally dominant so that it is positive definite."""
        H = sparse.csr_array(H)
        diagonal, sums = H.diagonal(), abs(H).sum(axis=1)
        wanted = np.maximum(np.abs(diagonal), sums - np.abs(diagonal)) + 1e-10 * (sums.max() or 1)
        return _v_cycle(H + sparse.diags_array(wanted - diagonal))

    def _cg(self, K: Matrix, cycle: LinearMap, looser: float = 1.0) -> LinearMap:
        limits = {"rtol": looser * self.tolerance, "maxiter": self.max_iterations}
        inverse = _operator(K.shape[0], cycle)

        def solve(rhs: Array) -> Array:
            y, failed = cg(K, rhs, M=inverse, **limits)
            # CG diverges on an inconsistent system; MINRES does not.
            return minres(K, rhs, **limits)[0] if failed else y

        return solve


def _operator(n: int, apply: LinearMap) -> LinearOperator:
    return LinearOperator((n, n), apply, dtype=float)


def _v_cycle(K: Matrix) -> LinearMap:
    import pyamg

    K = sparse.csr_matrix(K)
    K.indices, K.indptr = K.indices.astype(np.int32), K.indptr.astype(np.int32)
    # Local weights spare pyamg an estimate that draws on NumPy's global random state.
    hierarchy = pyamg.smoothed_aggregation_solver(
        K, smooth=("jacobi", {"weighting": "local", "degree": 2}), max_coarse=300
    )
    for level in hierarchy.levels[:-1]:  # CSR kernels are much faster than BSR with 1 × 1 blocks
        level.A, level.P, level.R = level.A.tocsr(), level.P.tocsr(), level.R.tocsr()
    return hierarchy.aspreconditioner().matvec


def _symmetrising_rows(L: Matrix) -> Array | None:
    """Row factors that make L symmetric with a positive diagonal, or None if there are none."""
    from scipy.sparse.csgraph import breadth_first_order

    if not (L.diagonal() > 0).all():
        return None
    strong = sparse.csr_array(L.multiply(abs(scaled(L, reciprocal(L.diagonal()))) > 1e-3))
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
    return rows if abs(S - S.T).max() <= 1e-8 * abs(S).max() else None
