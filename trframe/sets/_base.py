"""What all sets share."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..backends._choice import backend_for
from ..core import Array, FeasibleSet, Region, Run, Stop, Vector

_LARGEST = float(np.finfo(float).max)
ON_BOUNDARY = 1e-12
"""The relative round-off within which a projected point lies on the boundary."""


class ConvexSet(FeasibleSet, ABC):
    """The base class of the built-in sets. For a set of your own, use `Custom`."""

    _provides: frozenset[str] = frozenset()

    @abstractmethod
    def _region(self, backend: Any, like: Vector) -> Region:
        """The set for vectors like `like`, with its data on their device."""

    @abstractmethod
    def _in_units(self, lengths: Array) -> "ConvexSet":
        """The set of x / lengths."""

    def _data(self) -> list[Any]:
        """The numbers that define it. Checkpoints hold their digest, so the order is fixed."""
        return []

    def _start(self, run: Run) -> Region:
        """The set for one run."""
        return self._region(run.backend, run.problem.x0)

    def project(self, x: Any) -> Any:
        """The point of the set that is nearest to `x`, as a new array."""
        backend = backend_for(x)
        x = backend.vector(x)
        if x.ndim != 1 or not math.isfinite(backend.norm_inf(x)):
            raise ValueError("x must be a vector of finite numbers.")
        try:
            with np.errstate(all="ignore"):
                return self._region(backend, x).project(x)
        except Stop as stop:
            rows = np.asarray(getattr(stop, "rows", ())).tolist()
            detail = f"the rows {rows[:20]} conflict" if rows else stop.status.message
            raise ValueError(f"The {type(self).__name__} seems to be empty: {detail}") from None

    def __repr__(self) -> str:
        with np.printoptions(threshold=6):
            shown = (f"{key}={value}" for key, value in vars(self).items() if key[0] != "_")
            return f"{type(self).__name__}({', '.join(shown)})"


def numbers(value: Any, name: str, missing: float | None = None) -> Array:
    """A scalar or a vector as a new host array. `missing` stands for None, and allows infinity."""
    if hasattr(value, "device") and not isinstance(value, np.ndarray | np.generic):
        value = backend_for(value).to_host(backend_for(value).vector(value))
    try:
        array = np.array(value)
        if array.dtype.kind == "O" and missing is not None:
            array = np.where(np.equal(array, None), missing, array)  # type: ignore[call-overload]
        if array.dtype.kind not in "fiubO":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold real numbers, not {value!r:.60}.") from None
    if array.ndim > 1 and array.size != max(array.shape):
        raise ValueError(f"{name} must be a number or a vector, not of the shape {array.shape}.")
    array = array.reshape(-1) if array.ndim else array
    is_bad = ~np.isfinite(array) if missing is None else np.isnan(array)
    if np.count_nonzero(is_bad):
        where = f" at index {is_bad.argmax()}" if array.ndim else ""
        raise ValueError(f"{name} is {array.flat[is_bad.argmax()]}{where}.")
    return array


def scalar(value: Any, name: str, least: float = -math.inf) -> float:
    array = numbers(value, name)
    if array.size != 1:
        raise ValueError(f"{name} must be one number, not {array.size}.")
    if array.item() < least:
        raise ValueError(f"{name} must not be negative, but is {array.item()}: the set is empty.")
    return array.item()


def interval(
    lower: Any, upper: Any, names: tuple[str, str] = ("lower", "upper")
) -> tuple[Array, Array]:
    """Limits that leave room for a finite value at every index."""
    low, high = numbers(lower, names[0], -math.inf), numbers(upper, names[1], math.inf)
    if 1 not in (low.size, high.size) and low.size != high.size:
        raise ValueError(f"{names[0]} has {low.size} entries, but {names[1]} has {high.size}.")
    if (i := first_empty(low, high)) is not None:
        a, b = np.broadcast_arrays(np.atleast_1d(low), np.atleast_1d(high))
        raise ValueError(
            f"The set is empty: at index {i}, {names[0]} is {a[i]} and {names[1]} is {b[i]}."
        )
    return low, high


def first_empty(low: Array, high: Array) -> int | None:
    """The first index at which no finite value lies between the limits."""
    has_room = np.maximum(low, -_LARGEST) <= np.minimum(high, _LARGEST)
    return None if np.count_nonzero(has_room) == has_room.size else int(has_room.argmin())


def stretched(values: Array, n: int, name: str) -> Array:
    """A vector of length n, for which a scalar stands for all entries."""
    if values.size == n:
        return values if values.ndim == 1 else values.reshape(n)
    if values.size != 1:
        raise ValueError(f"{name} has {values.size} entries, but {n} are needed.")
    return np.full(n, values.item())


def placed(backend: Any, like: Vector, **data: Array) -> list[Vector]:
    """The set's data as vectors like `like`."""
    if "arrays" not in backend.provides:
        raise ValueError("The built-in sets need a backend whose vectors are arrays. Use Custom.")
    return [
        backend.upload(backend.together(stretched, values, like.shape[0], name), like)
        for name, values in data.items()
    ]
