"""Bounds by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from ..sets import ConvexSet
from .arrays import is_complex, library_of, to_numpy
from .containers import opened
from .structure import Branch, Leaf, Structure, leaves_of, stretched

_FAR = -np.inf, np.inf


def flat_bounds(structure: Structure, bounds: Any, takes_pairs: bool) -> Any:
    """Return the bounds of the flat vector.

    `takes_pairs` tells whether the entry point's own form is a pair for each variable, as in
    `minimize`, or else the pair (lower, upper).
    """
    if bounds is None or isinstance(bounds, ConvexSet) or structure.is_vector:
        return bounds
    limits = np.repeat(np.array(_FAR)[:, None], structure.size, axis=1)
    root = structure.root
    if isinstance(bounds, Mapping):
        if not isinstance(root, Branch):
            raise ValueError(f"bounds is a dict, but {structure.argument} has no names.")
        _fill(structure, root, bounds, limits)
    else:
        sides = (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else bounds
        if takes_pairs and not isinstance(bounds, Bounds):
            sides = _from_pairs(structure, bounds)
        for side, limit in enumerate(_pair(sides, "")):
            _fill_side(structure, root, limit, limits, side)
    for i in np.flatnonzero(~(limits[0] <= limits[1]))[:1].tolist():
        raise ValueError(
            f"The bounds of {structure.name_of(i)} leave it no value: the lower is {limits[0, i]}, "
            f"and the upper {limits[1, i]}."
        )
    return Bounds(*limits) if takes_pairs or np.isfinite(limits).any() else None


def _from_pairs(structure: Structure, bounds: Any) -> Any:
    """Return (lower, upper), from that pair or from a pair for each entry."""
    entries = structure.root.shape if isinstance(structure.root, Leaf) else (structure.size,)
    try:
        pairs = np.array(bounds, object)
    except (TypeError, ValueError):
        return bounds
    if pairs.shape not in ((*entries, 2), (int(np.prod(entries)), 2)) or pairs.ndim < 2:
        return bounds
    if pairs.shape == (2, *entries) and len(entries) > 1:
        raise ValueError("These bounds can be read in two ways. Give Bounds(lower, upper).")
    return pairs[..., 0].reshape(entries).tolist(), pairs[..., 1].reshape(entries).tolist()


def _pair(given: Any, name: str) -> Any:
    if isinstance(given, Bounds):
        return given.lb, given.ub
    if isinstance(given, Mapping | str) or not hasattr(given, "__len__") or len(given) != 2:
        what = f"The bounds of {name}" if name else "bounds must be a dict by name, or else it"
        raise ValueError(f"{what} must be a pair (lower, upper), not {given!r:.60}.")
    return given


def _fill(structure: Structure, node: Any, given: Any, limits: Any) -> None:
    """A pair holds for all that lies below its key."""
    if given is None:
        return
    is_list = isinstance(given, list) and any(isinstance(one, Mapping | tuple) for one in given)
    if isinstance(node, Branch) and (isinstance(given, Mapping) or is_list):
        for key, one in structure.items_for(node, given, "bounds").items():
            _fill(structure, node.children[key], one, limits)
    elif isinstance(node, Leaf | Branch):
        lower, upper = _pair(given, node.name)
        is_fixing = lower is not None and np.array_equal(lower, upper)
        if is_fixing and isinstance(node, Leaf) and node.is_complex:
            lower = upper = np.asarray(lower, complex)
        for side, limit in enumerate((lower, upper)):
            _fill_side(structure, node, limit, limits, side)


def _fill_side(structure: Structure, node: Any, given: Any, limits: Any, side: int) -> None:
    if given is None:
        return
    is_named = isinstance(given, Mapping) or (opened(given) and type(given) not in (list, tuple))
    if isinstance(node, Branch) and (is_named or _holds_arrays(given)):
        for key, one in structure.items_for(node, given, "bounds").items():
            _fill_side(structure, node.children[key], one, limits, side)
        return
    values = _numbers(given, _FAR[side], node)
    if node is structure.root and values.shape == (structure.size,) and not is_complex(values):
        limits[side] = values
        return
    for leaf in leaves_of(node):
        own = stretched(values.reshape(()) if values.size == 1 else values, leaf, "bounds")
        if leaf.is_complex and not is_complex(own):
            if np.isfinite(own).any():
                raise ValueError(
                    f"{leaf.name} is complex, so its bounds must be too: (-1 - 2j, 1 + 2j) limits "
                    "the real part to ±1, and the imaginary part to ±2."
                )
            own = np.repeat(own, 2)
        else:
            own = structure.as_reals(leaf, own, "bounds")
        limits[side, leaf.start : leaf.start + leaf.size] = own


def _holds_arrays(given: Any) -> bool:
    is_sequence = type(given) in (list, tuple)
    return is_sequence and any(opened(one) or np.ndim(one) for one in given)


def _numbers(given: Any, missing: float, node: Any) -> Any:
    """None stands for no limit."""
    values = to_numpy(given) if library_of(given) != "numpy" else np.asarray(given)
    if values.dtype.kind == "O":
        entries = [missing if one is None else one for one in values.flat]
        values = np.array(entries).reshape(values.shape)
    if values.dtype.kind not in "fiubc":
        raise TypeError(f"The bounds of {node.name or 'x'} must be numbers, not {given!r:.60}.")
    return values
