"""The tuned CPU path: fused kernels, on several threads for long vectors."""

import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from copy import copy
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from ..core._ownership import is_unshared
from ..core._types import Array, Block, Point, Term, Vector
from ._numpy import NumpyBackend

# The entries that a thread must read to repay waking it.
_WORK_FOR_A_THREAD = 400_000
_SHORT = 10_000  # up to here, BLAS has finished a simple operation before a kernel has begun
_REUSE_FROM, _MAX_BUFFERS = 50_000, 16
_taking = threading.Lock()


@cache
def _load() -> Any:
    from . import _kernels

    return _kernels


@cache
def _available_threads() -> int:
    import numba

    return int(numba.config.NUMBA_NUM_THREADS)


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Not numba's own pool: these threads sleep when idle, so they never fight those of the
    # user's BLAS, and a forked child simply gets new ones.
    return ThreadPoolExecutor(thread_name_prefix="trframe")


@dataclass(frozen=True)
class NumbaBackend(NumpyBackend):
    """Compiled, threaded kernels for long vectors, which make no temporary arrays.

    Options:
        threads: How many threads to use. Zero takes NUMBA_NUM_THREADS, by default all cores.
    """

    name: ClassVar[str] = "numba"
    threads: int = 0
    _buffers: ClassVar[list[Array] | None] = None

    def preferred_linear_solver(self) -> Any:
        return {"name": "auto", "heavy": 1.0}  # numba is loaded anyway

    def for_one_run(self) -> "NumbaBackend":
        own = copy(self)
        object.__setattr__(own, "_buffers", [])
        return own

    def _empty(self, n: int) -> Vector:
        """Reuses a vector that nobody needs: fresh pages cost as much as a pass over them."""
        buffers = self._buffers
        if buffers is None or n < _REUSE_FROM:
            return np.empty(n)
        with _taking:
            for i in range(len(buffers)):
                if is_unshared(buffers, i) and len(buffers[i]) == n:
                    return buffers[i][:]
            if len(buffers) == _MAX_BUFFERS:
                del buffers[0]
            buffers.append(np.empty(n))
            return buffers[-1][:]

    def _spread(self, kernel: Callable[..., Any], n: int, streams: int, *args: Any) -> list[Any]:
        """Run a kernel that touches `streams` vectors over 0:n. One result for each thread."""
        parts = min(self.threads or _available_threads(), n * streams // _WORK_FOR_A_THREAD)
        if parts <= 1:
            return [kernel(0, n, *args)]
        cuts = [n * part // parts for part in range(parts + 1)]
        pool = _pool(os.getpid())
        try:
            # In the run's context, since one of them may be the first to need the kernel compiled.
            spans = pairwise(cuts[1:])
            others = [pool.submit(copy_context().run, kernel, *span, *args) for span in spans]
        except RuntimeError:  # the main thread has ended, and Python has shut every pool down
            return [kernel(*span, *args) for span in pairwise(cuts)]
        return [kernel(0, cuts[1], *args), *(other.result() for other in others)]

    def _sum(self, kernel: Callable[..., Any], n: int, streams: int, *args: Any) -> Any:
        if n * streams < _WORK_FOR_A_THREAD:
            return kernel(0, n, *args)
        first, *others = self._spread(kernel, n, streams, *args)
        return sum(others, first)

    def _fill(self, kernel: Callable[..., Any], n: int, streams: int, *args: Any) -> Vector:
        out = self._empty(n)
        self._spread(kernel, n, streams, out, *args)
        return out

    def copy(self, v: Vector) -> Vector:
        if v.ndim != 1 or len(v) < _WORK_FOR_A_THREAD or not v.flags.carray:
            return v.copy()
        return self._fill(_copy, len(v), 2, v)

    def dot(self, u: Vector, v: Vector) -> float:
        return super().dot(u, v) if len(u) <= _SHORT else self._sum(_load().dot, len(u), 2, u, v)

    def dots(self, *pairs: tuple[Vector, Vector]) -> list[float]:
        return [self.dot(u, v) for u, v in pairs]

    def norm_inf(self, v: Vector) -> float:
        if len(v) <= _SHORT:
            return super().norm_inf(v)
        return _from_bits(self._spread(_load().largest_bits, len(v), 1, v.view(np.int64)))

    def combine(self, *terms: Term) -> Vector:
        if len(terms[0][1]) <= _SHORT:
            return super().combine(*terms)
        if len(terms) > 3:
            return self.combine((1.0, self.combine(*terms[:3])), *terms[3:])
        return self._add_into(self._empty(len(terms[0][1])), terms)

    def combine_into(self, block: Block, row: int, *terms: Term) -> Vector:
        return self._add_into(
            block[row], terms if len(terms) <= 3 else ((1.0, self.combine(*terms)),)
        )

    def _add_into(self, out: Vector, terms: tuple[Term, ...]) -> Vector:
        kernels = _load()
        kernel = (kernels.scale, kernels.add_two, kernels.add_three)[len(terms) - 1]
        self._spread(kernel, len(out), len(terms) + 1, out, *_flat(terms))
        return out

    def subtract(self, u: Vector, v: Vector) -> Vector:
        return (
            u - v if len(u) <= _SHORT else self._fill(_load().add_two, len(u), 3, 1.0, u, -1.0, v)
        )

    def block_dots(self, block: Block, rows: int, v: Vector) -> Array:
        return self._sum(_load().block_dots, len(v), rows + 1, block, rows, v)

    def block_combine(self, block: Block, weights: Array, *terms: Term) -> Vector:
        if block.shape[1] <= _SHORT:
            return super().block_combine(block, weights, *terms)
        if len(terms) > 2:
            return self.combine((1.0, self.block_combine(block, weights, *terms[:2])), *terms[2:])
        padded = (*terms, (0.0, _NOTHING), (0.0, _NOTHING))[:2]
        n, weights = block.shape[1], np.ascontiguousarray(weights)
        return self._fill(
            _load().block_combine, n, len(weights) + 3, block, weights, *_flat(padded)
        )

    def store_pair(self, block: Block, row: int, rows: int, old: Point, new: Point) -> Array:
        vectors = old.x, new.x, old.reduced, new.reduced
        return self._sum(_load().store_pair, len(new.x), rows + 4, block, row, rows, *vectors)

    def clip(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return self._fill(_load().clip, len(x), 4, x, lower, upper)

    def free(self, x: Vector, lower: Vector, upper: Vector) -> Vector:
        return self._fill(_load().free, len(x), 4, x, lower, upper)

    def box_optimality(self, x: Vector, gradient: Vector, lower: Vector, upper: Vector) -> float:
        return _from_bits(
            self._spread(_load().box_optimality, len(x), 4, x, gradient, lower, upper)
        )

    def knapsack(self, x: Vector, t: float, c: Vector, lower: Vector, upper: Vector) -> list[float]:
        return self._sum(_load().knapsack, len(x), 4, x, float(t), c, lower, upper).tolist()


_NOTHING = np.empty(0)


def _copy(start: int, stop: int, out: Array, v: Array) -> None:
    out[start:stop] = v[start:stop]  # the C library's copy does not read what it overwrites


def _flat(terms: tuple[Term, ...]) -> list[Any]:
    return [item for weight, v in terms for item in (float(weight), v)]


def _from_bits(patterns: list[int]) -> float:
    return float(np.int64(max(patterns)).view(np.float64))
