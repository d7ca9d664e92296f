"""SciPy's options for differences."""

import multiprocessing
import pickle
from collections.abc import Iterator
from contextlib import contextmanager
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from ...core import Array, Matrix
from ...core._names import warn_caller


def steps(given: Any, n: int, name: str) -> Array | None:
    """One for each variable."""
    if given is None:
        return None
    try:
        values = np.abs(np.broadcast_to(np.asarray(given, float).squeeze(), n))
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise ValueError(f"{name} must be a finite number, or {n} of them, not {given!r:.60}.")
    return values


def pattern(given: Any) -> Matrix | None:
    """A sparsity, also as SciPy's pair of a structure and its groups."""
    if given is None:
        return None
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 2:
        given = given[0]
    return sparse.csr_array((given if sparse.issparse(given) else np.atleast_2d(given)) != 0)


@contextmanager
def mapper(workers: Any, fun: Any) -> Iterator[Any]:
    """A function like `map` that the option `workers` asks for, or None. `fun` is sent to them."""
    if workers is None or callable(workers):
        yield workers
    elif not isinstance(workers, Integral) or not (int(workers) == -1 or int(workers) > 0):
        raise ValueError(f"workers must be a positive integer, -1 or a map, not {workers!r:.60}.")
    elif workers == 1 or not _travels(fun):
        yield None
    else:
        with multiprocessing.Pool(None if workers == -1 else int(workers)) as pool:
            yield pool.map


def _travels(fun: Any) -> bool:
    try:
        pickle.dumps(fun)
    except Exception as error:  # each object has its own way to refuse
        warn_caller(f"workers has no effect, as fun cannot be pickled: {error}")
        return False
    return True
