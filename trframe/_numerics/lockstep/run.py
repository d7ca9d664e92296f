"""A whole batch: first in lockstep, and then the members that need the ordinary solver."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core import Options, Status, Stop
from .arrays import filled, namespace, to_host
from .certificate import Certificate
from .interior import Interior
from .loop import HAND_OVER, Clock, Lockstep, Method, at_start
from .members import Batch, Members
from .newton import Newton
from .records import Records

SMALL = 64
"""The most variables for which lockstep repays its dense factorizations."""

Alone = Callable[[Members], dict[str, Any]]
"""It solves one member by the ordinary solver, and returns its fields and its `message`."""


def method_for(certificate: Certificate) -> Method:
    return Interior(certificate) if certificate.program.constraints else Newton(certificate)


def solve(
    batch: Batch,
    method: Method,
    alone: Alone | None,
    options: Options,
    clock: Clock,
    advance: Callable[[int], None] = lambda count: None,
) -> Records:
    """Without `alone`, the members that need it keep the status `HAND_OVER`.

    A limit or Ctrl-C ends the members that are left. An error has the records as `trframe_result`.
    """
    lockstep = Lockstep(batch, method, options, advance)
    with np.errstate(all="ignore"):
        try:
            if batch.n <= SMALL:
                lockstep.run()
            elif batch.size:
                method.evaluate_start(batch.members(0, 2))
                for first in range(0, batch.size, SMALL):
                    some = batch.members(first, SMALL)
                    verdict = at_start(some, filled(some.ids, HAND_OVER))
                    lockstep.records.write(some.ids, {"status": verdict})
            if alone:
                _hand_over(lockstep.records, alone, clock, advance)
        except Stop as stop:
            lockstep.abandon(stop.status)
        except KeyboardInterrupt:
            lockstep.abandon(Status.INTERRUPTED)
        except Exception as error:
            lockstep.abandon(Status.INTERRUPTED)
            error.trframe_result = lockstep.records  # type: ignore[attr-defined]
            raise
    return lockstep.records


def _hand_over(
    records: Records, alone: Alone, clock: Clock, advance: Callable[[int], None]
) -> None:
    """Each member starts again from its own start, and so gets what a single solve gives it."""
    statuses = records.fields["status"]
    for place in to_host(namespace(statuses).nonzero(statuses == HAND_OVER)[0]).tolist():
        clock.check()
        found = alone(records.batch.members(place, 1))
        records.write_one(place, found | {"handed_over": True})
        advance(1)
        if found["status"] == Status.INTERRUPTED:
            raise KeyboardInterrupt
