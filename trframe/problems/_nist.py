"""NIST's Statistical Reference Datasets for nonlinear regression."""

import re
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy import arctan, cos, exp, pi, polyval, sin

from ..core import Array
from ._base import data_path


def _peaks(x: Any, *b: Any) -> Any:
    return b[0] * exp(-b[1] * x) + sum(
        b[i] * exp(-(((x - b[i + 1]) / b[i + 2]) ** 2)) for i in (2, 5)
    )


def _rational(x: Any, *b: Any) -> Any:
    terms = (len(b) + 1) // 2
    return polyval(b[:terms][::-1], x) / polyval([*b[terms:][::-1], 1], x)


def _cycles(x: Any, *b: Any) -> Any:
    waves = ((12, b[1], b[2]), b[3:6], b[6:9])
    return b[0] + sum(c * cos(2 * pi * x / T) + s * sin(2 * pi * x / T) for T, c, s in waves)


_MODELS: dict[str, Callable[..., Any]] = {
    "Bennett5": lambda x, a, b, c: a * (b + x) ** (-1 / c),
    "BoxBOD Misra1a": lambda x, a, b: a * (1 - exp(-b * x)),
    "Chwirut1 Chwirut2": lambda x, a, b, c: exp(-a * x) / (b + c * x),
    "DanWood": lambda x, a, b: a * x**b,
    "ENSO": _cycles,
    "Eckerle4": lambda x, a, b, c: a / b * exp(-(((x - c) / b) ** 2) / 2),
    "Gauss1 Gauss2 Gauss3": _peaks,
    "Hahn1 Kirby2 Thurber": _rational,
    "Lanczos1 Lanczos2 Lanczos3": lambda x, *b: sum(b[i] * exp(-b[i + 1] * x) for i in (0, 2, 4)),
    "MGH09": lambda x, a, b, c, d: a * (x**2 + x * b) / (x**2 + x * c + d),
    "MGH10": lambda x, a, b, c: a * exp(b / (x + c)),
    "MGH17": lambda x, a, b, c, d, e: a + b * exp(-x * d) + c * exp(-x * e),
    "Misra1b": lambda x, a, b: a * (1 - (1 + b * x / 2) ** -2),
    "Misra1c": lambda x, a, b: a * (1 - (1 + 2 * b * x) ** -0.5),
    "Misra1d": lambda x, a, b: a * b * x / (1 + b * x),
    "Nelson": lambda x, a, b, c: a - b * x[0] * exp(-c * x[1]),
    "Rat42": lambda x, a, b, c: a / (1 + exp(b - c * x)),
    "Rat43": lambda x, a, b, c, d: a / (1 + exp(b - c * x)) ** (1 / d),
    "Roszman1": lambda x, a, b, c, d: a - b * x - arctan(c / (x - d)) / pi,
}
MODELS = {name: model for names, model in _MODELS.items() for name in names.split()}


class Regression(NamedTuple):
    model: Callable[..., Any]
    x: Array
    y: Array
    starts: Array
    certified: Array
    deviations: Array

    def residuals(self, b: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.model(self.x, *b) - self.y

    def jacobian(self, b: Array) -> Array:
        """Exact, by the complex step."""
        return np.transpose([self.residuals(b + 1e-100j * e).imag * 1e100 for e in np.eye(len(b))])


def regression(name: str) -> Regression:
    text = data_path("nist", f"{name}.dat").read_text()
    table = np.array([line.split() for line in re.findall(r"(?m)^ +b\d+ = (.*)", text)], float).T
    y, *x = np.loadtxt(text.rpartition("Data:")[2].splitlines()[1:]).T
    y = np.log(y) if name == "Nelson" else y
    return Regression(MODELS[name], np.squeeze(x), y, table[:2], table[2], table[3])


def digits(found: Array, certified: Array) -> float:
    """Return the digits that are right in the worst entry, of the 11 that are certified."""
    error = float(np.abs(found / certified - 1).max())
    return float(np.clip(-np.log10(max(error, 1e-11)), 0, 11)) if error == error else 0.0
