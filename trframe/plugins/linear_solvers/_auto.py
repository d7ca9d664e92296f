"""Chooses a linear solver for each pattern."""

import math
from collections.abc import Callable
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

from ..._numerics.linalg.cycles import has_pyamg
from ..._numerics.linalg.multigrid import Multigrid
from ..._numerics.linalg.ordering import HEAVY, best_order, light_factors
from ..._numerics.linalg.patterns import is_dense
from ...core import (
    HALF_DIGITS,
    Array,
    Breakdown,
    Factorization,
    Inertia,
    LinearSolver,
    Matrix,
    quiet,
)
from ._amg import Amg
from ._feral import Feral
from ._lapack import Lapack
from ._qdldl import Qdldl
from ._supernodal import Supernodal, in_order

_LARGEST = 5e7
_PATIENCE = 300  # the multigrid iterations that one solve may take
_NEARLY = 10  # a residual within this factor of its goal is accepted


@dataclass(frozen=True)
class AutoLinearSolver(LinearSolver):
    """Chooses `lapack` for a small or full matrix, `supernodal` for heavy fill, and else `qdldl`.

    If the factor would be too large, pyamg is installed and the method does not need the inertia,
    it chooses `amg`, and returns to `supernodal` if multigrid does not converge. If `barrier` finds
    the solves inaccurate, it changes to `feral`, which pivots. The result names the solver that was
    used, unless there were several.

    Options:
        heavy: The number of multiplications in one factorization from which `supernodal` is chosen.
        largest: The number of entries in a factor, at eight bytes each, above which `amg` is
            chosen.
        changed_to: A result has "feral" here if the run changed to it. Setting it has no effect.
    """

    name: ClassVar[str] = "auto"
    _is_automatic: ClassVar[bool] = True
    heavy: float = HEAVY
    largest: float = quiet(_LARGEST)
    changed_to: str = field(default="", kw_only=True, compare=False, metadata={"quiet": True})
    _may_iterate: bool = field(default=False, repr=False, compare=False)
    _used: set[str] | None = field(default=None, repr=False, compare=False)
    """The copy that serves one run notes its choices here."""

    def _for_one_run(self, needs_inertia: bool) -> LinearSolver:
        own = copy(self)  # `replace` would check the options again
        vars(own).update(_used=set(), _may_iterate=not needs_inertia)
        return own

    def analyse(self, pattern: Matrix) -> Factorization:
        return self._analyse_in_pairs(pattern, None)

    def _analyse_in_pairs(self, pattern: Matrix, partners: Array | None) -> Factorization:
        n, most = pattern.shape[0], self.largest if self._may_iterate else math.inf
        if is_dense(n, 2 * pattern.nnz - n):
            name, factors = Lapack.name, Lapack().analyse(pattern)
        elif (
            (found := best_order(pattern, partners, most)) and found.entries > most and has_pyamg()
        ):
            name, factors = Amg.name, _OnTrial(pattern, partial(self._direct, pattern, found.order))
        elif found and found.multiplications >= self.heavy:
            return self._direct(pattern, found.order)
        else:
            name, factors = Qdldl.name, light_factors(pattern, found)
        return self._noted(name, factors)

    def _analyse_with_pivoting(self, pattern: Matrix) -> Factorization:
        return self._noted(Feral.name, Feral().analyse(pattern))

    def _direct(self, pattern: Matrix, order: Array) -> Factorization:
        return self._noted(Supernodal.name, in_order(pattern, order))

    def _noted(self, name: str, factors: Factorization) -> Factorization:
        vars(factors)["_chosen_as"] = name
        self._note_reuse(factors)
        return factors

    def _note_reuse(self, factors: Factorization) -> None:
        if self._used is not None:
            self._used.add(vars(factors)["_chosen_as"])

    def to_config(self) -> str | dict[str, Any]:
        if self._used and Feral.name in self._used:
            return LinearSolver.to_config(replace(self, changed_to=Feral.name))
        if self._used is None or len(self._used) > 1:
            return self.name if self == type(self)() else super().to_config()
        return next(iter(self._used), "none")


class _OnTrial(Factorization):
    """Multigrid, until its first failure."""

    _iterates = True

    def __init__(self, pattern: Matrix, direct: Callable[[], Factorization]) -> None:
        self.present: Any = Multigrid(pattern, Amg.tolerance, _PATIENCE)
        self.direct = direct

    def factorize(self, values: Array) -> None:
        self._values = values.copy() if self._iterates else values
        try:
            self.present.factorize(values)
        except Breakdown:
            if not self._iterates:
                raise
            self._give_up()

    def _give_up(self) -> None:
        (factors := self.direct()).factorize(self._values)
        self.present, self._iterates = factors, False

    def solve(self, rhs: Array) -> Array:
        return self._solve_to(rhs, 0.0)

    def _solve_to(self, rhs: Array, tolerance: float) -> Array:
        x = self.present._solve_to(rhs, tolerance)
        if self._iterates and not self.present.residual <= max(_NEARLY * tolerance, HALF_DIGITS):
            with suppress(Breakdown):  # then the matrix is to blame
                self._give_up()
                return self.solve(rhs)
        return x

    def inertia(self) -> Inertia:
        return self.present.inertia()
