"""Clocks, tables and fresh processes."""

import multiprocessing
import platform
import re
import resource
import signal
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager, suppress
from importlib.resources import files
from typing import NamedTuple

import numpy as np

import trframe


class Headline(NamedTuple):
    """A row of the overview, which a benchmark yields beside its tables."""

    problems: str
    peer: str
    ratio: float
    """trframe's time divided by the peer's."""
    is_whole_call: bool
    """Whether the times include the problem's functions."""
    solved: tuple[int, int, int] | None = None
    """How many problems trframe solves, how many the peer solves, and how many there are."""


class Picture(NamedTuple):
    """A Matplotlib figure, which a benchmark yields for the file docs/benchmarks/NAME.png."""

    name: str
    figure: object


class Clock:
    """Times a solve, apart from the user's functions that it wraps."""

    def __init__(self):
        self.inside, self.calls = 0.0, 0

    def wrap(self, function):
        def timed(*args):
            started = time.perf_counter()
            answer = function(*args)
            self.inside += time.perf_counter() - started
            self.calls += 1
            return answer

        return timed if callable(function) else function

    def run(self, solve, repeats=1):
        """The result of the fastest repeat, whose times stay in `own`, `inside` and `whole`."""
        runs = []
        for _ in range(repeats):
            result = None  # so that it does not count towards the next run's memory
            self.inside, self.calls, started = 0.0, 0, time.perf_counter()
            result = solve()
            runs.append((time.perf_counter() - started - self.inside, self.inside))
        self.own, self.inside = min(runs)
        return result

    @property
    def whole(self):
        return self.own + self.inside


def in_turns(*contestants, rounds, repeats):
    """Runs (clock, solve) pairs in turns, so that a slow spell of the machine hits them alike.

    Each clock keeps its best times. Returns the results.
    """
    times, results = [[] for _ in contestants], []
    for _ in range(rounds):
        results = [clock.run(solve, repeats) for clock, solve in contestants]
        for seen, (clock, _) in zip(times, contestants):
            seen.append((clock.own, clock.inside))
    for seen, (clock, _) in zip(times, contestants):
        clock.own, clock.inside = min(seen)
    return results


def timed(solve, repeats=1):
    clock = Clock()
    return clock.run(solve, repeats), clock.own


class OutOfTime(BaseException):
    """Not an Exception, since S2MPJ's wrapper swallows those."""


@contextmanager
def time_limit(seconds):
    def ring(*_):
        raise OutOfTime

    signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds, 0.5)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)


def in_new_process(function, *args):
    """The function's result, and the peak memory of a process that did only that, in MB."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, args).result()


def _with_peak(function, args):
    return function(*args), peak_memory()


def forget_peak():
    """Where the system allows it, the peak starts again from the present use."""
    with suppress(OSError), open("/proc/self/clear_refs", "w") as control:
        control.write("5")


def peak_memory():
    if sys.platform == "linux":  # getrusage would count the parent's peak too
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def processor():
    with suppress(OSError, StopIteration), open("/proc/cpuinfo") as facts:
        name = next(line for line in facts if line.startswith("model name")).partition(":")[2]
        return re.sub(r"\((R|TM)\)| Processor", "", name).strip()
    return platform.processor() or platform.machine()


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(list(values)))))


def table(header, rows):
    def cell(value):
        if isinstance(value, float):
            return f"{value:,.0f}" if 100 <= abs(value) < 1e7 else f"{value:.3g}"
        return f"{value:,}" if type(value) is int else str(value)

    lines = [header, ["---"] * len(header), *([cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def progress(*facts):
    print(*facts, file=sys.stderr, flush=True)


def as_published(name):
    """A solver with a paper's own settings."""
    return trframe.Solver.from_config(files("trframe") / "papers" / f"{name}.toml")
