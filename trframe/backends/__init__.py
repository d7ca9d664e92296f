"""The built-in backends. Subclass `NumpyBackend` or `ArrayBackend` to make your own."""

from ._array import ArrayBackend
from ._numpy import NumpyBackend

__all__ = ["ArrayBackend", "NumpyBackend"]
