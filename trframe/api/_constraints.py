"""Bounds and constraints, in all of SciPy's spellings, as a few kinds of record."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import Bounds, NonlinearConstraint

from .._derivatives.differences import SCHEMES
from .._derivatives.given import pattern, steps
from .._linalg.matrices import as_matrix
from ..core._names import unknown
from ..core._problem import Nonlinear, Rows
from ..sets import Box, ConvexSet, Polyhedron
from ..sets._base import interval, stretched
from ._functions import bind

Constraint = Rows | Nonlinear | ConvexSet


def parse_bounds(bounds: Any, n: int) -> Box | None:
    if bounds is None:
        return None
    if isinstance(bounds, Bounds):
        limits = bounds.lb, bounds.ub
    elif isinstance(bounds, Box):
        limits = bounds.lower, bounds.upper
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
    box = Box(*interval(*limits, ("the lower of bounds", "the upper of bounds")))
    for values in (box.lower, box.upper):
        if values.size not in (1, n):
            raise ValueError(f"bounds has {values.size} entries, but x0 has {n}.")
    return box


def parse_constraints(given: Any, n: int) -> list[Constraint]:
    if given is None:
        return []
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        given = [given]
    return [_parse(item, f"constraints[{i}]", n) for i, item in enumerate(given)]


def _parse(item: Any, name: str, n: int) -> Constraint:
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
        jac = _jacobian(item.jac, (), name)
        return Nonlinear(name, fun, jac, hess, *interval(item.lb, item.ub, names), differences)
    if not isinstance(item, Mapping):
        raise TypeError(
            f"{name} must be a LinearConstraint, a NonlinearConstraint, a dict or a set from "
            f"trframe.sets, not {item!r:.60}."
        )
    for key in item:
        if key not in ("type", "fun", "jac", "args"):
            raise unknown(f"key of {name}:", key, ("type", "fun", "jac", "args"))
    kind, args = str(item.get("type")).lower(), item.get("args", ())
    if kind not in ("eq", "ineq"):
        raise unknown(f"type of {name}:", item.get("type"), ("eq", "ineq"))
    args = tuple(args) if isinstance(args, list | np.ndarray) else args
    fun, upper = bind(item.get("fun"), args, f"{name}['fun']"), 0.0 if kind == "eq" else np.inf
    return Nonlinear(
        name, fun, _jacobian(item.get("jac"), args, name), None, np.array(0.0), np.array(upper)
    )


def _jacobian(jac: Any, args: Any, name: str) -> Any:
    if jac is None or (isinstance(jac, str) and jac in SCHEMES):
        return jac or "2-point"
    return bind(jac, args, f"The jac of {name}")
