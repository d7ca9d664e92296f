"""The one loop of all batches: step, record the members that have ended, and take in new ones."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from ...core import Options, Status, Stop
from .arrays import Part, all_finite, filled, joined, namespace
from .members import Batch, Members
from .records import Records

# A member's verdict is one of these, or the value of a `Status`. `ROUNDOFF` is then a success.
RUNNING = -1
HAND_OVER = -2

_FIRST = 64  # members that start before the lengths of the functions' values are known
_ENTRIES = 400_000  # the numbers that the running members should have together, for the cache
_MOST = 4096  # running members
_TRIALS = 100  # steps, after which a member is handed over


class Method(ABC):
    """A kind of problem. Its state has the fields `members`, `nit`, `trials` and `verdict`."""

    @abstractmethod
    def evaluate_start(self, members: Members) -> Any:
        """Return the functions' values at the start, which shows how many there are."""

    @abstractmethod
    def start(self, members: Members) -> Any: ...

    @abstractmethod
    def step(self, state: Any) -> Any: ...

    @abstractmethod
    def fields(self, state: Any) -> dict[str, Any]:
        """Return the result's `x` and `optimality`, and the fields that `shapes` names."""

    @abstractmethod
    def shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        """Return the shapes of the further fields, for one member."""

    @abstractmethod
    def entries(self, n: int) -> int:
        """Return about how many numbers a step needs for one member."""


def at_start(members: Members, verdict: Any) -> Any:
    """Return the verdict, with a status for each member whose start or bounds are of no use."""
    xp = namespace(verdict)
    verdict = xp.where(all_finite(members.start), verdict, int(Status.NOT_FINITE))
    return xp.where(xp.any(members.lower > members.upper, axis=0), int(Status.INFEASIBLE), verdict)


class Clock:
    def __init__(self, seconds: float) -> None:
        self.deadline = time.monotonic() + seconds

    def left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def lift(self) -> None:
        """What follows the solves has no limit."""
        self.deadline = math.inf

    def check(self) -> None:
        if self.deadline < math.inf and not self.left():
            raise Stop(Status.TIME_LIMIT)


class Lockstep:
    """One run. `advance` is told how many members have just got their final status."""

    def __init__(
        self, batch: Batch, method: Method, options: Options, advance: Callable[[int], None]
    ) -> None:
        self.batch, self.method, self.options, self.advance = batch, method, options, advance
        self.records = Records(batch, method.shapes)
        self._running: Any = None
        self._ended: list[Any] = []

    def run(self) -> None:
        started = ended = 0
        while started < self.batch.size or self._running is not None:
            count = 0 if self._running is None else self._running.nit.shape[0]
            entries = self.method.entries(self.batch.n) + self.batch.row_entries
            room = min(max(_ENTRIES // entries, 2), _MOST)
            if started < self.batch.size and count <= room // 2:
                members = self.batch.members(
                    started, room - count if started else min(room, _FIRST)
                )
                started += members.ids.shape[0]
                new = self.method.start(members)
                self._running = joined([self._running, new]) if count else new
            else:
                self._running = self.method.step(self._running)
            if (ended := ended + self._set_aside_the_ended()) >= room:
                ended = self.record()
        self.record()

    def _set_aside_the_ended(self) -> int:
        state, xp = self._running, namespace(self._running.nit)
        limit = xp.where(state.trials >= _TRIALS, HAND_OVER, filled(state.nit, RUNNING))
        if self.options.maxiter <= _TRIALS:
            limit = xp.where(
                state.nit >= int(self.options.maxiter), int(Status.MAX_ITERATIONS), limit
            )
        verdict = xp.where(state.verdict == RUNNING, limit, state.verdict)
        if not (ended := Part(verdict != RUNNING)):
            return 0
        self._running = None if ended.is_whole else Part(verdict == RUNNING).of(state)
        self._ended.append(ended.of(state._replace(verdict=verdict)))
        self.advance(int(xp.count_nonzero(self._ended[-1].verdict != HAND_OVER)))
        return int(ended.places.shape[0])

    def record(self) -> int:
        """Record the members that have ended. This may be interrupted and repeated."""
        if self._ended:
            state = joined(self._ended)
            verdict = state.verdict
            is_success = (verdict == int(Status.SOLVED)) | (verdict == int(Status.ROUNDOFF))
            more = {"nit": state.nit, "status": verdict, "success": is_success}
            self.records.write(state.members.ids, self.method.fields(state) | more)
            self._ended = []
        return 0

    def abandon(self, status: Status) -> None:
        """End all members that have not ended, at their present points."""
        if self._running is not None:
            state, self._running = self._running, None
            self._ended.append(state)
        self.record()
        self.records.end_the_rest(status)
