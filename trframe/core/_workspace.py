"""What the runs on one prepared problem hand on to each other, such as orderings."""

import threading
from collections.abc import Hashable
from contextvars import ContextVar
from functools import partial
from typing import Any

from ._linear_solver import Factorization, LinearSolver
from ._types import Array, Matrix

_MOST = 8  # things that are kept; a problem whose patterns keep changing would leave ever more
_loan: ContextVar["Loan | None"] = ContextVar("loan", default=None)


class Workspace:
    """Each thing in it serves one run at a time, and none changes the result of a run."""

    def __init__(self) -> None:
        self.idle: list[tuple[Hashable, Any]] = []
        self.lock = threading.Lock()

    def __reduce__(self) -> Any:
        return Workspace, ()  # factorizations cannot be copied


class Loan:
    """Within `with`, `borrow` and `lend` use the workspace. `close` gives everything back."""

    def __init__(self, workspace: Workspace | None) -> None:
        self.workspace, self.held = workspace, list[tuple[Hashable, Any]]()

    def __enter__(self) -> "Loan":
        self._token = _loan.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _loan.reset(self._token)

    def close(self) -> None:
        held, self.held = self.held, []
        if self.workspace:
            self.workspace.idle.extend(held)  # needs no lock, so a finalizer may do it


def borrow(key: Hashable) -> Any:
    """What an earlier run has left under this key, or None."""
    if not ((loan := _loan.get()) and (workspace := loan.workspace)):
        return None
    with workspace.lock:
        idle = workspace.idle
        del idle[:-_MOST]
        for place in range(len(idle)):
            if idle[place][0] == key:
                return idle.pop(place)[1]
    return None


def lend(key: Hashable, thing: Any) -> None:
    """Leave it for a later run, once this one is over."""
    if (loan := _loan.get()) and loan.workspace and len(loan.held) < _MOST:
        loan.held.append((key, thing))


def analysed(solver: LinearSolver, pattern: Matrix, partners: Array | None = None) -> Factorization:
    """`solver.analyse(pattern)`, unless an earlier run has left its answer."""
    n, loan = pattern.shape[0], _loan.get()
    analyse = (
        solver.analyse if partners is None else partial(solver._analyse_in_pairs, partners=partners)
    )
    if not (loan and loan.workspace) or pattern.nnz == n * (n + 1) // 2:
        return analyse(pattern)
    pairs = None if partners is None else partners.tobytes()
    key = solver, pattern.indptr.tobytes(), pattern.indices.tobytes(), pairs
    if factors := borrow(key):
        solver._note_reuse(factors)
    else:
        factors = analyse(pattern)
    # These learn from the values that they see, which would change the next run's round-off.
    if not (getattr(factors, "_iterates", False) or getattr(factors, "_is_pivoted", False)):
        lend(key, factors)
    return factors
