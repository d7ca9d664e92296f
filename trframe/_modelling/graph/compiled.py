"""Compiled loops over a graph, for those that are too deep or too large for NumPy's levels."""

import numpy as np

from ..._numerics.linalg.jit import in_place
from ...core import Array
from .operators import IDENTITY, NAMES, PRODUCT, QUOTIENT, SQUARE

_POWER, _SQRT, _EXP, _LOG, _SIN, _COS, _TAN, _TANH, _ATAN, _ABS = _FUNCTIONS = [
    NAMES.index(name)
    for name in ("power", "sqrt", "exp", "log", "sin", "cos", "tan", "tanh", "atan", "abs")
]
OPERATORS = IDENTITY, PRODUCT, QUOTIENT, SQUARE, *_FUNCTIONS
"""The operators that `values` knows. The other loops serve all."""


@in_place
def values(
    operators: Array, indptr: Array, columns: Array, coefficients: Array, z: Array, forms: Array
) -> None:
    first = len(z) - len(operators)
    for node in range(len(operators)):
        for form in range(2 * node, 2 * node + 2):
            for k in range(indptr[form], indptr[form + 1]):
                forms[form] += coefficients[k] * z[columns[k]]
        operator, a, b = operators[node], forms[2 * node], forms[2 * node + 1]
        if operator == PRODUCT:
            a *= b
        elif operator == SQUARE:
            a *= a
        elif operator == QUOTIENT:
            a /= b
        elif operator == _POWER:
            a **= b
        elif operator == _SQRT:
            a = np.sqrt(a)
        elif operator == _EXP:
            a = np.exp(a)
        elif operator == _LOG:
            a = np.log(a)
        elif operator == _SIN:
            a = np.sin(a)
        elif operator == _COS:
            a = np.cos(a)
        elif operator == _TAN:
            a = np.tan(a)
        elif operator == _TANH:
            a = np.tanh(a)
        elif operator == _ATAN:
            a = np.arctan(a)
        elif operator == _ABS:
            a = abs(a)
        z[first + node] = a


@in_place
def gradients(
    start: int,
    stop: int,
    firsts: Array,
    earlier: Array,
    weights: Array,
    forms: Array,
    partials: Array,
    has_branches: bool,
    entries: Array,
    chained: Array,
) -> None:
    """The entries start:stop of `Gradients`, and their products with the partial derivatives."""
    for entry in range(start, stop):
        total, slope = 0.0, partials[forms[entry]]
        for k in range(firsts[entry], firsts[entry + 1]):
            total += weights[k] * chained[earlier[k]]
        entries[entry] = total
        chained[entry] = 0.0 if has_branches and slope == 0 else total * slope


@in_place
def adjoints(
    starts: Array,
    forms: Array,
    weights: Array,
    has_branches: bool,
    of_forms: Array,
    of_nodes: Array,
) -> None:
    """The sweep down the graph. `of_forms` comes with the operands' partial derivatives."""
    for node in range(len(of_nodes) - 1, -1, -1):
        total = 0.0
        for k in range(starts[node], starts[node + 1]):
            total += weights[k] * of_forms[forms[k]]
        of_nodes[node] = total
        for form in range(2 * node, 2 * node + 2):
            of_forms[form] = 0.0 if has_branches and total == 0 else of_forms[form] * total


@in_place
def hessian(
    indptr: Array,
    indices: Array,
    firsts: Array,
    terms: Array,
    places: Array,
    starts: Array,
    stops: Array,
    columns: Array,
    entries: Array,
    weights: Array,
    row: Array,
    lower: Array,
) -> None:
    """The lower triangle of Σₜ wₜ·pₜqₜᵀ in the pattern (indptr, indices), a row at a time.

    Variable i occurs in the pₜ of terms[firsts[i]:firsts[i + 1]], at these `places` of `entries`.
    qₜ lies at starts[t]:stops[t], with ascending `columns`. `row` is work space, and zero.
    """
    for i in range(len(row)):
        for k in range(firsts[i], firsts[i + 1]):
            term = terms[k]
            weight = weights[term] * entries[places[k]]
            for at in range(starts[term], stops[term]):
                if columns[at] > i:
                    break
                row[columns[at]] += weight * entries[at]
        for k in range(indptr[i], indptr[i + 1]):
            lower[k], row[indices[k]] = row[indices[k]], 0.0
