"""Vectors split over MPI ranks."""

import math
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..core import Stop
from ..core._failures import EvaluationError
from ..core._interrupts import deferred_interrupts
from ..core._types import Array, Block, Vector
from ..core.checkpoint._file import Checkpoint
from ._array import _generator
from ._mpi_checkpoint import RankCheckpoint
from ._numpy import NumpyBackend
from ._spread import SpreadBackend

T = TypeVar("T")


@cache
def _world() -> Any:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:
        raise ValueError(
            f"The backend 'mpi' needs mpi4py and an MPI library (pip install mpi4py mpich): {error}"
        ) from error
    return MPI.COMM_WORLD.Dup()  # our collectives must never pair up with the user's


class _Interrupts:
    """The Ctrl-C signals during a call. All ranks heed the first, and none a later one."""

    seen: list[int] | None = None
    is_heeded = False

    @classmethod
    def is_due(cls) -> bool:
        return bool(cls.seen) and not cls.is_heeded


@dataclass(frozen=True)
class MpiBackend(SpreadBackend):
    """Each rank of COMM_WORLD holds one block of every vector, and A's columns for that block.

    Every decision rests on a reduced value, so all ranks take the same branch.

    Options:
        patience: The seconds that a rank with an exception waits for the others. They may be
            stuck in a collective of the user's; the job is then aborted with the traceback.
    """

    name: ClassVar[str] = "mpi"
    provides: ClassVar[frozenset[str]] = frozenset({"arrays", "sparse", "linear-solve"})
    patience: float = 10.0

    @property
    def rank(self) -> int:
        return int(_world().rank)

    @contextmanager
    def _running(self) -> Iterator[None]:
        """Ctrl-C reaches each rank at another place, so it waits for the next `together`."""
        if _Interrupts.seen is not None:  # a call within a call
            yield
            return
        with deferred_interrupts() as seen:
            _Interrupts.seen, _Interrupts.is_heeded = seen, False
            try:
                yield
            finally:
                _Interrupts.seen = None
        if not _Interrupts.is_heeded and self.largest(len(seen)):
            raise KeyboardInterrupt

    def _checkpoint(self, path: Any) -> Checkpoint:
        return Checkpoint(path) if _world().size == 1 else RankCheckpoint(path, self, _world())

    def reduce(self, partial: Any) -> Array:
        total = np.empty(np.shape(partial))
        _world().Allreduce(np.ascontiguousarray(partial, dtype=float), total)
        return total

    def largest(self, value: float) -> float:
        return float(self.agreed(np.array([value], dtype=float))[0])

    def agreed(self, values: Array) -> Array:
        every = np.empty((_world().size, len(values)))
        _world().Allgather(np.ascontiguousarray(values), every)
        return every.max(axis=0)  # unlike MPI's maximum, this keeps a NaN

    def together(self, function: Callable[..., T], *args: Any) -> T:
        world, error = _world(), None
        try:
            result = function(*args)
            if _Interrupts.is_due():
                raise KeyboardInterrupt
        except BaseException as raised:
            error = raised
        failed, failures = np.array([error is not None], dtype=float), np.empty(1)
        request = world.Iallreduce(failed, failures)
        deadline = time.monotonic() + (self.patience if error else math.inf)
        while error and not request.Test():
            if time.monotonic() > deadline:
                traceback.print_exception(error)
                sys.stderr.flush()
                world.Abort(1)
        request.Wait()
        if not failures[0]:
            return result
        reports = world.allgather(error and _portable(error, world.rank))
        first = min(filter(None, reports), key=lambda report: isinstance(report, Stop))
        _Interrupts.is_heeded |= isinstance(first, KeyboardInterrupt)
        raise first if error is None or isinstance(error, Stop) else error

    def add_up(self, local: Any) -> Any:
        return self.reduce(local) if isinstance(local, np.ndarray) else _world().allreduce(local)

    def random(self, like: Vector, seed: int) -> Vector:
        return _generator(seed * _world().size + self.rank).standard_normal(len(like))

    def triangular_factor(self, block: Block) -> Array:
        stacked = np.vstack(_world().allgather(NumpyBackend.triangular_factor(self, block)))
        return np.asarray(np.linalg.qr(stacked, mode="r"))


def _portable(error: BaseException, rank: int) -> BaseException:
    """An exception that the other ranks can unpickle and raise."""
    if isinstance(error, Stop | KeyboardInterrupt):
        return error
    kinds = EvaluationError, ValueError, TypeError
    kind = next((k for k in kinds if isinstance(error, k)), RuntimeError)
    return kind(f"Rank {rank} failed with {type(error).__name__}: {error}")
