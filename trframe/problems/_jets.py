"""Forward differentiation to second order, of many small functions at once."""

from typing import Any

import numpy as np

from ..core import Array


class Jet:
    """Values, with those first and second derivatives that are not zero by structure.

    Derivatives are keyed by the argument's place, and by an ascending pair of places. `second`
    is None where it is not wanted.
    """

    __array_ufunc__ = None  # so that NumPy leaves `array * jet` to us

    def __init__(self, value: Array, first: dict[int, Any], second: dict[Any, Any] | None) -> None:
        self.value, self.first, self.second = value, first, second

    def _scaled(self, value: Array, factor: Any) -> "Jet":
        second = self.second and {key: factor * v for key, v in self.second.items()}
        first = {key: factor * v for key, v in self.first.items()}
        return Jet(value, first, None if self.second is None else dict(second or {}))

    def _chain(self, value: Array, slope: Array, bend: Array) -> "Jet":
        return self._scaled(value, slope)._with_products(self.first, self.first, bend / 2)

    def _with_products(self, left: dict[int, Any], right: dict[int, Any], factor: Any) -> "Jet":
        """Add factor·(uvᵀ + vuᵀ) to the second derivatives."""
        if self.second is not None:
            for i, u in left.items():
                for j, v in right.items():
                    key = min(i, j), max(i, j)
                    self.second[key] = self.second.get(key, 0.0) + (1 + (i == j)) * factor * u * v
        return self

    def __add__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(self.value + other, self.first, self.second)
        second = None if self.second is None else _sum(self.second, other.second or {})
        return Jet(self.value + other.value, _sum(self.first, other.first), second)

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return self._scaled(self.value * other, other)
        half = self.value * other.value / 2
        both = self._scaled(half, other.value) + other._scaled(half, self.value)
        return both._with_products(self.first, other.first, 1.0)

    def __pow__(self, p: float) -> "Jet":
        v = self.value
        return self._chain(v**p, p * v ** (p - 1), p * (p - 1) * v ** (p - 2))

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self + -other

    def __rsub__(self, other: Any) -> "Jet":
        return -self + other

    def __truediv__(self, other: Any) -> "Jet":
        return self * other**-1.0

    def __rtruediv__(self, other: Any) -> "Jet":
        return self**-1.0 * other

    __radd__, __rmul__ = __add__, __mul__


def _sum(one: dict[Any, Any], other: dict[Any, Any]) -> dict[Any, Any]:
    return one | {key: one[key] + v if key in one else v for key, v in other.items()}


def sin(a: Any) -> Any:
    return a._chain(s := np.sin(a.value), np.cos(a.value), -s) if isinstance(a, Jet) else np.sin(a)


def cos(a: Any) -> Any:
    return a._chain(c := np.cos(a.value), -np.sin(a.value), -c) if isinstance(a, Jet) else np.cos(a)


def exp(a: Any) -> Any:
    return a._chain(e := np.exp(a.value), e, e) if isinstance(a, Jet) else np.exp(a)


def log(a: Any) -> Any:
    if not isinstance(a, Jet):
        return np.log(a)
    return a._chain(np.log(a.value), 1 / a.value, -(a.value**-2.0))
