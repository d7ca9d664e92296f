"""The result of a batch, and the display of its progress."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from .._numerics.lockstep import run
from .._numerics.lockstep.loop import Method
from .._numerics.lockstep.records import Records
from ..core import Status
from ._arguments import Arguments

_WIDTH = 30  # of the progress bar, in characters
_PAUSES = 0.1, 10.0  # the seconds between two bars, on a terminal and in a log


class BatchResult(OptimizeResult):
    """The outcome of a batch. Each array starts with the batch's shape, and lies on its device.

    Attributes:
        x: The solutions, or the best points found.
        fun: The objectives; for a fit or a root, the residuals.
        success: Whether each member has passed the test of a solution.
        status: The values of `Status`, for fits and roots too.
        nit: The numbers of accepted steps.
        optimality: The infinity norms of the projected gradients; for roots, of the residuals.
        handed_over: Whether the ordinary solver has solved a member again.
        message: How many members have ended in each way.
        messages: Why that solver has failed, as a dict from a member's index to a sentence.
        jac: For `minimize`, the gradients.
        v: For `minimize`, the multipliers: an array for each constraint, and one for any bounds.
        constr_violation: For `minimize`, the largest violations.
        cost: For fits, half the sums of the squared residuals.
        covariance: For fits, the parameters' covariance matrices, with the active bounds held
            fixed. A parameter that the data cannot determine has inf, and a failed member NaN.

    Examples:
        >>> import numpy as np
        >>> import trframe
        >>> result = trframe.batch.root(lambda x, a: x**2 - a, [1.0], data=([[4], [9], [np.nan]],))
        >>> result.success, trframe.Status(result.status[2]).name
        (array([ True,  True, False]), 'NOT_FINITE')
    """

    def __repr__(self) -> str:
        shapes = (f"{key} {tuple(v.shape)}" for key, v in self.items() if hasattr(v, "shape"))
        return f"{self.message}\nArrays: {', '.join(shapes)}"


def solved(
    given: Arguments,
    method: Method,
    alone: run.Alone,
    amend: Callable[[dict[str, Any]], None] = lambda fields: None,
) -> BatchResult:
    """Solve a batch. `amend` may change the fields, which are in the batch's shape."""
    with _progress(given.batch.size, bool(given.options.disp)) as advance:
        try:
            records = run.solve(given.batch, method, alone, given.options, given.clock, advance)
        except Exception as error:
            if isinstance(so_far := getattr(error, "trframe_result", None), Records):
                error.trframe_result = _result(so_far, amend)  # type: ignore[attr-defined]
            raise
    result = _result(records, amend)
    if given.options.disp:
        print(result.message, flush=True)
    return result


def _result(records: Records, amend: Callable[[dict[str, Any]], None]) -> BatchResult:
    xp, shape = records.xp, records.batch.shape
    fields = {key: xp.reshape(v, (*shape, *v.shape[1:])) for key, v in records.fields.items()}
    with np.errstate(all="ignore"):
        amend(fields)
    places = (tuple(map(int, np.unravel_index(place, shape))) for place in records.messages)
    indices = (index[0] if len(index) == 1 else index for index in places)
    messages = dict(zip(indices, records.messages.values()))
    return BatchResult(fields, message=_summary(records), messages=messages)


def _summary(records: Records) -> str:
    status, success, handed_over = map(records.fields.get, ("status", "success", "handed_over"))
    count = lambda mask: int(records.xp.count_nonzero(mask))  # noqa: E731
    text = f"Solved {count(success):,} of {records.batch.size:,}."
    if count(success) < records.batch.size:
        counts = {one.name: count((status == int(one)) & ~success) for one in Status}  # type: ignore[operator]
        text += f" Not solved: {', '.join(f'{n:,} {name}' for name, n in counts.items() if n)}."
    return text + f" The ordinary solver took over {count(handed_over):,}." * bool(
        count(handed_over)
    )


@contextmanager
def _progress(size: int, is_shown: bool) -> Iterator[Callable[[int], None]]:
    """A terminal and a notebook redraw the bar, and a log gets a line now and then."""
    is_live = is_shown and (sys.stdout.isatty() or "ipykernel" in sys.modules)
    started = shown = time.monotonic()
    done = 0

    def show(end: str) -> None:
        bar = "#" * (_WIDTH * done // max(size, 1))
        seconds = time.monotonic() - started
        print(f"[{bar:.<{_WIDTH}}] {done:,} of {size:,}, {seconds:.1f} s", end=end, flush=True)

    def advance(count: int) -> None:
        nonlocal done, shown
        done += count
        if is_shown and time.monotonic() - shown > _PAUSES[not is_live]:
            shown = time.monotonic()
            show("\r" if is_live else "\n")

    try:
        yield advance
    finally:
        if is_shown:
            show("\n")
