"""A large scalar model as trframe's own graph, so that CasADi need build no derivatives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ...core import Array
from ..graph.agreement import agrees
from ..graph.function import GraphFunction
from ..graph.inlining import inlined
from ..graph.merging import merged
from ..graph.operators import IDENTITY, NAMES, OPERATORS, QUOTIENT
from ..graph.schedule import Graph
from ..nonlinear import Functions
from .compiled import library
from .instructions import instructions

FEWEST = 10_000  # instructions; CasADi evaluates a smaller model faster than NumPy's calls do
_TERMS_EACH = 200  # of the gradients, for each instruction; with more, reverse mode may be faster
_SAME = "SQRT EXP LOG SIN COS TAN ASIN ACOS ATAN SINH COSH TANH ASINH ACOSH ATANH ATAN2 FLOOR CEIL"
_SAME += " NOT AND OR SIGN LOG1P EXPM1 ERF HYPOT FMIN FMAX"
_NONLINEAR = {name: name.lower() for name in _SAME.split()}
_NONLINEAR |= {"MUL": "product", "DIV": "quotient", "SQ": "square", "POW": "power"}
_NONLINEAR |= {"CONSTPOW": "power", "FABS": "abs", "FMOD": "mod", "IF_ELSE_ZERO": "when"}
_NONLINEAR |= {"LT": "<", "LE": "<=", "EQ": "==", "NE": "!="}
_LINEAR = {"ADD": (1, 1), "SUB": (1, -1), "NEG": (-1, 0), "TWICE": (2, 0), "ASSIGN": (1, 0)}
"""The coefficients of the two operands."""


@dataclass
class OwnGraph:
    f: GraphFunction
    g: GraphFunction

    @classmethod
    def of(cls, function: Any, x0: Array, p: Array) -> "OwnGraph | None":
        """For a `Function` from (x, p) to (f, g). None if it is small, or cannot be translated."""
        if not function.is_a("SXFunction") or function.n_instructions() < FEWEST:
            return None
        is_dense = all(function.sparsity_in(i).is_dense() for i in (0, 1))
        table = instructions(function) if is_dense and not function.get_function() else None
        if table is None or (graph := _translated(function, table)) is None:
            return None
        try:
            outputs = np.split(np.arange(1 + function.numel_out(1)), [1])
            own = cls(*(GraphFunction(graph, rows) for rows in outputs))
            for part in own.f, own.g:
                part.prepare_gradients(_TERMS_EACH * len(table))
        except ValueError:  # it is too deep, or too dense
            return None

        def by_casadi(z: Array) -> Array:
            return _evaluated(function, np.split(z, [len(x0)]))

        start = np.nan_to_num(np.append(x0, p))
        is_same = agrees(lambda z: np.append(own.f.values(z), own.g.values(z)), by_casadi, start)
        return own if is_same else None

    def at(self, p: Array) -> Functions:
        return Functions.of_graph(self.f, self.g, p)


def _evaluated(function: Any, arguments: list[Array]) -> Array:
    """f and g in one vector. Buffers are used, as CasADi converts a vector entry by entry."""
    (buffer, evaluate), values = function.buffer(), np.zeros(1 + function.numel_out(1))
    # An empty buffer is refused, so each has a spare entry.
    arguments = [np.append(v, 0.0) for v in arguments]
    results = [np.zeros(function.nnz_out(i) + 1) for i in (0, 1)]
    for i in 0, 1:
        buffer.set_arg(i, arguments[i].data)
        buffer.set_res(i, results[i].data)
    evaluate()
    values[_output_rows(function)] = np.append(results[0][:-1], results[1][:-1])
    return values


def _output_rows(function: Any) -> Array:
    """Where the stored entries of f and g stand in (f, g). CasADi leaves zeros out."""
    pattern = function.sparsity_out(1)
    of_g = np.arange(pattern.nnz()) if pattern.is_dense() else np.array(pattern.find(), int)
    return np.append(np.zeros(function.nnz_out(0), int), 1 + of_g)


@np.errstate(all="ignore")
def _translated(function: Any, table: Array) -> Graph | None:
    """The graph whose outputs are f and g, or None if it would need an unknown operator."""
    codes, (variables, parameters) = table[:, 0], map(function.numel_in, (0, 1))
    n, is_code = variables + parameters, lambda name: codes == getattr(library(), f"OP_{name}")
    is_input, is_output, is_constant = map(is_code, ("INPUT", "OUTPUT", "CONST"))
    nodes, outputs = (
        np.flatnonzero(~(is_input | is_output | is_constant)),
        np.flatnonzero(is_output),
    )
    operators, weights = (column[codes[nodes]] for column in _by_code(codes.max()))
    if (operators < 0).any():
        return None

    # The result of each instruction is a coefficient times a column of z = (1, x, p, nodes).
    columns = np.where(is_input, 1 + table[:, 2] * variables + table[:, 3], 0)
    columns[nodes] = 1 + n + np.arange(len(nodes))
    numbers = np.where(is_constant, table.view("<f8")[:, 1], 1.0)
    sources = _sources(table, nodes, is_output)
    operands, results = sources[nodes], sources[outputs, 0]
    terms, data = columns[operands], weights * numbers[operands]

    # A product with a constant is linear, and so is a quotient by one.
    for code, side, power in ("MUL", 0, 1.0), ("MUL", 1, 1.0), ("DIV", 1, -1.0):
        at = np.flatnonzero(is_code(code)[nodes] & (terms[:, side] == 0) & (operators != IDENTITY))
        data[at, 1 - side] *= data[at, side] ** power
        data[at, side], operators[at] = 0.0, IDENTITY
    at = np.flatnonzero(is_code("INV")[nodes])
    terms[at, 0], data[at, 0] = 0, 1.0

    rows = 2 * np.arange(len(nodes))[:, None] + (operators != IDENTITY)[:, None] * np.array([0, 1])
    stored = table[outputs, 1] * function.nnz_out(0) + table[outputs, 3]
    rows = np.append(rows, 2 * len(nodes) + _output_rows(function)[stored])
    terms, data = np.append(terms, columns[results]), np.append(data, numbers[results])
    if not np.isfinite(data).all():
        return None
    kept, shape = data != 0, (2 * len(nodes) + 1 + function.numel_out(1), 1 + n + len(nodes))
    forms = sparse.coo_array((data[kept], (rows[kept], terms[kept])), shape)
    graph = Graph(n, operators, forms, parameters)
    return merged(inlined(graph, np.flatnonzero(operators == IDENTITY)))


def _by_code(highest: int) -> tuple[Array, Array]:
    """For each of CasADi's codes: our operator or −1, and the coefficients of its operands."""
    known = {name: (IDENTITY, pair) for name, pair in _LINEAR.items()} | {"INV": (QUOTIENT, (1, 1))}
    for name, ours in _NONLINEAR.items():
        known[name] = NAMES.index(ours), (1, OPERATORS[ours].value.nin - 1)
    operators, weights = np.full(highest + 1, -1), np.zeros((highest + 1, 2))
    for name, (operator, pair) in known.items():
        if (code := getattr(library(), f"OP_{name}")) <= highest:
            operators[code], weights[code] = operator, pair
    return operators, weights


def _sources(table: Array, nodes: Array, is_output: Array) -> Array:
    """For each instruction, the two whose results it reads. CasADi reuses its registers.

    All accesses are sorted by register and then by time, so each read follows its write.
    """
    count, bits, outputs = len(table), len(table).bit_length() + 2, np.flatnonzero(is_output)
    accesses = (np.append(nodes, outputs), 2, 0), (nodes, 3, 1), (np.flatnonzero(~is_output), 1, 2)
    keys = [table[at, i].astype(np.int64) << bits | at << 2 | slot for at, i, slot in accesses]
    events = np.sort(np.concatenate(keys)) & ((1 << bits) - 1)
    writes = np.flatnonzero(events & 2)
    sources = np.zeros(4 * count, int)
    sources[events] = (events[writes] >> 2).repeat(np.diff(writes, append=len(events)))
    return sources.reshape(count, 4)[:, :2]
