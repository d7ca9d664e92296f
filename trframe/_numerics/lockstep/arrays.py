"""Array libraries, and states: tuples of arrays, nested at will, with the members last."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from ...backends._array import ArrayBackend
from ...core import Array

State = TypeVar("State")


class _Library:
    """An array library, of which a subclass replaces some functions."""

    def __init__(self, library: Any) -> None:
        self._library = library

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := getattr(self._library, name))
        return found


class _Numpy(_Library):
    """On short arrays, NumPy's functions take twice as long as the methods that they call."""

    sum, max, min = (staticmethod(f) for f in (np.ndarray.sum, np.ndarray.max, np.ndarray.min))
    any, all = staticmethod(np.ndarray.any), staticmethod(np.ndarray.all)
    take, nonzero = staticmethod(np.ndarray.take), staticmethod(np.ndarray.nonzero)
    reshape, permute_dims = staticmethod(np.ndarray.reshape), staticmethod(np.ndarray.transpose)
    astype, cumulative_sum = staticmethod(np.ndarray.astype), staticmethod(np.ndarray.cumsum)
    unstack = staticmethod(tuple)


@cache
class _WithNumbers(_Library):
    """Its `maximum` and `minimum` take a number, as PyTorch's do not."""

    def maximum(self, a: Any, b: Any) -> Any:
        return self._library.maximum(a, constant(b, a) if isinstance(b, float) else b)

    def minimum(self, a: Any, b: Any) -> Any:
        return self._library.minimum(a, constant(b, a) if isinstance(b, float) else b)


NUMPY = _Numpy(np)


def namespace(array: Any) -> Any:
    if isinstance(array, np.ndarray):
        return NUMPY
    from array_api_compat import array_namespace

    return _WithNumbers(array_namespace(array))


def constant(values: Any, like: Any) -> Any:
    """Return numbers from the host as doubles, on the device of `like`."""
    xp = namespace(like)
    return xp.asarray(values, dtype=xp.float64, device=like.device)


def to_host(array: Any) -> Array:
    return (
        array.get() if hasattr(array, "get") else ArrayBackend().to_host(array)
    )  # CuPy, or others


def swapped(array: Any) -> Any:
    """Return `array.mT`, which CuPy 13 lacks."""
    return namespace(array).permute_dims(array, (0, 2, 1))


def filled(like: Any, value: Any) -> Any:
    """Return a bool, an int or a float for each member of `like`."""
    xp = namespace(like)
    dtype = xp.bool if type(value) is bool else xp.int64 if isinstance(value, int) else xp.float64
    return xp.full(like.shape[-1:], value, dtype=dtype, device=like.device)


def to_last(array: Any) -> Any:
    """Move the members from the first axis to the last, in memory too."""
    xp = namespace(array)
    moved = xp.permute_dims(array, (*range(1, array.ndim), 0))
    return xp.reshape(xp.reshape(moved, (-1,)), moved.shape)


def to_first(array: Any) -> Any:
    return namespace(array).permute_dims(array, (array.ndim - 1, *range(array.ndim - 1)))


def all_finite(*arrays: Any) -> Any:
    """Mark the members at which these arrays have neither NaN nor infinity."""
    xp = namespace(arrays[0])
    return xp.isfinite(sum(xp.sum(a, axis=tuple(range(a.ndim - 1))) for a in arrays))


def _mapped(function: Callable[..., Any], *states: Any) -> Any:
    if not isinstance(first := states[0], tuple):
        return function(*states)
    parts = [
        _mapped(function, *fields) if isinstance(fields[0], tuple) else function(*fields)
        for fields in zip(*states)
    ]
    return tuple.__new__(type(first), parts)


def joined(states: Sequence[State]) -> State:
    if len(states) == 1:
        return states[0]
    return _mapped(lambda *arrays: namespace(arrays[0]).concat(arrays, axis=-1), *states)


class Part:
    """The members that a mask marks. It is false if there are none."""

    def __init__(self, mask: Any) -> None:
        self.xp, self.mask = namespace(mask), mask
        self.places = self.xp.nonzero(mask)[0]
        self.is_whole = self.places.shape == mask.shape

    def __bool__(self) -> bool:
        return self.places.shape[0] > 0

    def of(self, state: State, axis: int = -1) -> State:
        """Return these members' share of a state."""
        if self.is_whole:
            return state
        return _mapped(lambda array: self.xp.take(array, self.places, axis=axis), state)

    def into(self, old: State, new: State, axis: int = -1) -> State:
        """Return a copy of `old` in which these members have the state `new`."""
        if self.is_whole:
            return new
        xp, count = self.xp, self.mask.shape[0]
        ranks = xp.cumulative_sum(xp.astype(self.mask, xp.int64))
        places = xp.where(self.mask, ranks + (count - 1), xp.arange(count, device=ranks.device))
        return _mapped(
            lambda *both: xp.take(xp.concat(both, axis=axis), places, axis=axis), old, new
        )
