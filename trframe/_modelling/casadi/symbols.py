"""The user's own symbols: the data of an `Opti`, and expressions in x and p."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ...core import Array
from ...core._types import SEED
from .compiled import library, vector

_KEPT = 100  # expressions whose places are remembered


def opti_arguments(opti: Any) -> tuple[dict[str, Any], dict[str, Any]]:
    """`nlp`, and the other arguments of `from_casadi`. A parameter without a value is NaN."""
    casadi, stack = library(), opti.advanced
    if any(stack.get_meta_con(one).type == casadi.OPTI_PSD for one in stack.constraints()):
        raise ValueError("The Opti has a matrix inequality, which trframe does not take.")
    if not opti.nx:
        raise ValueError("The Opti has no variable that its objective or a constraint uses.")
    if any(getattr(stack.get_meta(x), "domain", 0) for x in casadi.symvar(opti.x)):
        raise ValueError("The Opti has integer variables, which trframe does not take.")
    values = [np.empty(0), *(_value(opti, symbol) for symbol in casadi.symvar(opti.p))]
    given = {"lbg": opti.lbg, "ubg": opti.ubg, "p": np.concatenate(values)}
    for name, symbol in (("x0", opti.x), ("lam_g0", opti.lam_g)):
        given[name] = np.ravel(opti.value(symbol, opti.initial())) if symbol.numel() else None
    return {"x": opti.x, "p": opti.p, "f": opti.f, "g": opti.g}, given


def _value(opti: Any, parameter: Any) -> Array:
    with suppress(RuntimeError):
        return np.ravel(opti.value(parameter.nz[:]))
    return np.full(parameter.nnz(), np.nan)


def is_of_opti(p: Any) -> bool:
    """Whether some are parameters of an `Opti`, whose values only that stack knows."""
    casadi = library()
    names = (symbol.name() for symbol in casadi.symvar(p)) if isinstance(p, casadi.MX) else ()
    return any(re.fullmatch(r"opti\d+_p_\d+", name) for name in names)


class Symbols:
    """x, p and, for an `Opti`, the multipliers of g. A `Function` has no symbols."""

    def __init__(self, symbols: list[Any]) -> None:
        self.symbols = symbols
        self._places: dict[tuple[int, int], tuple[Any, Array]] = {}

    def value(self, expression: Any, numbers: list[Array]) -> Any:
        """A number, a vector or a matrix, for these values of the symbols."""
        function = self._function(expression, self.symbols, "expression")
        inputs = [v.reshape(s.shape, order="F") for s, v in zip(self.symbols, numbers)]
        found = function.call(inputs)[0].full()
        return found.item() if found.size == 1 else found.ravel() if 1 in found.shape else found

    def replaced(self, which: int, values: Array, changes: Mapping[Any, Any], name: str) -> Array:
        """The values of x or p, with new ones for the parts that are keys of `changes`."""
        values = values.copy()
        for part, given in changes.items():
            places = self._places_of(which, part, name)
            values[places] = vector(given, f"{name}[{part}]", len(places))
        return values

    def _places_of(self, which: int, part: Any, name: str) -> Array:
        if known := self._places.get(key := (which, id(part))):
            return known[1]
        function = self._function(part, self.symbols[which : which + 1], f"Each key of {name}")
        # No arithmetic turns one of these into another.
        marks = np.sort(np.random.default_rng(SEED).uniform(1, 2, function.numel_in(0)))
        found = function(marks.reshape(function.size_in(0), order="F")).full().ravel("F")
        if not np.isin(found, marks).all():
            raise ValueError(f"Each key of {name} must be a symbol or a part of one, not {part}.")
        places = np.searchsorted(marks, found)
        if len(self._places) < _KEPT:
            self._places[key] = part, places  # the reference keeps its id from being used again
        return places

    def _function(self, expression: Any, inputs: list[Any], what: str) -> Any:
        if not inputs:
            raise TypeError(f"{what} needs a problem that was given as expressions.")
        try:
            return library().Function("value", inputs, [expression])
        except (RuntimeError, NotImplementedError):
            known = " and ".join(f"{symbol!s:.40}" for symbol in inputs[:2])
            raise ValueError(
                f"{what} must be an expression in the symbols that the problem uses, {known}, "
                f"not {expression!s:.60}."
            ) from None
