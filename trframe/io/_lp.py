"""Text in CPLEX's LP format.

HiGHS's reader drops small coefficients and constants left of the sign, and names no line.
"""

import math
import re
from array import array
from typing import NoReturn

import numpy as np
from scipy import sparse

from .._modelling.problems import QuadraticProgram
from ._text import Fault, as_limits, check_integers

_SECTIONS = {
    "rows": r"subject\s+to\b:?|such\s+that|s\.t\.|st\.?|lazy\s+constraints",
    "other": r"general\s+constraints|user\s+cuts|pwlobj",
    "bounds": r"bounds?",
    "integers": r"generals?|gen|integers?",
    "binaries": r"binary|binaries|bin",
    "semicontinuous": r"semi-continuous|semis?",
    "sos": r"sos",
    "end": r"end",
}
_LETTER = r"[^\s+\-*^<>=:\[\]]"
_NAME = rf"(?![\d,/]|\.\d){_LETTER}++(?:\[[^\]\s]*+\]{_LETTER}*+)*+"
_NUMBER = r"(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+"
_SIGNS = r"\s*+((?:[+-](?!>)\s*+)*+)"
_WORD = rf"(?i:{'|'.join(_SECTIONS.values())})(?!{_LETTER})"

SENSE = re.compile(r"(?i)(?:\s|\\[^\n]*|/\*(?s:.*?)\*/)*+(min|max)(?:imi[sz]e|imum)?\b(?:[ \t]*:)?")
_COMMENT = re.compile(r"\\[^\n]*|(?<!\S)/\*(?s:.*?)\*/|(?<!\S);[^\n]*|;(?=[ \t]*\n)")
_KEYWORD = re.compile(
    rf"(?i)\s*+(?:{'|'.join(f'(?P<{key}>{words})' for key, words in _SECTIONS.items())})"
    rf"(?!{_LETTER}|[ \t]*:|\[)"
)
_LABEL = re.compile(r"\s*+([^\s:<>=]++)[ \t]*+:")
# A constant at the end of a line is not the coefficient of the keyword on the next.
_TERM = re.compile(rf"{_SIGNS}({_NUMBER})?+(?:(?![ \t]*\n\s*+{_WORD})\s*+\*?\s*+({_NAME}))?")
_LIMIT = re.compile(rf"{_SIGNS}({_NUMBER}|(?i:inf(?:inity)?)(?!{_LETTER}))")
_COMPARISON = re.compile(r"\s*+(<=?|>=?|=[<>=]?)")
_VARIABLE, _FREE = re.compile(rf"\s*+({_NAME})"), re.compile(rf"(?i)\s++free(?!{_LETTER})")
_OPEN, _CLOSE = re.compile(rf"{_SIGNS}\["), re.compile(r"\s*+\](\s*+/\s*+2(?:\.0*)?(?![\d.]))?")
_FACTOR = re.compile(rf"\s*+(?:\^\s*+2(?:\.0*)?(?![\d.])|\*\s*+({_NAME}))")
_LINE_END, _SPACE = re.compile(r"[ \t]*+(?:\n|\Z)"), re.compile(r"\s*+")
_MIRROR = str.maketrans("<>", "><")


def read_lp(text: str, relax_integers: bool) -> QuadraticProgram:
    text = text.replace("\N{MINUS SIGN}", "-").replace("≤", "<=").replace("≥", ">=")
    if any(mark in text for mark in ("\\", "/*", ";")):
        text = _COMMENT.sub(lambda found: "\n" * found[0].count("\n"), text)
    parser = _Parser(text)
    try:
        program = parser.program()
    except Fault as fault:
        raise ValueError(f"it is not a valid LP file: {fault}") from None
    check_integers(list(parser.integers), relax_integers)
    return program


class _Parser:
    """The objective is row 0 of the matrix."""

    def __init__(self, text: str) -> None:
        self.text, self.place = text, 0
        self.columns: dict[str, int] = {}
        self.starts, self.indices, self.values = array("q", [0]), array("q"), array("d")
        self.squares: list[tuple[float, int, int]] = []
        self.row_names: list[str] = []
        self.limits: list[list[float]] = []
        self.bounds: dict[int, list[float]] = {}
        self.integers: dict[str, None] = {}
        self.binaries: list[int] = []

    def program(self) -> QuadraticProgram:
        sense = self._take(SENSE) or self._fail("expected Minimize or Maximize")
        self._take(_LABEL)
        constant = 0.0 if self._keyword() else self._expression(is_objective=True)
        self.starts.append(len(self.values))
        section = None
        while section != "end":
            if keyword := self._keyword():
                section, self.place = keyword.lastgroup, keyword.end()
            elif section is None:
                self._fail("expected + or -, or a section such as Subject To")
            else:
                getattr(self, f"_{section}")()
        if self.text[self.place :].strip():
            self._fail("nothing may follow End")
        if not (n := len(self.columns)):
            raise ValueError("it has no variables")
        A = sparse.csr_array((self.values, self.indices, self.starts), (len(self.starts) - 1, n))
        values, i, j = np.reshape(self.squares, (-1, 3)).T
        Q = sparse.csr_array((values, (i.astype(int), j.astype(int))), (n, n))
        box = np.array([self.bounds.get(j, (0.0, math.inf)) for j in range(n)])
        box[self.binaries] = np.clip(box[self.binaries], 0.0, 1.0)
        (lb, ub), (lower, upper) = as_limits(np.reshape(self.limits, (-1, 2))).T, as_limits(box).T
        objective = (Q + Q.T) / 2, A[[0]].toarray()[0], constant
        maximize = sense[1].lower() == "max"
        return QuadraticProgram(
            list(self.columns), *objective, A[1:], lb, ub, lower, upper, maximize, self.row_names
        )

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self.text, self.place):
            self.place = found.end()
        return found

    def _fail(self, cause: str) -> NoReturn:
        self._take(_SPACE)
        text, place = self.text, self.place
        if not re.search(r"(?i)\bend\b", text[max(place - 3, 0) :]) and "End" not in cause:
            place, cause = len(text.rstrip()), "the file is cut off: its last word is not End"
        found = text[place : place + 40].partition("\n")[0].strip()
        raise Fault(text.count("\n", 0, place) + 1, f"{cause}, at {found!r}" if found else cause)

    def _keyword(self) -> re.Match[str] | None:
        """A variable may be spelt like one, and then its line goes on."""
        found = _KEYWORD.match(self.text, self.place)
        if found and not _LINE_END.match(self.text, found.end()):
            follows_label = self.text[self.place - 1] == ":" and "\n" not in found[0]
            if follows_label or found[0].strip() in self.columns:
                return None
        return found

    def _column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def _expression(self, is_objective: bool = False) -> float:
        """Adds its terms to the present row, and returns its constant."""
        constant, first, columns = 0.0, self.place, self.columns
        while term := _TERM.match(self.text, self.place):
            signs, number, name = term.groups()
            if not signs and self.place > first:
                break
            if not (number or name):
                if not (bracket := self._take(_OPEN)):
                    break
                if not is_objective:
                    self._fail("quadratic constraints are not supported")
                self._squares(_signed(bracket[1], None))
                continue
            if math.isinf(value := _signed(signs, number)):
                self._fail("a coefficient is too large")
            if name:
                self.indices.append(columns.setdefault(name, len(columns)))
                self.values.append(value)
            else:
                constant += value
            self.place = term.end()
        return constant

    def _squares(self, sign: float) -> None:
        first = self.place
        while not (close := self._take(_CLOSE)):
            term = _TERM.match(self.text, self.place)
            factor = term and term[3] and _FACTOR.match(self.text, term.end())
            if not (term and factor and (term[1] or self.place == first)):
                self._fail("expected a term such as + 2 x^2 or + 2 x * y, or ]")
            places = self._column(term[3]), self._column(factor[1] or term[3])
            self.squares.append((sign * _signed(term[1], term[2]), *places))
            self.place = factor.end()
        if not close[1]:
            self._fail("the objective's ] must be followed by / 2")

    def _limit(self) -> float:
        found = self._take(_LIMIT) or self._fail("expected a number")
        return _signed(found[1], found[2])

    def _leading_limit(self, limits: list[float]) -> bool:
        """Take `2 <=` from the front of a row or a bound."""
        limit = _LIMIT.match(self.text, self.place)
        if not (limit and (comparison := _COMPARISON.match(self.text, limit.end()))):
            return False
        rest = _LIMIT.match(self.text, comparison.end())
        if rest and _LINE_END.match(self.text, rest.end()):  # a row without variables
            return False
        self.place = comparison.end()
        _restrict(limits, comparison[1].translate(_MIRROR), _signed(limit[1], limit[2]))
        return True

    def _trailing_limit(self, limits: list[float], has_one: bool) -> None:
        before = limits.copy()
        if comparison := self._take(_COMPARISON):
            sides = _restrict(limits, comparison[1], self._limit())
            if has_one and not all(math.isnan(before[side]) for side in sides):
                self.place = comparison.start()
                self._fail("the two signs must point the same way")
        elif not has_one:
            is_indicator = self.text[self.place :].lstrip().startswith("->")
            self._fail(
                "indicators are not supported" if is_indicator else "expected +, -, <=, >= or ="
            )

    def _rows(self) -> None:
        start, limits = self.place, [math.nan, math.nan]
        label = self._take(_LABEL)
        has_one = self._leading_limit(limits)
        constant = self._expression()
        self._trailing_limit(limits, has_one)
        is_loose = self.limits and not (label or _LINE_END.match(self.text, start))
        if is_loose and "\n" in self.text[start : self.place]:  # it is the rest of the row before
            self.place = start
            self._fail("the right-hand side must be one number")
        self.starts.append(len(self.values))
        self.row_names.append(label[1] if label else f"c{len(self.row_names) + 1}")
        self.limits.append([end - constant for end in _filled(limits, [-math.inf, math.inf])])

    def _bounds(self) -> None:
        limits = [math.nan, math.nan]
        self._take(_LABEL)
        has_one = self._leading_limit(limits)
        column = self._column((self._take(_VARIABLE) or self._fail("expected a variable"))[1])
        if not has_one and self._take(_FREE):
            limits = [-math.inf, math.inf]
        else:
            self._trailing_limit(limits, has_one)
        self.bounds[column] = _filled(limits, self.bounds.get(column, [0.0, math.inf]))

    def _integers(self) -> int:
        name = (self._take(_VARIABLE) or self._fail("expected a variable"))[1]
        self.integers[name] = None
        return self._column(name)

    def _binaries(self) -> None:
        self.binaries.append(self._integers())

    def _semicontinuous(self) -> None:
        self._fail("semicontinuous variables are not supported")

    def _sos(self) -> None:
        self._fail("special ordered sets are not supported")

    def _other(self) -> None:
        self._fail("this section is not supported")


def _signed(signs: str, number: str | None) -> float:
    value = float(number) if number else 1.0
    return -value if signs.count("-") % 2 else value


def _restrict(limits: list[float], comparison: str, value: float) -> tuple[int, ...]:
    """Set the lower limit, the upper one or both, and say which."""
    sides = (1,) if "<" in comparison else (0,) if ">" in comparison else (0, 1)
    for side in sides:
        limits[side] = value
    return sides


def _filled(limits: list[float], defaults: list[float]) -> list[float]:
    return [default if math.isnan(end) else end for end, default in zip(limits, defaults)]
