"""Records a function of vectors and scalars, and cuts it into the fewest passes over the vectors.

The function gets a `Scalars`, as it does on the host, and may not branch on what it computes.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from ..core._scalars import Scalars

REDUCTIONS = "sum", "largest"


class Node:
    """A value. A comparison is 1 or 0. `like` is an array of its length, or None for a scalar."""

    __array_ufunc__ = None  # so NumPy's scalars leave their operators to ours

    def __init__(self, trace: "Trace", op: str, args: tuple[Any, ...], like: Any) -> None:
        self.trace, self.op, self.args, self.like = trace, op, args, like
        self.index = len(trace.nodes)
        trace.nodes.append(self)

    @property
    def operands(self) -> list["Node"]:
        return [arg for arg in self.args if isinstance(arg, Node)]

    def __bool__(self) -> bool:
        raise TypeError("A fused function cannot branch on a value. Use `where`.")

    def __neg__(self) -> "Node":
        return self.trace.of("neg", self)

    def __abs__(self) -> "Node":
        return self.trace.of("abs", self)


def _add_operators() -> None:
    for op in ("add", "sub", "mul", "truediv", "and", "or", "lt", "le", "gt", "ge", "eq"):
        setattr(Node, f"__{op}__", lambda a, b, op=op: a.trace.of(op, a, b))
        setattr(Node, f"__r{op}__", lambda a, b, op=op: a.trace.of(op, b, a))


_add_operators()


class Trace(Scalars):
    are_free = False

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.dot = lambda u, v: self.total(u * v)
        self.combine = _combined

    @property
    def short(self) -> Scalars:
        return self

    def of(self, op: str, *args: Any) -> Node:
        likes = (arg.like for arg in args if isinstance(arg, Node) and arg.like is not None)
        return Node(self, op, args, None if op in REDUCTIONS else next(likes, None))

    def where(self, condition: Any, a: Any, b: Any) -> Any:
        if not isinstance(condition, Node):
            return a if condition else b
        return self.of("where", condition, a, b)

    def over(self, a: Any, b: Any) -> Any:
        return a / (b + sys.float_info.min)

    def root(self, a: Any) -> Node:
        return self.of("sqrt", a)

    def larger(self, a: Any, b: Any) -> Node:
        return self.of("maximum", a, b)

    def clip(self, x: Any, lower: Any, upper: Any) -> Node:
        return self.of("minimum", self.larger(x, lower), upper)

    def free(self, x: Any, lower: Any, upper: Any) -> Node:
        return (x > lower) & (x < upper)

    def total(self, v: Node) -> Node:
        return self.of("sum", v)

    def norm_inf(self, v: Node) -> Node:
        return self.of("largest", abs(v))

    def put(self, target: Node, v: Node) -> None:
        """Write v into a vector that was given."""
        self.of("put", target, v)


def _combined(*terms: Any) -> Node:
    first, *rest = (weight * v for weight, v in terms)
    return sum(rest, first)


@dataclass
class Pass:
    """One launch: scalars, a loop over the entries, and the scalars that depend on its sums."""

    before: list[Node] = field(default_factory=list)
    loop: list[Node] = field(default_factory=list)
    after: list[Node] = field(default_factory=list)
    late: set[int] = field(default_factory=set)
    """The indices of the sums, and of what follows from them."""
    length: int | None = None

    @property
    def nodes(self) -> list[Node]:
        return [*self.before, *self.loop, *self.after]

    def takes(self, node: Node) -> bool:
        """Add the node, unless it needs another pass."""
        is_late = any(arg.index in self.late for arg in node.operands)
        lengths = [arg.like.shape[0] for arg in node.operands if arg.like is not None]
        if lengths and (is_late or self.length not in (None, lengths[0])):
            return False
        self.length = lengths[0] if lengths else self.length
        (self.loop if lengths else self.after if is_late else self.before).append(node)
        if is_late or node.op in REDUCTIONS:
            self.late.add(node.index)
        return True


def record(function: Callable[..., Any], args: tuple[Any, ...]) -> tuple[list[Node], Any]:
    """Return the nodes, of which the first stand for the `leaves` of args, and the answer."""
    trace = Trace()

    def stand_in(leaf: Any) -> Any:
        is_vector = getattr(leaf, "ndim", 0) == 1
        node = Node(
            trace, "number" if is_number(leaf) else "given", (), leaf if is_vector else None
        )
        if callable(leaf):  # a product, which is taken once here to show its length
            return lambda v: Node(trace, "call", (node, v), leaf(v.like))
        return leaf if isinstance(leaf, bool | None) else node

    answer = function(trace, *mapped(stand_in, args))
    return trace.nodes, answer


def schedule(nodes: list[Node], answer: Any) -> list[Pass | Node]:
    """The passes and the calls that the answer needs, in the order in which they were recorded."""
    needed = {leaf.index for leaf in leaves(answer) if isinstance(leaf, Node)}
    for node in reversed(nodes):
        if node.index in needed or node.op == "put":
            needed |= {node.index, *(arg.index for arg in node.operands)}
    steps: list[Pass | Node] = []
    for node in nodes:
        if node.index not in needed or node.op in ("given", "number"):
            continue
        if node.op == "call":
            steps.append(node)
        elif not (steps and isinstance(last := steps[-1], Pass) and last.takes(node)):
            steps.append(last := Pass())
            last.takes(node)
    return steps


def is_number(leaf: Any) -> bool:
    return isinstance(leaf, float | int) and not isinstance(leaf, bool)


def leaves(tree: Any) -> Iterator[Any]:
    if isinstance(tree, tuple | list):
        for branch in tree:
            yield from leaves(branch)
    else:
        yield tree


def mapped(function: Callable[[Any], Any], tree: Any) -> Any:
    """The same tuples, with the function applied to each of their leaves."""
    if not isinstance(tree, tuple):
        return function(tree)
    branches = [mapped(function, branch) for branch in tree]
    return getattr(tree, "_make", tuple)(branches)
