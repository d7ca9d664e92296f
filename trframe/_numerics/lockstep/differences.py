"""Derivatives from values, within the bounds. The steps are fixed shares of the variables.

Unlike those of a single solve, they do not adapt. So each test of success checks them, and a member
that they do not suit is handed over.
"""

from collections.abc import Callable
from typing import Any

from .arrays import namespace
from .linalg import identity
from .members import Members

Function = Callable[[Any, Any], Any]
"""From the members' ids and x, it gives an array with the members first."""

# Each step is this power of the precision, which balances truncation against round-off.
FORWARD = 1 / 2
CENTRAL = 1 / 3
SECOND = 0.3


def steps(members: Members, x: Any, share: float, reach: float = 1.0) -> Any:
    """Return steps of which `reach` stay within the bounds. A fixed variable gets zero."""
    xp, start = namespace(x), abs(members.start)
    h = share * xp.maximum(abs(x), xp.where(start > 0, xp.minimum(start, 1.0), 1.0))
    below, above = (x - members.lower) / reach, (members.upper - x) / reach
    h = xp.where((above >= h) | (above >= below), xp.minimum(h, above), -xp.minimum(h, below))
    return members.clip(x + h) - x


def _ends(members: Members, x: Any, h: Any) -> list[Any]:
    """Return the points at which one variable after the other has moved."""
    xp, moved = namespace(x), members.clip(x + h)
    return [xp.where(axis, moved, x) for axis in xp.unstack(identity(x) > 0)]


def _changes(function: Function, members: Members, x: Any, values: Any, h: Any) -> Any:
    """Return the shape (k, n, m)."""
    found = namespace(x).stack([function(members.ids, end) for end in _ends(members, x, h)], axis=1)
    found -= values[:, None, :]
    return found


def _over(a: Any, b: Any) -> Any:
    """Return a/b, and zero where b is."""
    return namespace(b).where(b != 0, a / b, 0.0)


def forward(function: Function, members: Members, x: Any, values: Any, precision: float) -> Any:
    """Return the transposed Jacobians, in the shape (k, n, m), to the first order."""
    h = steps(members, x, precision**FORWARD)
    found = _changes(function, members, x, values, h)
    found *= _over(1.0, h).T[:, :, None]
    return found


def central(
    function: Function, members: Members, x: Any, values: Any, precision: float, stretch: float = 1
) -> Any:
    """The same to the second order. Beside a bound, both points lie on one side."""
    a = steps(members, x, stretch * precision**CENTRAL, 2.0)
    b = namespace(x).where(members.clip(x - a) == x - a, x - a, members.clip(x + 2 * a)) - x
    weights = _over(b, a * (b - a)), _over(a, b * (a - b))
    near, far = (_changes(function, members, x, values, h) for h in (a, b))
    return near * weights[0].T[:, :, None] + far * weights[1].T[:, :, None]


def second(function: Function, members: Members, x: Any, values: Any, precision: float) -> Any:
    """Return the Hessians of a function with one value, in the shape (k, n, n)."""
    xp, h = namespace(x), steps(members, x, precision**SECOND, 2.0)
    singles, n = _changes(function, members, x, values, h)[:, :, 0], x.shape[0]
    moves = [end - x for end in _ends(members, x, h)]
    pairs = {
        (i, j): function(members.ids, members.clip(x + moves[i] + moves[j]))[:, 0]
        for i in range(n)
        for j in range(i + 1)
    }
    both = xp.stack([pairs[max(i, j), min(i, j)] for i in range(n) for j in range(n)], axis=1)
    found = xp.reshape(both - values, (-1, n, n)) - singles[:, :, None] - singles[:, None, :]
    return found * (units := _over(1.0, h).T)[:, :, None] * units[:, None, :]
