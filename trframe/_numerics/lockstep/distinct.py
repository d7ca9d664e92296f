"""Which solutions of one problem, from many starts, are the same minimum."""

import numpy as np

from ...core import NOISE, Array
from .members import Batch, Members
from .program import Program

_SHARES = 0.19, 0.5, 0.73  # of the way between two solutions, where f is compared
_SAME = 1e-6  # a difference of f that counts as none ÷ the smaller of |f| and its fall
_VANISHED = 1e-12  # the same ÷ its fall, for an f that goes to zero
_VIOLATION = 1e-6  # of a constraint, between two solutions


def distinct_minima(
    batch: Batch, program: Program, x: Array, values: Array, is_solved: Array
) -> list[tuple[int, int]]:
    """Return the best member at each minimum and the number that share it, by rising value.

    A distance would depend on units, and on how flat a minimum is. So two solutions are the same if
    f is level, and the constraints hold, along the line between them.
    """
    members, left = batch.members(0, batch.size), np.flatnonzero(is_solved)
    if not len(left := left[np.argsort(values[left], kind="stable")]):
        return []
    falls = np.abs(program.values(members, members.start)[0] - values)[left]
    fall, found = np.median(np.nan_to_num(falls, posinf=0.0)), []
    while len(left):
        best, size = left[0], abs(values[left[0]])
        allowed = _SAME * min(size, fall) + _VANISHED * fall + NOISE * size
        same = left[values[left] <= values[best] + allowed]
        for share in _SHARES:
            some = Members(*(part[..., same] for part in members))
            between = some.clip(x[best, :, None] + share * (x[same] - x[best]).T)
            there, (lb, ub) = program.values(some, between), program.limits(some)
            is_level = np.abs(there[0] - values[best]) <= 2 * allowed
            is_feasible = (np.maximum(lb - there[1:], there[1:] - ub) <= _VIOLATION).all(axis=0)
            same = same[(is_level & is_feasible) | (same == best)]
        found.append((int(best), len(same)))
        left = left[~np.isin(left, same)]
    return found
