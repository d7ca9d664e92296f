"""The expressions of a .nl file, which are in prefix order, as checked lists of tokens."""

from typing import Any, NamedTuple

import numpy as np

from ..._modelling.graph.operators import NAMES, OPERATORS
from ..._numerics.linalg.patterns import ranges
from ...core import Array
from ._records import ALL, ANY, COUNTED, CUT, MAX, MIN, PIECEWISE, SUM, Records

PLUS, MINUS, TIMES, OVER, POWER, NEGATION, IF, _LESS = 0, 1, 2, 3, 5, 16, 35, 6
_WHEN, VARIABLE, CONSTANT = 97, 98, 99  # our own, beyond the format's codes
_NONLINEAR = {
    TIMES: "product",
    OVER: "quotient",
    POWER: "power",
    IF: "unless",
    _WHEN: "when",
    MIN: "min",
    MAX: "max",
    ALL: "and",
    ANY: "or",
    _LESS: "less",
    4: "mod",
    13: "floor",
    14: "ceil",
    15: "abs",
    20: "or",
    21: "and",
    22: "<",
    23: "<=",
    24: "==",
    28: ">=",
    29: ">",
    30: "!=",
    34: "not",
    37: "tanh",
    38: "tan",
    39: "sqrt",
    40: "sinh",
    41: "sin",
    42: "log10",
    43: "log",
    44: "exp",
    45: "cosh",
    46: "cos",
    47: "atanh",
    48: "atan2",
    49: "atan",
    50: "asinh",
    51: "asin",
    52: "acosh",
    53: "acos",
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    79: "logistic",
    80: "signpow",
}
_ARITIES, PLACES = np.full((2, CONSTANT + 1), -1)
_ARITIES[[PLUS, MINUS, NEGATION, SUM, PIECEWISE]] = 2, 2, 1, 0, 0
_ARITIES[list(_NONLINEAR)] = [OPERATORS[name].value.nin for name in _NONLINEAR.values()]
_ARITIES[IF] = 3
_IS_COUNTED = np.isin(np.arange(CONSTANT + 1), COUNTED)
PLACES[list(_NONLINEAR)] = [NAMES.index(name) for name in _NONLINEAR.values()]


class Tokens(NamedTuple):
    """The tokens of several expressions, one after another."""

    codes: Array
    values: Array
    """A variable's index, or a constant."""
    arities: Array
    trees: Array
    """The expression that each belongs to."""
    records: Array


def read_tokens(records: Records, starts: Array, stops: Array) -> Tokens:
    """Checks that each of these stretches of records is one whole expression."""
    records.require(starts < stops, starts - 1, f"an expression is missing, or {CUT}")
    at, trees = ranges(starts, stops - starts), np.arange(len(starts)).repeat(stops - starts)
    keys = records.keys[at]
    is_operator = keys == ord("o")
    codes, values = np.where(keys == ord("v"), VARIABLE, CONSTANT), np.zeros(len(at))
    (operators,) = records.fields(at[is_operator], "i")
    records.require(
        (_ARITIES[operators.clip(-1, CONSTANT)] >= 0) & (operators != _WHEN),
        at[is_operator],
        lambda i: f"the operator o{operators[i]} is unknown, or is one of constraint programming",
    )
    codes[is_operator] = operators
    arities = np.maximum(_ARITIES[codes], 0)
    lists = np.flatnonzero(is_operator)[_IS_COUNTED[operators]]
    records.require(at[lists] + 1 < stops[trees[lists]], at[lists], f"a count is missing, or {CUT}")
    is_count = np.zeros(len(at), bool)
    is_count[lists + 1] = True
    is_expected = np.where(is_count, keys == 0, np.isin(keys, list(b"ovnls")))
    records.require(is_expected, at, "an expression cannot go on with this record")
    (arities[lists],) = records.fields(at[is_count], "i")
    is_enough = arities[lists] >= (codes[lists] != SUM)
    records.require(is_enough, at[lists], "the count of the operands is negative, or zero")
    arities[codes == PIECEWISE] *= 2  # the count is that of the slopes
    is_variable, is_constant = codes == VARIABLE, (codes == CONSTANT) & ~is_count
    (values[is_variable],) = records.fields(at[is_variable], "i")
    (values[is_constant],) = records.fields(at[is_constant], "d")
    records.require(np.isfinite(values), at, lambda i: f"the number {values[i]} is not finite")

    tokens = Tokens(*(column[~is_count] for column in (codes, values, arities, trees, at)))
    due = np.cumsum(tokens.arities - 1) + tokens.trees + 1  # the operands still to come
    is_last = np.diff(tokens.trees, append=-1) != 0
    records.require(
        (due == 0) == is_last,
        tokens.records,
        lambda i: f"an expression lacks operands, or {CUT}" if due[i] else "more follows its end",
    )
    return _with_binary_operators(_without_pieces(tokens, records))


def _repeated(tokens: Tokens, counts: Array) -> Tokens:
    return Tokens(*(column.repeat(counts) for column in tokens))


def _without_pieces(tokens: Tokens, records: Records) -> Tokens:
    """A piecewise linear term is s₀x + Σ (sᵢ − sᵢ₋₁)·((x less bᵢ) − (0 less bᵢ))."""
    if not len(heads := np.flatnonzero(tokens.codes == PIECEWISE)):
        return tokens
    counts = np.ones(len(tokens.codes), int)
    terms: list[Any] = []
    for head in heads:
        own = slice(head + 1, head + 1 + tokens.arities[head])
        codes, numbers = tokens.codes[own], tokens.values[own][:-1]
        if (codes[:-1] != CONSTANT).any() or codes[-1] < VARIABLE:
            cause = "a piecewise linear term needs slopes, breakpoints and a variable"
            raise records.fault(tokens.records[head], cause)
        x, times = (codes[-1], tokens.values[own][-1], 0), (TIMES, 0, 2)
        jumps, points = np.diff(numbers[::2]), numbers[1::2]
        term = [(SUM, 0, len(jumps) + 2), (CONSTANT, -jumps @ np.maximum(-points, 0), 0)]
        term += times, (CONSTANT, numbers[0], 0), x
        for jump, point in zip(jumps, points):
            term += times, (CONSTANT, jump, 0), (_LESS, 0, 2), x, (CONSTANT, point, 0)
        counts[head], counts[own] = len(term), 0
        terms += term
    tokens = _repeated(tokens, counts)
    new = tokens.codes == PIECEWISE
    tokens.codes[new], tokens.values[new], tokens.arities[new] = np.transpose(terms)
    return tokens


def _with_binary_operators(tokens: Tokens) -> Tokens:
    """max(a, b, c) becomes max(max(a, b), c), and if(a, b, c) becomes unless(when(a, b), c)."""
    is_list = (tokens.codes != SUM) & (tokens.arities != _ARITIES[tokens.codes].clip(0))
    if not (is_list := is_list | (tokens.codes == IF)).any():
        return tokens
    counts = np.where(is_list, tokens.arities - 1, 1)
    tokens = _repeated(tokens._replace(arities=np.where(is_list, 2, tokens.arities)), counts)
    tokens.codes[np.flatnonzero(tokens.codes == IF)[1::2]] = _WHEN
    return tokens
