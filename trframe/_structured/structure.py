"""The map between a user's variables and the flat vector."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..core._names import printable, renumbered, unknown
from .arrays import (
    as_array,
    concatenated,
    from_reals,
    in_library_of,
    is_complex,
    is_on_host,
    library_of,
    namespace,
    to_numpy,
    to_reals,
)
from .containers import opened


class Leaf(NamedTuple):
    """A number or an array among the variables."""

    name: str
    shape: tuple[int, ...]
    is_complex: bool
    start: int
    """Its place in the flat vector, which holds a complex entry as its two parts."""

    @property
    def size(self) -> int:
        return math.prod(self.shape) * (1 + self.is_complex)


class Branch(NamedTuple):
    name: str
    children: dict[Any, Any]
    make: Callable[[list[Any]], Any]


class Constant(NamedTuple):
    """A part of a pytree that is no number."""

    value: Any


class Structure:
    """The form of `x0` or of `p`. Its entries are in the user's order, and arrays go by rows.

    `argument` is the name that errors give it, and `start` is its value as a flat vector.
    """

    def __init__(self, given: Any, argument: str = "x0", keeps_tensors: bool = True) -> None:
        self.argument = argument
        self.leaves: list[Leaf] = []
        self.size = 0
        arrays: list[Any] = []
        self.root = self._parsed(given, "", arrays, allows_constants=False)
        if not self.size:
            raise ValueError(f"{argument} has no number that could vary.")
        kept = (a for a in arrays if keeps_tensors and library_of(a) in ("torch", "other"))
        self.like = next((namespace(a).reshape(a, (-1,))[:0] for a in kept), np.empty(0))
        """An array of the library and the device that the functions expect."""
        self.like = self.like.detach() if hasattr(self.like, "detach") else self.like
        self.start = self.point(given, argument)

    def _parsed(self, node: Any, name: str, arrays: list[Any], allows_constants: bool) -> Any:
        if container := opened(node):
            may_hold = allows_constants or container.is_custom
            children = {
                key: self._parsed(child, self._child(name, key), arrays, may_hold)
                for key, child in container.items.items()
            }
            return Branch(name, children, container.make)
        array = as_array(node)
        is_number = not isinstance(array, np.ndarray) or array.dtype.kind in "fiubc"
        if node is None or (allows_constants and (isinstance(node, bool) or not is_number)):
            return Constant(node)
        if not is_number:
            where = f", but {name} is" if name else ", not"
            raise TypeError(f"{self.argument} must hold numbers{where} {node!r:.60}.")
        leaf = Leaf(name or self.argument[0], tuple(array.shape), is_complex(array), self.size)
        self.leaves.append(leaf)
        self.size += leaf.size
        arrays.append(array)
        return leaf

    def _child(self, name: str, key: Any) -> str:
        if isinstance(key, str):
            return f"{name}.{printable(key)}" if name else printable(key)
        return f"{name or self.argument[0]}[{printable(repr(key))}]"

    @property
    def is_vector(self) -> bool:
        """Whether the flat vector is the user's own."""
        return isinstance(self.root, Leaf) and self.root.shape == (self.size,)

    @property
    def has_complex(self) -> bool:
        return any(leaf.is_complex for leaf in self.leaves)

    def name_of(self, index: int) -> str:
        """Return the name of an entry of the flat vector, such as `a`, `w[0, 1]` or `z.imag`."""
        leaf = self.leaves[bisect_right(self.leaves, index, key=lambda one: one.start) - 1]
        place, part = divmod(index - leaf.start, 1 + leaf.is_complex)
        indices = str(list(map(int, np.unravel_index(place, leaf.shape)))) if leaf.shape else ""
        return leaf.name + indices + (".real", ".imag")[part] * leaf.is_complex

    def names(self) -> list[str]:
        return [self.name_of(i) for i in range(self.size)]

    def renamed(self, message: str) -> str:
        """Return a message with names in place of the variables' numbers."""
        return renumbered(message, self.name_of)

    def pieces(self, flat: Any) -> list[Any]:
        """Return an array for each leaf, in the library of `flat`. Its leading axes are a batch."""
        xp, lead = namespace(flat), tuple(flat.shape[:-1])
        if library_of(flat) == "torch":  # the gradient of each slice would be a long vector
            parts = flat.split([leaf.size for leaf in self.leaves], -1)
        else:
            parts = [flat[..., leaf.start : leaf.start + leaf.size] for leaf in self.leaves]
        return [
            xp.reshape(from_reals(part) if leaf.is_complex else part, (*lead, *leaf.shape))
            for leaf, part in zip(self.leaves, parts)
        ]

    def built(self, pieces: list[Any]) -> Any:
        """Return the containers, with one of these in the place of each leaf."""
        return _built(self.root, iter(pieces))

    def labelled(self, flat: Any) -> Any:
        """Return a gradient, a direction or an error, in the form that the user gives one."""
        flat = in_library_of(self.like, flat) if isinstance(flat, np.ndarray) else flat
        return self.built(
            [one[()] if type(one) is np.ndarray else one for one in self.pieces(flat)]
        )

    def call(self, function: Callable[..., Any], flat: Any, *rest: Any) -> Any:
        """Call one of the user's functions at a point."""
        return function(self.labelled(flat), *rest)

    def reported(self, flat: Any) -> Any:
        """As `labelled`, but a copy, and with Python's own numbers, which print plainly."""
        if not isinstance(flat := in_library_of(self.like, flat), np.ndarray):
            return self.labelled(flat * 1)
        return self.built([one if one.ndim else one.item() for one in self.pieces(flat.copy())])

    def solution(self, flat: Any) -> Any:
        """Return a point for the user to keep."""
        return self.reported(flat)

    def parts(self, given: Any, what: str, defaults: Any = None) -> list[Any]:
        """Return what `given` holds for each leaf. `defaults`, a flat vector, fills in the rest."""
        fillers = None if defaults is None else dict(zip(self.leaves, self.pieces(defaults)))
        return list(self._matched(self.root, given, what, fillers))

    def _matched(self, node: Any, given: Any, what: str, fillers: Any) -> Iterator[Any]:
        if isinstance(node, Leaf):
            if isinstance(given, Mapping) or given is None:
                raise ValueError(f"{what} has {given!r:.40} for {node.name}, and no numbers.")
            yield gathered(given) if isinstance(given, list | tuple) else as_array(given)
        elif isinstance(node, Branch):
            items = self.items_for(node, given, what)
            for key, child in node.children.items():
                if key in items:
                    yield from self._matched(child, items[key], what, fillers)
                elif fillers is not None:
                    yield from (fillers[leaf] for leaf in leaves_of(child))
                elif any(leaves_of(child)):
                    raise ValueError(f"{what} lacks {self._child(node.name, key)}.")

    def items_for(self, branch: Branch, given: Any, what: str) -> dict[Any, Any]:
        """Return the items of a container that stands where `branch` does."""
        where = f" at {branch.name}" if branch.name else ""
        if type(given) in (list, tuple):
            is_ordered = not isinstance(branch.make([None] * len(branch.children)), Mapping)
            if is_ordered and len(given) == len(branch.children):
                return dict(zip(branch.children, given))
        elif container := opened(given):
            for key in container.items.keys() - branch.children.keys():
                raise unknown(f"name in {what}{where}:", key, map(str, branch.children))
            return container.items
        keys = ", ".join(map(repr, list(branch.children)[:8]))
        raise ValueError(
            f"{what} must have the structure of {self.argument}{where}, with the keys {keys}, but "
            f"it is {given!r:.60}."
        )

    def packed(self, given: Any, what: str, like: Any, defaults: Any = None) -> Any:
        """Return a point or a gradient as a flat vector, in the library of `like`."""
        flat = []
        for leaf, part in zip(self.leaves, self.parts(given, what, defaults)):
            if tuple(part.shape) != leaf.shape and not math.prod(part.shape) == leaf.size == 1:
                raise ValueError(
                    f"{what} has the shape {tuple(part.shape)} for {leaf.name}, but "
                    f"{self.argument} has {leaf.shape}."
                )
            flat.append(self.as_reals(leaf, namespace(part).reshape(part, (-1,)), what))
        return concatenated(flat, like)

    def packed_in_batches(self, given: Any, like: Any, defaults: Any) -> Any:
        """As `packed`, but the axes before a leaf's own are a batch, which all leaves may share."""
        parts = self.parts(given, self.argument, defaults)
        like = next((part for part in parts if library_of(part) == library_of(like)), like)
        xp, flat = namespace(like), []
        for leaf, part in zip(self.leaves, parts):
            axes = max(len(part.shape) - len(leaf.shape), 0)
            if tuple(part.shape[axes:]) != leaf.shape:
                raise ValueError(
                    f"{self.argument} has the shape {tuple(part.shape)} for {leaf.name}, but "
                    f"{leaf.shape} is needed."
                )
            rows = xp.reshape(in_library_of(like, part), (*part.shape[:axes], -1))
            flat.append(self.as_reals(leaf, rows, self.argument))
        lead = np.broadcast_shapes(*(tuple(rows.shape[:-1]) for rows in flat))
        joined = concatenated([xp.broadcast_to(v, (*lead, v.shape[-1])) for v in flat], like)
        # Numbers and defaults must not raise the precision of the user's tensors.
        tensors = [part for part in parts if library_of(part) == "torch"]
        is_single = tensors and all(t.dtype in (xp.float32, xp.complex64) for t in tensors)
        return joined.float() if is_single else joined

    def as_reals(self, leaf: Leaf, part: Any, what: str) -> Any:
        """Return a leaf's entries, which are the last axis, as they stand in the flat vector."""
        if isinstance(part, np.ndarray) and part.dtype.kind not in "fiubc":
            raise TypeError(f"{what} must hold numbers for {leaf.name}, not {part!r:.60}.")
        if is_complex(part) and not leaf.is_complex:
            raise ValueError(
                f"{what} is complex for {leaf.name}, which is real in {self.argument}."
            )
        return to_reals(part) if leaf.is_complex else part

    def point(self, given: Any, what: str, defaults: Any = None) -> Any:
        """Return a point as a new vector of doubles: NumPy's, unless it lies on a device."""
        like = np.empty(0) if is_on_host(self.like) else self.like
        flat = self.packed(given, what, like, defaults)
        if (library := library_of(flat)) != "numpy":
            xp = namespace(flat)
            return flat.detach().double() if library == "torch" else xp.astype(flat, xp.float64)
        is_bad = np.isnan(flat := flat.astype(float)) | (np.isinf(flat) & (self.argument != "p"))
        if is_bad.any():
            i = int(is_bad.argmax())
            raise ValueError(f"{what} must be finite, but {self.name_of(i)} is {flat[i]}.")
        return flat

    def sizes(self, given: Any, what: str) -> Any:
        """Return an option that has a size for each variable, such as a step, as a flat vector."""
        if not (opened(given) or np.ndim(given) > 1):
            return given
        parts = zip(self.leaves, self.parts(given, what))
        spread = ((leaf, stretched(to_numpy(part), leaf, what)) for leaf, part in parts)
        return np.concatenate([np.repeat(part, 1 + leaf.is_complex) for leaf, part in spread])


def stretched(values: Any, leaf: Leaf, what: str) -> Any:
    """Return one value for each entry of the leaf, as a vector."""
    try:
        return np.broadcast_to(values, leaf.shape).ravel()
    except ValueError:
        raise ValueError(
            f"{what} has the shape {np.shape(values)} for {leaf.name}, which has {leaf.shape}."
        ) from None


def gathered(values: Any) -> Any:
    """Return nested lists as one array, in the library of any tensor or tracer among them."""
    if not isinstance(values, list | tuple):
        return as_array(values)
    parts = [gathered(value) for value in values]
    like = next((part for part in parts if library_of(part) != "numpy"), None)
    if like is None:
        return np.array(parts)
    return namespace(like).stack([in_library_of(like, part) for part in parts])


def leaves_of(node: Any) -> Iterator[Leaf]:
    if isinstance(node, Leaf):
        yield node
    elif isinstance(node, Branch):
        for child in node.children.values():
            yield from leaves_of(child)


def _built(node: Any, pieces: Iterator[Any]) -> Any:
    if isinstance(node, Branch):
        return node.make([_built(child, pieces) for child in node.children.values()])
    return next(pieces) if isinstance(node, Leaf) else node.value
