"""From the expressions of a .nl file, which are in prefix order, to a graph."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._derivatives.graph.operators import NAMES, OPERATORS
from .._derivatives.graph.schedule import Graph
from .._linalg.patterns import ranges
from ..core import Array, Matrix
from ._nl_records import CUT, SUM, Records

_PLUS, _MINUS, _TIMES, _OVER, _POWER, _NEGATION = 0, 1, 2, 3, 5, 16
_VARIABLE, _CONSTANT = 98, 99  # our own, beyond the format's codes
_NONLINEAR = {
    _TIMES: "product",
    _OVER: "quotient",
    _POWER: "power",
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
}
_LACKING = {
    4: "mod",
    6: "less",
    11: "min",
    12: "max",
    35: "if-then-else",
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    64: "piecewise linear",
}
_ARITIES, _PLACES = np.full((2, _CONSTANT + 1), -1)
_ARITIES[[_PLUS, _MINUS, _NEGATION, SUM]] = 2, 2, 1, 0
_ARITIES[list(_NONLINEAR)] = [OPERATORS[name].value.nin for name in _NONLINEAR.values()]
_PLACES[list(_NONLINEAR)] = [NAMES.index(name) for name in _NONLINEAR.values()]


class Tokens(NamedTuple):
    """Those of several expressions, one after another."""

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
    codes, values = np.where(keys == ord("v"), _VARIABLE, _CONSTANT), np.zeros(len(at))
    (operators,) = records.fields(at[is_operator], "i")
    records.require(
        _ARITIES[operators.clip(-1, _CONSTANT)] >= 0,
        at[is_operator],
        lambda i: (
            f"the operator o{operators[i]} ({_LACKING.get(operators[i], 'unknown or logical')}) "
            "is not supported"
        ),
    )
    codes[is_operator] = operators
    arities, sums = np.maximum(_ARITIES[codes], 0), np.flatnonzero(codes == SUM)
    records.require(at[sums] + 1 < stops[trees[sums]], at[sums], f"a sum has no count, or {CUT}")
    is_count = np.zeros(len(at), bool)
    is_count[sums + 1] = True
    is_expected = np.where(is_count, keys == 0, np.isin(keys, list(b"ovnls")))
    records.require(is_expected, at, "an expression cannot go on with this record")
    (arities[sums],) = records.fields(at[is_count], "i")
    records.require(arities >= 0, at, "the count of a sum is negative")
    is_variable, is_constant = codes == _VARIABLE, (codes == _CONSTANT) & ~is_count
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
    return tokens


@np.errstate(all="ignore")
def build_graph(
    tokens: Tokens, n: int, linear: tuple[Array, Array, Array], shared: Array, count: int
) -> Graph:
    """The graph whose outputs are the `count` expressions, in their order.

    Sums and constant factors are folded into the affine forms. `linear` holds further terms, as
    expressions, variables and coefficients. Variable n + i stands for the expression `shared[i]`.
    """
    codes, values, arities, trees, _ = tokens
    parents, positions = _parents(arities)
    factors, operators = _linear_parts(tokens, parents, positions)
    nodes = np.flatnonzero(operators >= 0)
    nodes = nodes[np.lexsort((-nodes, trees[nodes]))]  # operands come before their users
    numbers = np.zeros(len(codes), int)
    numbers[nodes] = np.arange(len(nodes))
    is_top = (parents < 0) | (operators[parents] >= 0)
    rows = np.where(parents < 0, 2 * len(nodes) + trees, 2 * numbers[parents] + positions)
    # Each token learns its form and its factor in it, by jumps that double in length.
    tops = np.where(is_top, np.arange(len(codes)), parents)
    while not is_top[tops].all():
        factors, tops = factors * factors[tops], tops[tops]

    width = 1 + n + len(nodes)
    at = np.flatnonzero((codes >= _VARIABLE) | (operators >= 0))
    is_variable, is_constant = codes[at] == _VARIABLE, codes[at] == _CONSTANT
    variables = np.append((values[at] * is_variable).astype(int), linear[1])
    columns = 1 + variables + len(nodes) * (variables >= n)
    columns[: len(at)][~is_variable] = np.where(is_constant, 0, 1 + n + numbers[at])[~is_variable]
    rows = np.append(rows[tops[at]], 2 * len(nodes) + linear[0])
    data = np.append(factors[at] * np.where(is_constant, values[at], 1.0), linear[2])
    kept, shape = data != 0, (2 * len(nodes) + count, width + len(shared))
    forms = sparse.csr_array((data[kept], (rows[kept], columns[kept])), shape)
    if len(shared):
        forms = _substituted(forms, forms[2 * len(nodes) + shared], width)
    return Graph(n, operators[nodes], forms)


def _parents(arities: Array) -> tuple[Array, Array]:
    """Each token's operator, or −1, and its place among that one's operands.

    An operator pushes a slot for each operand on a stack, and each token takes the top one. At
    any one height of the stack, pushing and taking alternate, so sorting by height pairs them.
    """
    arities = np.append(len(arities) - arities.sum(), arities)  # a root above all expressions
    heights = np.cumsum(arities - 1) + 1
    slots = ranges(heights - arities + 1, arities)
    pushers = np.arange(len(arities)).repeat(arities)
    pushed, parents = np.argsort(slots, kind="stable"), np.empty(len(slots), int)
    parents[np.argsort(heights[:-1], kind="stable")] = pushers[pushed]
    return parents - 1, heights[parents] - heights[:-1]


def _linear_parts(tokens: Tokens, parents: Array, positions: Array) -> tuple[Array, Array]:
    """Each token's factor in its parent if that is linear, and its operator if it is not itself."""
    codes, values = tokens.codes, tokens.values
    is_constant, factors, operators = codes == _CONSTANT, np.ones(len(codes)), _PLACES[codes]
    factors[np.flatnonzero(codes == _NEGATION) + 1] = -1.0
    right = np.flatnonzero((positions == 1) & (parents >= 0))
    code, left = codes[parents[right]], parents[right] + 1
    factors[right[code == _MINUS]] = -1.0
    is_square = (code == _POWER) & is_constant[right] & (values[right] == 2)
    operators[parents[right[is_square]]] = NAMES.index("square")
    is_swapped = (code == _TIMES) & is_constant[left]
    scale, other = np.where(is_swapped, left, right), np.where(is_swapped, right, left)
    multiple = np.where(code == _OVER, 1 / values[scale], values[scale])
    is_scaled = ((code == _TIMES) | (code == _OVER)) & is_constant[scale] & np.isfinite(multiple)
    factors[other[is_scaled]], factors[scale[is_scaled]] = multiple[is_scaled], 0.0
    operators[parents[right[is_scaled]]] = -1
    return factors, operators


def _substituted(forms: Matrix, definitions: Matrix, width: int) -> Matrix:
    """The forms, with their definitions in place of the columns from `width` on."""
    plain, uses = definitions[:, :width], definitions[:, width:]
    while uses.nnz:
        plain, uses = plain + uses @ plain, uses @ uses
    return forms[:, :width] + forms[:, width:] @ plain
