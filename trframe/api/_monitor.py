"""What happens after each iteration: the callback, the history and the display."""

import inspect
import math
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ..core import Backend, Options, Point, Run, Vector
from ..core._result import Result, Status, Stop
from ._layout import Layout

_THINNING = 1.3  # about nine lines for each tenfold of iterations
_SILENCE = 10  # the most seconds without a line
_EARLY = 200  # up to this iteration, each change of the phase has a line too
_HEADER = "iteration          objective  optimality  violation     step   radius  seconds  phase"
HISTORY = "nit", "fun", "optimality", "radius", "constr_violation", "step", "phase"


class Monitor:
    """With `units` = (sign, constant), the user's objective is sign·f + constant.

    `amend` may change the result before it is shown.
    """

    def __init__(
        self,
        callback: Any,
        options: Options,
        backend: Backend,
        units: tuple[float, float] = (1.0, 0.0),
        amend: Callable[[Result], None] | None = None,
    ) -> None:
        (self.sign, self.constant), self.amend = units, amend
        if not (callback is None or callable(callback)):
            raise TypeError(f"callback must be a function, not {callback!r}.")
        self.callback, self.style, self.backend = callback, callback_style(callback), backend
        self.for_user = getattr(backend, "_for_user", backend.copy)
        self.history: dict[str, list[Any]] | None = None
        if options.history:
            self.history = {key: [] for key in HISTORY}
        self.iterates: list[Vector] | None = [] if options.return_all else None
        self.disp = bool(options.disp) and getattr(backend, "rank", 0) == 0
        self.needed = bool(callback or options.history or options.return_all or options.disp)
        self._live: Any = None
        self._started = self._printed = time.monotonic()
        self._next_line, self._unprinted, self._phase = 0, "", ""
        self._last_x: Vector | None = None
        self._measures_steps = bool(options.disp or options.history)  # alike on all ranks

    def follow(self, run: Run, layout: Layout) -> None:
        """The run whose iterates come next."""
        self.run, self.layout = run, layout

    def __call__(self, nit: int, point: Point, radius: float, phase: str) -> None:
        point = replace(point, value=self.sign * point.value + self.constant)
        self.record(nit, point, radius, phase)
        if self.callback and nit:
            try:
                self.call_back(nit, point, radius)
            except StopIteration:
                raise Stop(Status.CALLBACK_STOP) from None

    def record(self, nit: int, point: Point, radius: float, phase: str) -> None:
        step = self._step_to(point.x) if self._measures_steps else math.nan
        if self.history is not None:
            row = nit, point.value, point.optimality, radius, point.violation, step, phase
            for values, value in zip(self.history.values(), row):
                values.append(value)
        if self.iterates is not None:
            self.iterates.append(self.for_user(point.x))
        if self.disp:
            self._show(nit, point, radius, step, phase)

    def _step_to(self, x: Vector) -> float:
        """The largest change of a variable since the last iterate."""
        backend, last = self.backend, self._last_x
        self._last_x = backend.copy(x)
        return math.nan if last is None else backend.norm_inf(backend.subtract(x, last))

    def call_back(self, nit: int, point: Point, radius: float) -> None:
        if self.style == "x":
            self.callback(self.for_user(point.x))
        elif self.style == "result":
            self.callback(intermediate_result=self.state(nit, point, radius))
        elif self.callback(self.for_user(point.x), self.state(nit, point, radius)):
            raise StopIteration

    def state(self, nit: int, point: Point, radius: float) -> Result:
        """An iterate, with the fields that SciPy's methods show a callback."""
        run, layout, copy = self.run, self.layout, self.for_user
        state = Result(x=copy(point.x), fun=point.value, jac=copy(point.gradient), nit=nit)
        state.update({key: getattr(run.objective, key) for key in ("nfev", "njev", "nhev")})
        state.update(grad=state.jac, niter=nit, optimality=point.optimality, tr_radius=radius)
        state.update(constr_violation=point.violation, maxcv=point.violation)
        state.execution_time = self.seconds()

        def multipliers() -> list[Any]:
            y = [] if point.y is None else run.constraints.split(point.y)
            gradient = point.reduced if run.constraints else point.gradient
            return layout.multipliers(run.region.multipliers(point.x, gradient), y, point.x)

        state._defer(v=multipliers, constr=partial(layout.values, point.x))
        return state

    def seconds(self) -> float:
        return time.monotonic() - self._started

    def _show(self, nit: int, point: Point, radius: float, step: float, phase: str) -> None:
        if not self._next_line:
            self._open()
        now = time.monotonic()
        lengths = (
            f"{length:8.1e}" if length == length else f"{'-':>8}" for length in (step, radius)
        )
        line = f"{nit:9d} {point.value:18.10e} {point.optimality:11.2e} {point.violation:10.2e} "
        line += f"{' '.join(lengths)} {now - self._started:8.2f}  {phase}"
        is_new, self._unprinted, self._phase = phase != self._phase, line, phase
        # Lines thin out as the run grows, so that a log stays short.
        is_late = not self._live and now - self._printed > _SILENCE
        if nit >= self._next_line or is_late or (is_new and nit < _EARLY):
            print(line, flush=True)
            self._next_line = max(nit + 1, int(_THINNING * nit))
            self._printed, self._unprinted = now, ""
        if self._live:
            self._live.update(self._unprinted)

    def _open(self) -> None:
        """On a terminal, the last line follows every iteration."""
        print(_HEADER, flush=True)
        if sys.stdout.isatty():
            from rich.console import Console
            from rich.live import Live

            self._live = Live(console=Console(file=sys.stdout, highlight=False), transient=True)
            self._live.start()

    def __enter__(self) -> "Monitor":
        return self

    def __exit__(self, *error: object) -> None:
        if self._live:
            self._live.stop()
        if self._unprinted:
            print(self._unprinted)

    def finish(self, result: Result) -> Result:
        result.fun = self.sign * result.fun + self.constant
        if self.sign < 0:
            result.update(jac=-result.jac, v=[-part for part in result.v])
            result.scales["sign"] = self.sign  # for a warm start, which needs the multipliers back
        if self.history is not None:
            result.history = self.history
        if self.iterates is not None:
            result.allvecs = self.iterates
        result.maxcv = result.constr_violation
        if self.amend:
            self.amend(result)
        if self.disp:
            print(f"\n{result}", flush=True)
        return result


def callback_style(callback: Any) -> str:
    """Which of SciPy's signatures a callback has."""
    try:
        parameters = inspect.signature(callback).parameters if callback else {}
    except (TypeError, ValueError):
        return "x"
    if set(parameters) == {"intermediate_result"}:
        return "result"
    required = [
        p for p in parameters.values() if p.default is p.empty and p.kind <= p.POSITIONAL_OR_KEYWORD
    ]
    return "x and state" if len(required) == 2 else "x"
