"""Chooses a linear solver for each pattern."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from ..._linalg.ordering import HEAVY, order_if_heavy
from ..._linalg.patterns import is_dense
from ...core import Factorization, LinearSolver
from ...core._types import Matrix
from ._lapack import Lapack
from ._qdldl import Qdldl
from ._supernodal import Supernodal, in_order


@dataclass(frozen=True)
class AutoLinearSolver(LinearSolver):
    """Takes `lapack` for a small or full matrix, `supernodal` for heavy fill, and else `qdldl`.

    The result names the one that was used, unless there were several.

    Options:
        heavy: The multiplications of one factorization from which the fill counts as heavy.
    """

    name: ClassVar[str] = "auto"
    heavy: float = HEAVY
    _used: set[str] | None = field(default=None, repr=False, compare=False)
    """The copy that serves one run notes its choices here."""

    def analyse(self, pattern: Matrix) -> Factorization:
        n = pattern.shape[0]
        if is_dense(n, 2 * pattern.nnz - n):
            name, factors = Lapack.name, Lapack().analyse(pattern)
        elif (order := order_if_heavy(pattern, self.heavy)) is None:
            name, factors = Qdldl.name, Qdldl().analyse(pattern)
        else:
            name, factors = Supernodal.name, in_order(pattern, order)
        if self._used is not None:
            self._used.add(name)
        return factors

    def to_config(self) -> str | dict[str, Any]:
        if self._used is None or len(self._used) > 1:
            return self.name if self.heavy == HEAVY else super().to_config()
        return next(iter(self._used), "none")
