"""Opens the containers that variables come in: dicts, lists, tuples and JAX's pytrees."""

import sys
from collections.abc import Callable, Mapping
from functools import partial
from numbers import Number
from typing import Any, NamedTuple

import numpy as np


class Container(NamedTuple):
    items: dict[Any, Any]
    make: Callable[[list[Any]], Any]
    """Returns one like it, with other values."""
    is_custom: bool = False
    """Whether it is a class that JAX knows. Those may hold functions and settings too."""


def opened(node: Any) -> Container | None:
    """Return None for a number, an array, or nested lists of numbers that form an array."""
    if isinstance(node, Mapping):
        return Container(dict(node), partial(_mapping, _kind_of(node), tuple(node)))
    if isinstance(node, tuple) and hasattr(node, "_fields"):
        return Container(dict(zip(node._fields, node)), node._make)  # type: ignore[attr-defined]
    if isinstance(node, list | tuple):
        kind = list if isinstance(node, list) else tuple
        return None if _shape_of_numbers(node) else Container(dict(enumerate(node)), kind)
    if node is None or isinstance(node, Number | np.ndarray) or "jax" not in sys.modules:
        return None
    flatten = sys.modules["jax"].tree_util.tree_flatten_with_path
    pairs, definition = flatten(node, is_leaf=lambda other: other is not node)
    if pairs and not pairs[0][0]:
        return None
    return Container({_key(path[0]): one for path, one in pairs}, definition.unflatten, True)


def _shape_of_numbers(node: Any) -> tuple[int, ...] | None:
    if type(node) not in (list, tuple):
        return () if isinstance(node, Number) else None
    shapes = set(map(_shape_of_numbers, node)) or {()}
    return (len(node), *shape) if len(shapes) == 1 and (shape := shapes.pop()) is not None else None


def _kind_of(node: Mapping[Any, Any]) -> Any:
    """A class that cannot be made from a dict, as `defaultdict` cannot, becomes a dict."""
    try:
        return type(node) if len(type(node)(dict(node))) == len(node) else dict  # type: ignore[call-arg]
    except (TypeError, ValueError):
        return dict


def _mapping(kind: Any, keys: tuple[Any, ...], values: list[Any]) -> Any:
    found = dict(zip(keys, values))
    return found if kind is dict else kind(found)


def _key(entry: Any) -> Any:
    return next((getattr(entry, k) for k in ("name", "key", "idx") if hasattr(entry, k)), entry)
