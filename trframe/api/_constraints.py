"""Bounds and constraints, in all of SciPy's spellings, as a few kinds of record."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from .._numerics.derivatives.automatic import (
    LIBRARIES,
    ByProducts,
    differentiator,
    has_second_derivatives,
    is_foreign,
)
from .._numerics.derivatives.differences import SCHEMES
from .._numerics.derivatives.given import pattern, steps
from .._numerics.linalg.matrices import as_matrix
from .._structured.recognition import NoNames
from ..core import Array, Vector
from ..core._names import unknown, warn_caller
from ..core._problem import Nonlinear, Rows, listed_constraints
from ..sets import Box, ConvexSet, Polyhedron
from ..sets._base import interval, stretched
from ..sets._knapsack import BoxSlab
from ._functions import bind

Constraint = Rows | Nonlinear | ConvexSet
BOXED = Box, BoxSlab, Polyhedron
"""The sets that have bounds `lower` and `upper`."""
_KEYS = frozenset({"type", "fun", "jac", "args"})


def parse_bounds(bounds: Any, n: int) -> Box | None:
    if bounds is None:
        return None
    if isinstance(bounds, Box):
        return _of_size(bounds, n)
    if isinstance(bounds, Bounds):
        limits = bounds.lb, bounds.ub
    elif isinstance(bounds, Mapping):
        raise NoNames
    else:
        try:
            pairs = (
                bounds if isinstance(bounds, np.ndarray) else np.array(list(bounds), dtype=object)
            )
        except (TypeError, ValueError):
            raise TypeError(
                f"bounds must be a Bounds or (min, max) pairs, not {bounds!r:.60}."
            ) from None
        if not pairs.size:
            return None
        if pairs.ndim < 2 or pairs.shape[1] != 2 or pairs.size != 2 * len(pairs):
            raise ValueError("bounds must hold one (min, max) pair for each variable.")
        limits = pairs[:, 0], pairs[:, 1]
    checked = interval(*limits, ("the lower of bounds", "the upper of bounds"))
    return _of_size(Box._of_checked(*checked), n)


def _of_size(box: Box, n: int) -> Box:
    for values in (box.lower, box.upper):
        if values.size not in (1, n):
            raise ValueError(f"bounds has {values.size} entries, but x0 has {n}.")
    return box


def parse_constraints(given: Any, x: Vector, n: int, bounds: Box | None = None) -> list[Constraint]:
    """A library's derivatives are confirmed near x, within the `bounds` and those of the sets."""
    items = as_records(given, n)
    return [differentiated(item, x, partial(tightest_box, [*items, bounds], n)) for item in items]


def tightest_box(items: list[Any], n: int) -> tuple[Array, Array]:
    """Return the lower and the upper bounds that the sets among these items put on x."""
    lower, upper = np.full(n, -np.inf), np.full(n, np.inf)
    for i, item in enumerate(items):
        if isinstance(item, BOXED):
            lower = np.maximum(lower, stretched(item.lower, n, f"constraints[{i}]"))
            upper = np.minimum(upper, stretched(item.upper, n, f"constraints[{i}]"))
    return lower, upper


def as_records(given: Any, n: int, binding: Any = bind) -> list[Constraint]:
    """`binding` gives a function the `args` of its dict."""
    given = given if type(given) is list else listed_constraints(given)
    return [_parse(item, f"constraints[{i}]", n, binding) for i, item in enumerate(given)]


def differentiated(item: Constraint, x: Vector, box: Any, *rest: Any) -> Constraint:
    """With the derivatives from its library, if it names one. `rest` are its further arguments."""
    if not (isinstance(item, Nonlinear) and isinstance(item.jac, str) and item.jac in LIBRARIES):
        return item
    if is_foreign(x) and item.jac == "jax":
        raise ValueError(f"On a device, {item.name} needs a function as jac, or jac='torch'.")
    x = x if is_foreign(x) else np.asarray(x)
    has_second = has_second_derivatives(item.jac, item.name, item.fun, x, box, *rest)
    fun, jac, hess = differentiator(item.jac).constraint(item.fun, x, *rest)
    return replace(item, fun=fun, jac=jac, hess=item.hess or (hess if has_second else None))


def repay_a_matrix(items: list[Constraint]) -> bool:
    """Whether a strategy for these would factorize the objective's Hessian."""
    hessians = [item.hess for item in items if isinstance(item, Nonlinear)]
    has_slack = (np.any(item.lb < item.ub) for item in items if isinstance(item, Rows | Polyhedron))
    has_matrix = any(not isinstance(one, ByProducts) for one in hessians)
    return all(hessians) and (has_matrix or any(has_slack))


def _parse(item: Any, name: str, n: int, binding: Any) -> Constraint:
    if isinstance(item, Nonlinear):  # a model or a prepared problem has parsed it
        return item
    names = f"{name}.lb", f"{name}.ub"
    if isinstance(item, Polyhedron) and item.A.shape[1] != n:
        raise ValueError(f"{name}.A has {item.A.shape[1]} columns, but x0 has {n} entries.")
    if isinstance(item, ConvexSet):
        return item
    if isinstance(item, Bounds):
        return Box(*interval(item.lb, item.ub, names))
    if all(hasattr(item, key) for key in ("A", "lb", "ub")):  # as a LinearConstraint has
        A = as_matrix(item.A, f"{name}.A")
        if A.shape[1] != n:
            raise ValueError(f"{name}.A has {A.shape[1]} columns, but x0 has {n} entries.")
        limits = zip(interval(item.lb, item.ub, names), names)
        lb, ub = (stretched(values, A.shape[0], label) for values, label in limits)
        return Rows(A, lb, ub)
    if isinstance(item, NonlinearConstraint):
        fun, hess = bind(item.fun, (), f"{name}.fun"), item.hess if callable(item.hess) else None
        differences = {
            "relative_step": steps(item.finite_diff_rel_step, n, f"{name}.finite_diff_rel_step"),
            "sparsity": pattern(item.finite_diff_jac_sparsity),
        }
        lb, ub = interval(item.lb, item.ub, names)
        if np.any(item.keep_feasible) and np.any(lb < ub):
            warn_caller(
                f"keep_feasible has no effect on {name}: a nonlinear constraint holds only at the "
                "end. Where the objective is undefined, return NaN, and the step is shortened."
            )
        return Nonlinear(name, fun, _jacobian(item.jac, (), name, bind), hess, lb, ub, differences)
    if not isinstance(item, Mapping):
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint, a dict or a set from "
            f"trframe.sets, not {item!r:.60}."
        )
    for key in item:  # SciPy ignores other keys, and people keep names and notes in them
        if key not in _KEYS and get_close_matches(str(key).lower(), _KEYS - item.keys(), 1, 0.5):
            warn_caller(f"It is ignored: {unknown(f'key of {name}:', key, _KEYS)}")
    kind, args = str(item.get("type")).lower(), item.get("args", ())
    if kind not in ("eq", "ineq"):
        raise unknown(f"type of {name}:", item.get("type"), ("eq", "ineq"))
    args = tuple(args) if isinstance(args, list | np.ndarray) else args
    fun, upper = binding(item.get("fun"), args, f"{name}['fun']"), 0.0 if kind == "eq" else np.inf
    jac = _jacobian(item.get("jac"), args, name, binding)
    return Nonlinear(name, fun, jac, None, np.array(0.0), np.array(upper))


def _jacobian(jac: Any, args: Any, name: str, binding: Any) -> Any:
    if isinstance(jac, str) and jac not in (*SCHEMES, *LIBRARIES):
        raise unknown(f"jac of {name}:", jac, (*SCHEMES, *LIBRARIES))
    if jac is None or isinstance(jac, str):
        return jac or "2-point"
    return binding(jac, args, f"The jac of {name}")
