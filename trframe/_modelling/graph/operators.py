"""The nonlinear operators u = φ(a, b), with their partial derivatives."""

import math
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ...core import Array

Partial = Callable[[Array, Array, Array], Any]
"""A function of a, b and u."""
_LN10 = math.log(10)
_ERF_SLOPE = 2 / math.sqrt(math.pi)


class Formula(NamedTuple):
    """A function of `nin` arrays that is called as a ufunc is."""

    function: Callable[..., Array]
    nin: int = 2

    def __call__(self, *operands: Array, out: Array) -> None:
        out[:] = self.function(*operands)


class Operator(NamedTuple):
    """A ufunc and its derivatives, each named by the operands that it is taken for.

    None stands for zero.
    """

    value: Any
    a: Partial | None = None
    aa: Partial | None = None
    b: Partial | None = None
    ab: Partial | None = None
    bb: Partial | None = None


def _special(name: str, a: Array) -> Array:
    """A function of `scipy.special`, which few models need, and which is slow to import."""
    return getattr(import_module("scipy.special"), name)(a)


_expit = partial(_special, "expit")


def _share_of_least(a: Array, b: Array) -> Array:
    """The slope of min(a, b) for a, which CasADi splits evenly at a tie."""
    return (a <= b) / (1.0 + (a == b))


def _monomial(factor: Array, a: Array, exponent: Array) -> Array:
    """factor·a^exponent, which is zero where the factor is."""
    return factor * a ** (exponent * (factor != 0))


def _to_decimals(whole: np.ufunc, a: Array, decimals: Array) -> Array:
    return whole(a * 10**decimals) / 10**decimals


def _to_digits(a: Array, digits: Array) -> Array:
    return _to_decimals(np.rint, a, digits - 1 - np.floor(np.log10(np.abs(a) + (a == 0))))


OPERATORS = {
    "product": Operator(
        np.multiply, a=lambda a, b, u: b, b=lambda a, b, u: a, ab=lambda a, b, u: 1.0
    ),
    "square": Operator(np.square, lambda a, b, u: 2 * a, lambda a, b, u: 2.0),
    "quotient": Operator(
        np.divide,
        a=lambda a, b, u: 1 / b,
        b=lambda a, b, u: -u / b,
        ab=lambda a, b, u: -1 / b**2,
        bb=lambda a, b, u: 2 * u / b**2,
    ),
    "power": Operator(
        np.power,
        a=lambda a, b, u: _monomial(b, a, b - 1),
        aa=lambda a, b, u: _monomial(b * (b - 1), a, b - 2),
        b=lambda a, b, u: u * np.log(a + (u == 0)),
        ab=lambda a, b, u: a ** (b - 1) * (1 + b * np.log(a)),
        bb=lambda a, b, u: u * np.log(a + (u == 0)) ** 2,
    ),
    "atan2": Operator(
        np.arctan2,
        a=lambda a, b, u: b / (a * a + b * b),
        aa=lambda a, b, u: -2 * a * b / (a * a + b * b) ** 2,
        b=lambda a, b, u: -a / (a * a + b * b),
        ab=lambda a, b, u: (a * a - b * b) / (a * a + b * b) ** 2,
        bb=lambda a, b, u: 2 * a * b / (a * a + b * b) ** 2,
    ),
    "abs": Operator(np.abs, lambda a, b, u: np.sign(a)),
    "sqrt": Operator(np.sqrt, lambda a, b, u: 0.5 / u, lambda a, b, u: -0.25 / (a * u)),
    "exp": Operator(np.exp, lambda a, b, u: u, lambda a, b, u: u),
    "log": Operator(np.log, lambda a, b, u: 1 / a, lambda a, b, u: -1 / a**2),
    "log10": Operator(np.log10, lambda a, b, u: 1 / _LN10 / a, lambda a, b, u: -1 / _LN10 / a**2),
    "sin": Operator(np.sin, lambda a, b, u: np.cos(a), lambda a, b, u: -u),
    "cos": Operator(np.cos, lambda a, b, u: -np.sin(a), lambda a, b, u: -u),
    "tan": Operator(np.tan, lambda a, b, u: 1 + u * u, lambda a, b, u: 2 * u * (1 + u * u)),
    "sinh": Operator(np.sinh, lambda a, b, u: np.cosh(a), lambda a, b, u: u),
    "cosh": Operator(np.cosh, lambda a, b, u: np.sinh(a), lambda a, b, u: u),
    "tanh": Operator(
        np.tanh, lambda a, b, u: np.cosh(a) ** -2, lambda a, b, u: -2 * u * np.cosh(a) ** -2
    ),
    "asin": Operator(
        np.arcsin, lambda a, b, u: (1 - a * a) ** -0.5, lambda a, b, u: a * (1 - a * a) ** -1.5
    ),
    "acos": Operator(
        np.arccos, lambda a, b, u: -((1 - a * a) ** -0.5), lambda a, b, u: -a * (1 - a * a) ** -1.5
    ),
    "atan": Operator(
        np.arctan, lambda a, b, u: 1 / (1 + a * a), lambda a, b, u: -2 * a / (1 + a * a) ** 2
    ),
    "asinh": Operator(
        np.arcsinh, lambda a, b, u: (a * a + 1) ** -0.5, lambda a, b, u: -a * (a * a + 1) ** -1.5
    ),
    "acosh": Operator(
        np.arccosh, lambda a, b, u: (a * a - 1) ** -0.5, lambda a, b, u: -a * (a * a - 1) ** -1.5
    ),
    "atanh": Operator(
        np.arctanh, lambda a, b, u: 1 / (1 - a * a), lambda a, b, u: 2 * a / (1 - a * a) ** 2
    ),
    "min": Operator(np.minimum, a=lambda a, b, u: a <= b, b=lambda a, b, u: a > b),
    "max": Operator(np.maximum, a=lambda a, b, u: a >= b, b=lambda a, b, u: a < b),
    "less": Operator(
        Formula(lambda a, b: np.maximum(a - b, 0.0)),
        a=lambda a, b, u: a > b,
        b=lambda a, b, u: -1.0 * (a > b),
    ),
    "mod": Operator(np.fmod, a=lambda a, b, u: 1.0, b=lambda a, b, u: -np.trunc(a / b)),
    # "If a then b else c" is the sum of these two.
    "when": Operator(Formula(lambda a, b: np.where(a != 0, b, 0.0)), b=lambda a, b, u: a != 0),
    "unless": Operator(Formula(lambda a, b: np.where(a == 0, b, 0.0)), b=lambda a, b, u: a == 0),
    "div": Operator(Formula(lambda a, b: np.trunc(a / b))),
    "round": Operator(Formula(partial(_to_decimals, np.rint))),
    "trunc": Operator(Formula(partial(_to_decimals, np.trunc))),
    "precision": Operator(Formula(_to_digits)),
    "floor": Operator(np.floor),
    "ceil": Operator(np.ceil),
    "not": Operator(np.logical_not),
    "or": Operator(np.logical_or),
    "and": Operator(np.logical_and),
    "<": Operator(np.less),
    "<=": Operator(np.less_equal),
    "==": Operator(np.equal),
    ">=": Operator(np.greater_equal),
    ">": Operator(np.greater),
    "!=": Operator(np.not_equal),
    # A node holds its place in this table, and programs are pickled, so new entries go last.
    "identity": Operator(np.positive, lambda a, b, u: 1.0),
    "logistic": Operator(
        Formula(_expit, 1),
        lambda a, b, u: u * _expit(-a),
        lambda a, b, u: -u * _expit(-a) * np.tanh(a / 2),
    ),
    "signpow": Operator(
        Formula(lambda a, b: np.sign(a) * np.abs(a) ** b),
        a=lambda a, b, u: _monomial(b, np.abs(a), b - 1),
        aa=lambda a, b, u: _monomial(np.sign(a) * b * (b - 1), np.abs(a), b - 2),
        b=lambda a, b, u: u * np.log(np.abs(a) + (u == 0)),
        ab=lambda a, b, u: np.abs(a) ** (b - 1) * (1 + b * np.log(np.abs(a) + (a == 0))),
        bb=lambda a, b, u: u * np.log(np.abs(a) + (u == 0)) ** 2,
    ),
    "sign": Operator(np.sign),
    "log1p": Operator(np.log1p, lambda a, b, u: 1 / (1 + a), lambda a, b, u: -1 / (1 + a) ** 2),
    "expm1": Operator(np.expm1, lambda a, b, u: np.exp(a), lambda a, b, u: np.exp(a)),
    "erf": Operator(
        Formula(partial(_special, "erf"), 1),
        lambda a, b, u: _ERF_SLOPE * np.exp(-a * a),
        lambda a, b, u: -2 * _ERF_SLOPE * a * np.exp(-a * a),
    ),
    "hypot": Operator(
        np.hypot,
        a=lambda a, b, u: a / u,
        aa=lambda a, b, u: (b / u) ** 2 / u,
        b=lambda a, b, u: b / u,
        ab=lambda a, b, u: -(a / u) * (b / u) / u,
        bb=lambda a, b, u: (a / u) ** 2 / u,
    ),
    "fmin": Operator(
        np.fmin, a=lambda a, b, u: _share_of_least(a, b), b=lambda a, b, u: _share_of_least(b, a)
    ),
    "fmax": Operator(
        np.fmax, a=lambda a, b, u: _share_of_least(b, a), b=lambda a, b, u: _share_of_least(a, b)
    ),
}
NAMES = list(OPERATORS)
"""A node holds its operator as a place in this list."""
BY_PLACE = list(OPERATORS.values())
BRANCHES = [NAMES.index("when"), NAMES.index("unless")]
IDENTITY, PRODUCT, QUOTIENT, SQUARE = map(
    NAMES.index, ("identity", "product", "quotient", "square")
)
