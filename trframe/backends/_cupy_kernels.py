"""The backend's operations as functions that `run_fused` turns into one kernel each."""

from typing import Any

from ..core._types import Term, Vector
from ._tracing import Node, Trace


def combine(s: Trace, *terms: Term) -> Node:
    return s.combine(*terms)


def combine_into(s: Trace, target: Vector, *terms: Term) -> None:
    s.put(target, s.combine(*terms))


def dots(s: Trace, *pairs: tuple[Vector, Vector]) -> list[Node]:
    return [s.dot(u, v) for u, v in pairs]


def block_dots(s: Trace, v: Vector, *rows: Vector) -> list[Node]:
    return [s.dot(row, v) for row in rows]


def norm_inf(s: Trace, v: Vector) -> list[Node]:
    return [s.norm_inf(v)]


def store_pair(s: Trace, targets: Any, old: Any, new: Any, *others: Vector) -> list[Node]:
    """`old` and `new` are (x, g). The products of s, y and g with the others, s, y and g."""
    fresh = new[0] - old[0], new[1] - old[1], new[1]
    s.put(targets[0], fresh[0])
    s.put(targets[1], fresh[1])
    return [s.dot(u, v) for u in fresh for v in (*others, *fresh)]


def clip(s: Trace, x: Vector, lower: Vector, upper: Vector) -> Node:
    return s.clip(x, lower, upper)


def free(s: Trace, x: Vector, lower: Vector, upper: Vector) -> Node:
    return s.free(x, lower, upper)


def box_optimality(s: Trace, x: Vector, g: Vector, lower: Vector, upper: Vector) -> list[Node]:
    return [s.norm_inf(s.clip(g, x - upper, x - lower))]


def knapsack(s: Trace, x: Vector, t: Any, c: Vector, lower: Vector, upper: Vector) -> list[Node]:
    y = s.clip(x - t * c, lower, upper)
    return [s.dot(c, y), s.dot(s.free(y, lower, upper) * c, c), s.total(abs(c * y))]
