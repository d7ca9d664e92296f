"""From Pyomo's expressions to a graph."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyomo.core.expr import numeric_expr, relational_expr
from scipy import sparse

from ...core import Array
from ..graph.inlining import inlined
from ..graph.merging import merged
from ..graph.operators import IDENTITY, NAMES, PRODUCT, QUOTIENT, SQUARE
from ..graph.schedule import Graph

_FUNCTIONS = "exp log log10 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
_UNARY = {name: NAMES.index(name) for name in [*_FUNCTIONS.split(), "abs", "floor", "ceil"]}
_POWER, _WHEN, _UNLESS, _LESS, _AT_MOST, _EQUAL = map(
    NAMES.index, ("power", "when", "unless", "<", "<=", "==")
)

Adder = Callable[["Walk", Any, int, float], float]


class Unknown(Exception):
    """The model holds something that only Pyomo's writer of .nl files deals with."""


class Walk:
    """Gathers the terms of affine forms, as `Graph` has them.

    Each adder puts `factor` times an expression into a form, and returns the constant that is left.
    Output i is the form −1 − i; variable j is the column j, and node k the column −1 − k.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self._columns: dict[int, int] = {}
        """By `id`: the column of each variable and of each expression that has become a node."""
        self._sums: set[int] = set()
        self._terms: list[float] = []
        """A form, a column and a coefficient, in turn."""
        self._operators: list[int] = []
        self._constants: list[float] = []
        """Of the operands."""
        self._finished: list[int] = []
        """The nodes, each after its operands."""
        self._offsets: list[float] = []
        self._kept: list[Any] = []  # while an expression lives, no other gets its id

    def add_output(self, expression: Any, factor: float = 1.0) -> bool:
        """Return whether it depends on a variable."""
        form, count = -1 - len(self._offsets), len(self._terms)
        self._kept.append(expression)
        self._offsets.append(_ADDERS[type(expression)](self, expression, form, factor))
        return len(self._terms) > count

    def graph(self) -> Graph:
        n, order = len(self.variables), np.array(self._finished, int)
        places, count = np.zeros(len(self._operators) + 1, int), len(order)
        places[order] = np.arange(count)
        forms, columns, data = np.array(self._terms, float).reshape(-1, 3).T
        forms, columns = forms.astype(int), columns.astype(int)
        operands = 2 * places[forms.clip(0) // 2] + forms % 2
        forms = np.where(forms < 0, 2 * count - 1 - forms, operands)
        columns = 1 + np.where(columns < 0, n + places[(-1 - columns).clip(0)], columns)
        constants = np.append(np.reshape(self._constants, (-1, 2))[order], self._offsets)
        forms = np.append(forms, np.arange(len(constants)))
        columns = np.append(columns, np.zeros(len(constants), int))
        data = np.append(data, constants.astype(float, casting="safe"))
        if not np.isfinite(data).all():
            raise Unknown
        kept, operators = data != 0, np.array(self._operators, int)[order]
        terms = data[kept], (forms[kept], columns[kept])
        graph = Graph(n, operators, sparse.csr_array(terms, (len(constants), 1 + n + count)))
        named: Array = np.flatnonzero(operators == IDENTITY)
        return merged(inlined(graph, named) if len(named) else graph)

    def _number(self, e: Any, form: int, factor: float) -> float:
        return factor * float(e)

    def _parameter(self, e: Any, form: int, factor: float) -> float:
        return factor * float(e())

    def _variable(self, e: Any, form: int, factor: float) -> float:
        if (column := self._columns.get(id(e))) is None:
            if e.fixed:
                return factor * float(e.value)
            column = self._columns[id(e)] = len(self.variables)
            self.variables.append(e)
        self._terms += form, column, factor
        return 0.0

    def _sum(self, e: Any, form: int, factor: float) -> float:
        """A sum that occurs again becomes a node, or a recurrence would take exponential time."""
        if id(e) in self._sums:
            return self._node(e, form, factor)
        self._sums.add(id(e))
        constant = 0.0
        for term in e.args:
            constant += _ADDERS[type(term)](self, term, form, factor)
        return constant

    def _negation(self, e: Any, form: int, factor: float) -> float:
        (a,) = e.args
        return _ADDERS[type(a)](self, a, form, -factor)

    def _multiple(self, e: Any, form: int, factor: float) -> float:
        """A product, which usually has a number for an operand."""
        a, b = e.args
        if type(a) is float or type(a) is int:
            return _ADDERS[type(b)](self, b, form, factor * a) if a else 0.0
        if type(b) is float or type(b) is int:
            return _ADDERS[type(a)](self, a, form, factor * b) if b else 0.0
        return self._node(e, form, factor)

    def _node(self, e: Any, form: int, factor: float) -> float:
        """An expression that is nonlinear, unless some of its operands turn out to be constant."""
        if (column := self._columns.get(id(e))) is None:
            if not isinstance(made := _MAKERS[type(e)](self, e), int):
                return factor * made
            column = self._columns[id(e)] = made
        self._terms += form, column, factor
        return 0.0

    # Each of the following returns the column of a new node as an int, or its value as a float.

    def _begin(self) -> int:
        self._operators.append(IDENTITY)
        self._constants += 0.0, 0.0
        return len(self._operators) - 1

    def _operand(self, e: Any, form: int, factor: float = 1.0) -> bool:
        """Return whether it depends on a variable."""
        count = len(self._terms)
        self._constants[form] += _ADDERS[type(e)](self, e, form, factor)
        return len(self._terms) > count

    def _finish(self, node: int, operator: int) -> int:
        self._operators[node] = operator
        self._finished.append(node)
        return -1 - node

    def _scaled(self, e: Any, factor: float) -> float:
        node = self._begin()
        is_variable = factor and self._operand(e, 2 * node, factor)
        return self._finish(node, IDENTITY) if is_variable else self._constants[2 * node]

    def _shared_sum(self, e: Any) -> float:
        self._sums.remove(id(e))
        return self._scaled(e, 1.0)

    def _named(self, e: Any) -> float:
        return self._scaled(e.expr, 1.0)

    def _unary(self, e: Any) -> float:
        node, operator = self._begin(), _UNARY[e.getname()]
        return self._finish(node, operator) if self._operand(e.args[0], 2 * node) else float(e())

    def _product(self, e: Any) -> float:
        (a, b), node = e.args, self._begin()
        if not self._operand(a, 2 * node):
            return self._scaled(b, self._constants[2 * node])
        if self._operand(b, 2 * node + 1):
            return self._finish(node, PRODUCT)
        factor, self._constants[2 * node + 1] = self._constants[2 * node + 1], 0.0
        if not factor:
            raise Unknown  # the variables of a would have to be dropped again
        column, outer = self._finish(node, IDENTITY), self._begin()
        self._terms += 2 * outer, column, factor
        return self._finish(outer, IDENTITY)

    def _quotient(self, e: Any) -> float:
        (a, b), node = e.args, self._begin()
        if self._operand(b, 2 * node + 1):
            if not (self._operand(a, 2 * node) or self._constants[2 * node]):
                raise Unknown
            return self._finish(node, QUOTIENT)
        return self._scaled(a, 1 / self._constants[2 * node + 1])

    def _power(self, e: Any) -> float:
        (a, b), node = e.args, self._begin()
        exponent = None if self._operand(b, 2 * node + 1) else self._constants[2 * node + 1]
        if exponent == 0:
            return 1.0
        if not self._operand(a, 2 * node) and exponent is not None:
            return float(e())
        if exponent in (1, 2):
            self._constants[2 * node + 1] = 0.0
        return self._finish(
            node, SQUARE if exponent == 2 else IDENTITY if exponent == 1 else _POWER
        )

    def _binary(self, operator: int, a: Any, b: Any) -> int:
        node = self._begin()
        self._operand(a, 2 * node)
        self._operand(b, 2 * node + 1)
        return self._finish(node, operator)

    def _comparison(self, e: Any) -> float:
        if e.is_fixed():
            return float(e())
        is_equality = isinstance(e, relational_expr.EqualityExpression)
        return self._binary(_EQUAL if is_equality else _LESS if e.strict else _AT_MOST, *e.args)

    def _conditional(self, e: Any) -> float:
        test, then, otherwise = e.args
        if isinstance(test, int | float) or test.is_fixed():
            return self._scaled(then if (test() if callable(test) else test) else otherwise, 1.0)
        node = self._begin()
        for operator, branch in (_WHEN, then), (_UNLESS, otherwise):
            column = self._binary(operator, test, branch)
            self._terms += 2 * node, column, 1.0
        return self._finish(node, IDENTITY)


_MAKERS: dict[type, Callable[[Walk, Any], float]] = {
    numeric_expr.SumExpression: Walk._shared_sum,
    numeric_expr.LinearExpression: Walk._shared_sum,
    numeric_expr.ProductExpression: Walk._product,
    numeric_expr.MonomialTermExpression: Walk._product,
    numeric_expr.DivisionExpression: Walk._quotient,
    numeric_expr.PowExpression: Walk._power,
    numeric_expr.UnaryFunctionExpression: Walk._unary,
    numeric_expr.AbsExpression: Walk._unary,
    numeric_expr.Expr_ifExpression: Walk._conditional,
    relational_expr.InequalityExpression: Walk._comparison,
    relational_expr.EqualityExpression: Walk._comparison,
}


class _Adders(dict[type, Adder]):
    """By the class of an expression. It learns the classes of leaves as it meets them."""

    def __missing__(self, kind: type) -> Adder:
        self[kind] = Walk._number if issubclass(kind, float | int | np.number) else _learn
        return self[kind]


def _learn(walk: Walk, e: Any, form: int, factor: float) -> float:
    """Note the adder for the class of e, and call it."""
    if e.is_variable_type():
        _ADDERS[type(e)] = Walk._variable
    elif e.is_named_expression_type():
        _ADDERS[type(e)], _MAKERS[type(e)] = Walk._node, Walk._named
    elif not e.is_expression_type() or isinstance(e, numeric_expr.Numeric_NPV_Mixin):
        _ADDERS[type(e)] = Walk._parameter
    else:
        raise Unknown
    return _ADDERS[type(e)](walk, e, form, factor)


_ADDERS = _Adders(dict.fromkeys(_MAKERS, Walk._node))
_ADDERS[numeric_expr.SumExpression] = _ADDERS[numeric_expr.LinearExpression] = Walk._sum
_ADDERS[numeric_expr.ProductExpression] = Walk._multiple
_ADDERS[numeric_expr.MonomialTermExpression] = Walk._multiple
_ADDERS[numeric_expr.NegationExpression] = Walk._negation
