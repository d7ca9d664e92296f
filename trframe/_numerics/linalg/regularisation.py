"""The search for the least shift of a matrix with which its factorization serves."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress

import numpy as np

from ...core import Breakdown


def rising(first: float, growth: float, most: float) -> Iterator[float]:
    """first, first·growth, … up to the first that exceeds `most`."""
    while first <= most:
        yield first
        first *= growth
    yield first


def least_shift(factorize: Callable[[float], object], shifts: Iterable[float]) -> float:
    """The first shift for which `factorize` neither breaks down nor returns False."""
    for shift in shifts:
        with suppress(np.linalg.LinAlgError):
            if factorize(shift) is not False:
                return shift
    raise Breakdown("No shift of the matrix gives a usable factorization")
