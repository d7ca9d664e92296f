"""The results of all members, with the members first, on the device of the batch."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

from ...core import Status
from .arrays import namespace, to_first
from .members import Batch

_NOT_BEGUN = -3


class Records:
    """A negative status marks a member that has not ended."""

    def __init__(self, batch: Batch, shapes: Callable[[int], dict[str, tuple[int, ...]]]) -> None:
        self.batch, self._shapes, self.xp = batch, shapes, namespace(batch.x0.array)
        self.messages: dict[int, str] = {}
        """From the ordinary solver, for the members that it has not solved."""

    @cached_property
    def fields(self) -> dict[str, Any]:
        """Made on first use, since only a call of the functions shows the shapes."""
        xp, (_, size, x0, *_), n = self.xp, self.batch, self.batch.n

        def full(value: Any, dtype: Any, *shape: int) -> Any:
            return xp.full((size, *shape), value, dtype=dtype, device=x0.array.device)

        shapes = {"x": (n,), "optimality": ()} | self._shapes(n)
        found = {key: full(xp.nan, xp.float64, *shape) for key, shape in shapes.items()}
        found["x"][...] = xp.astype(x0.array, xp.float64, copy=False)
        found |= {key: full(False, xp.bool) for key in ("success", "handed_over")}
        return found | {"status": full(_NOT_BEGUN, xp.int64), "nit": full(0, xp.int64)}

    def write(self, ids: Any, fields: dict[str, Any]) -> None:
        """The fields have the members last. The array API assigns to masks, but not to indices."""
        xp, order = self.xp, self.xp.argsort(ids)
        ids = xp.take(ids, order)
        span = slice(int(ids[0]), int(ids[-1]) + 1)
        places = xp.arange(span.start, span.stop, device=ids.device)
        mask = xp.take(ids, xp.searchsorted(ids, places)) == places
        for key, values in fields.items():
            window = self.fields[key][span, ...]
            window[mask] = xp.take(to_first(values), order, axis=0)
            self.fields[key][span, ...] = window

    def write_one(self, place: int, found: dict[str, Any]) -> None:
        """Write numbers and NumPy's arrays. Those that are missing or None become NaN."""
        for key, array in self.fields.items():
            value = self.xp.nan if found.get(key) is None else found[key]
            array[place, ...] = self.xp.asarray(value, dtype=array.dtype, device=array.device)
        if not found["success"]:
            self.messages[place] = found["message"]

    def end_the_rest(self, status: Status) -> None:
        statuses = self.fields["status"]
        statuses[statuses < 0] = int(status)
