"""From the tokens of a .nl file's expressions to a graph."""

import numpy as np
from scipy import sparse

from ..._modelling.graph.inlining import inlined
from ..._modelling.graph.merging import merged
from ..._modelling.graph.operators import IDENTITY, SQUARE
from ..._modelling.graph.schedule import Graph
from ..._numerics.linalg.patterns import ranges
from ...core import Array, Matrix
from ._tokens import CONSTANT, IF, MINUS, NEGATION, OVER, PLACES, POWER, TIMES, VARIABLE, Tokens


@np.errstate(all="ignore")
def build_graph(
    tokens: Tokens, n: int, linear: tuple[Array, Array, Array], shared: Array, count: int
) -> Graph:
    """The graph whose outputs are the `count` expressions, in their order.

    Sums and constant factors are folded into the affine forms. `linear` holds further terms, as
    expressions, variables and coefficients. Variable n + i stands for the expression `shared[i]`,
    whose own output is empty. The last expression is no such one, and marks an undefined variable.
    """
    codes, values, arities, trees, _ = tokens
    parents, positions = _parents(arities, trees)
    factors, operators = _linear_parts(tokens, parents, positions)
    nodes = np.flatnonzero(operators >= 0)
    # Each shared expression ends in an identity node. Operands come before their users.
    order = np.lexsort((np.append(-nodes, 1 + 0 * shared), np.append(trees[nodes], shared)))
    numbers, named = np.zeros(len(codes), int), np.argsort(order)
    numbers[nodes], named = named[: len(nodes)], named[len(nodes) :]
    of_trees, is_defined = 2 * len(order) + np.arange(count), shared < count - 1
    of_trees[shared[is_defined]] = 2 * named[is_defined]
    is_top = (parents < 0) | (operators[parents] >= 0)
    rows = np.where(parents < 0, of_trees[trees], 2 * numbers[parents] + positions)
    # Each token learns its form and its factor in it, by jumps that double in length.
    tops = np.where(is_top, np.arange(len(codes)), parents)
    moving = np.flatnonzero(~is_top)
    while len(moving := moving[~is_top[tops[moving]]]):
        above = tops[moving]
        factors[moving], tops[moving] = factors[moving] * factors[above], tops[above]

    at = np.flatnonzero((codes >= VARIABLE) | (operators >= 0))
    is_variable, is_constant = codes[at] == VARIABLE, codes[at] == CONSTANT
    variables = np.append((values[at] * is_variable).astype(int), linear[1])
    columns = 1 + np.append(np.arange(n), n + named)[variables]
    columns[: len(at)][~is_variable] = np.where(is_constant, 0, 1 + n + numbers[at])[~is_variable]
    rows = np.append(rows[tops[at]], of_trees[linear[0]])
    data = np.append(factors[at] * np.where(is_constant, values[at], 1.0), linear[2])
    kept, shape = data != 0, (2 * len(order) + count, 1 + n + len(order))
    forms = sparse.csr_array((data[kept], (rows[kept], columns[kept])), shape)
    if len(branches := np.flatnonzero(codes == IF)):
        forms = _branched(forms, numbers[branches], numbers[branches + 1], 1 + n)
    operators = np.append(operators[nodes], np.full(len(shared), IDENTITY))
    graph = Graph(n, operators[order], forms)
    return merged(inlined(graph, named) if len(shared) else graph)


def _parents(arities: Array, trees: Array) -> tuple[Array, Array]:
    """Each token's operator, or −1, and its place among that one's operands.

    An operator pushes a slot for each operand on a stack, and each token takes the top one. At
    any one height of the stack, pushing and taking alternate, so sorting by height pairs them.
    """
    heights = np.cumsum(arities - 1) + trees + 1  # after each token
    taken, inner = heights - arities + 1, 1 + np.flatnonzero(heights[:-1])
    short = np.min_scalar_type(heights.max(initial=0))  # NumPy sorts up to 16 bits by counting
    pushes, takes = (
        slots.astype(short).argsort(kind="stable")
        for slots in (ranges(taken, arities), taken[inner])
    )
    parents = np.full(len(arities), -1)
    parents[inner[takes]] = np.arange(len(arities)).repeat(arities)[pushes]
    return parents, heights[parents] - taken


def _linear_parts(tokens: Tokens, parents: Array, positions: Array) -> tuple[Array, Array]:
    """Each token's factor in its parent if that is linear, and its operator if it is not itself."""
    codes, values = tokens.codes, tokens.values
    is_constant, factors, operators = codes == CONSTANT, np.ones(len(codes)), PLACES[codes]
    factors[np.flatnonzero(codes == NEGATION) + 1] = -1.0
    right = np.flatnonzero((positions == 1) & (parents >= 0))
    code, left = codes[parents[right]], parents[right] + 1
    factors[right[code == MINUS]] = -1.0
    is_square = (code == POWER) & is_constant[right] & (values[right] == 2)
    operators[parents[right[is_square]]] = SQUARE
    is_swapped = (code == TIMES) & is_constant[left]
    scale, other = np.where(is_swapped, left, right), np.where(is_swapped, right, left)
    multiple = np.where(code == OVER, 1 / values[scale], values[scale])
    is_scaled = ((code == TIMES) | (code == OVER)) & is_constant[scale] & np.isfinite(multiple)
    factors[other[is_scaled]], factors[scale[is_scaled]] = multiple[is_scaled], 0.0
    operators[parents[right[is_scaled]]] = -1
    return factors, operators


def _branched(forms: Matrix, unless: Array, when: Array, first: int) -> Matrix:
    """The forms, with when(a, b) + unless(a, c) in place of each node unless(when(a, b), c)."""
    rows, size = np.arange(forms.shape[0]), forms.shape[1]
    rows[2 * unless] = 2 * when
    both = sparse.csr_array((np.ones(len(when)), (first + unless, first + when)), (size, size))
    return (forms := forms[rows]) + forms @ both
