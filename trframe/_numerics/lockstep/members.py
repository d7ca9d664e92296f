"""What tells the members of a batch apart."""

from typing import Any, NamedTuple

from .arrays import namespace, to_last


class Rows:
    """An array whose first axis has a row for each member of the batch, or one row for all."""

    def __init__(self, array: Any) -> None:
        self.array, self._last = array, (None, None)

    def of(self, ids: Any) -> Any:
        """Return a copy of these members' rows. Differences ask for the same ones many times."""
        if ids is not self._last[0]:
            xp = namespace(ids)
            rows = self.array if self.array.shape[0] == 1 else xp.take(self.array, ids, axis=0)
            dtype = xp.float64 if rows.dtype == xp.float32 else rows.dtype
            rows = xp.broadcast_to(rows, (ids.shape[0], *rows.shape[1:]))
            self._last = ids, xp.astype(rows, dtype, copy=True)
        return self._last[1]

    def columns(self, ids: Any) -> Any:
        return to_last(self.of(ids))


class Members(NamedTuple):
    """Some members: their places in the batch, their starts and their bounds."""

    ids: Any
    start: Any
    lower: Any
    upper: Any

    def clip(self, x: Any) -> Any:
        xp = namespace(x)
        return xp.minimum(xp.maximum(x, self.lower), self.upper)

    def rooms(self, x: Any, gradient: Any) -> Any:
        """Return how far each variable can go downhill."""
        return namespace(x).where(gradient > 0, x - self.lower, self.upper - x)

    def optimality(self, x: Any, gradient: Any) -> Any:
        """Return the infinity norm of the projected gradient."""
        xp = namespace(x)
        return xp.max(xp.minimum(abs(gradient), self.rooms(x, gradient)), axis=0)

    def sizes(self, x: Any) -> Any:
        """Return a guess of each variable's unit, which is never zero."""
        xp = namespace(x)
        sizes = xp.maximum(abs(x), abs(self.start))
        return xp.where(self.start != 0, sizes, xp.maximum(sizes, 1.0))


class Batch(NamedTuple):
    """The starts and bounds of all members. `shape` is the batch as its user sees it."""

    shape: tuple[int, ...]
    size: int
    x0: Rows
    lower: Rows
    upper: Rows
    row_entries: int
    """The numbers in one member's data."""

    @property
    def n(self) -> int:
        return int(self.x0.array.shape[1])

    def members(self, first: int, count: int) -> Members:
        """Return consecutive members, with their starts moved into their bounds."""
        xp = namespace(like := self.x0.array)
        ids = xp.arange(first, min(first + count, self.size), device=like.device)
        found = Members(ids, *(rows.columns(ids) for rows in (self.x0, self.lower, self.upper)))
        return found._replace(start=found.clip(found.start))
