"""Chooses a projector from the structure of the constraints."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from ...backends._solves import is_matrix_free
from ...core import (
    Affine,
    Equalities,
    EqualityProjector,
    LinearSolver,
    Matrix,
    Problem,
    Projector,
    Region,
    RowSpace,
    Run,
    Vector,
)
from ._cholesky import Cholesky
from ._dense_qr import DenseQr
from ._identity import Identity
from ._kkt import Kkt, dense_columns
from ._lsqr import Lsqr
from ._set import SetProjector
from ._sparse_qr import SparseQr

_DENSE_R = 1e8  # entries, or 800 MB
_FEW = 5000  # up to so many entries, the setup of sparse algebra outweighs its gain
_FEW_TO_CONVERT = 1e5  # the same for a matrix that would have to be converted
_FULL = 1 / 4  # the share of nonzeros from which dense algebra wins
_FULL_TO_CONVERT = 1 / 50  # the same for a matrix that would have to be converted


@dataclass(frozen=True)
class AutoProjector(Projector):
    """Chooses the fastest projector that is accurate on a random test vector.

    The result names the one that was used.
    """

    name: ClassVar[str] = "auto"
    _is_automatic: ClassVar[bool] = True
    provides: ClassVar[frozenset[str]] = EqualityProjector.provides | SetProjector.provides

    def refusal(self, problem: Problem) -> str | None:
        return None

    def provides_for(self, problem: Problem) -> frozenset[str]:
        like = Cholesky() if isinstance(problem.feasible, Equalities) else SetProjector()
        return like.provides_for(problem)

    def requires_for(self, problem: Problem) -> frozenset[str]:
        return SetProjector().requires_for(problem)

    def start(self, run: Run) -> Region:
        feasible = run.problem.feasible
        chosen: Projector
        if isinstance(feasible, Equalities):
            if "arrays" not in run.capabilities:
                raise ValueError("Linear equalities need a backend whose vectors are arrays.")
            chosen, space = first_accurate(
                feasible.A, run.backend, run.problem.x0, run.linear_solver
            )
            region: Region = Affine(run.backend, space, feasible, run.options.ctol)
        else:
            chosen = Identity() if feasible is None else SetProjector()
            region = chosen.start(run)
        region.chosen = chosen
        return region


def first_accurate(
    A: Matrix, backend: Any, like: Vector, solver: LinearSolver
) -> tuple[EqualityProjector, RowSpace]:
    *faster, safest = _candidates(A, backend, solver)
    for projector in faster:
        with suppress(np.linalg.LinAlgError):
            space = projector.factorize(A, backend, like, solver)
            if space.passes:
                return projector, space
    return safest, safest.factorize(A, backend, like, solver)


def _candidates(A: Matrix, backend: Any, solver: LinearSolver) -> Iterator[EqualityProjector]:
    (m, n), host = A.shape, "host" in backend.provides
    if isinstance(A, LinearOperator):
        yield Lsqr()
    elif "sparse" not in backend.provides or backend.largest(_is_dense(A)):
        yield DenseQr()
    elif "linear-solve" not in backend.provides:
        yield Lsqr()
    elif host and sparse.issparse(A) and dense_columns(A).any():
        yield from (Kkt(), Lsqr())
        if m * n <= _DENSE_R:  # R is dense too
            yield SparseQr()
    else:
        yield Cholesky()
        yield SparseQr() if host and not is_matrix_free(backend, solver) else Lsqr()


def _is_dense(A: Matrix) -> bool:
    entries = A.shape[0] * A.shape[1]
    if sparse.issparse(A):
        return entries <= _FEW or A.nnz > _FULL * entries
    return (
        not isinstance(A, np.ndarray)
        or entries <= _FEW_TO_CONVERT
        or np.count_nonzero(A) > _FULL_TO_CONVERT * entries
    )
