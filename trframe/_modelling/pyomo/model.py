"""A Pyomo model as a `NonlinearProgram`, where its expressions can be walked directly."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData
from pyomo.network import Port
from pyomo.version import version as VERSION

from ...core import Array
from ...core._types import SEED
from ..graph.agreement import agrees
from ..graph.function import GraphFunction
from ..nonlinear import Functions, NonlinearProgram, opened
from ..problems import crossed_limits
from .walk import Unknown, Walk

RELEASES = "6.10.", "6.11."
"""Those that this route has been tried with. It relies on the classes of Pyomo's expressions."""
_KINDS = pyo.Block, pyo.Objective, pyo.Constraint, pyo.Suffix
_PASSIVE = pyo.Var, pyo.Param, pyo.Expression, pyo.Set, pyo.RangeSet, Port
_WARM = "dual", "ipopt_zL_in", "ipopt_zU_in"
_CHECKED = 100  # rows at random; Pyomo evaluates a row more slowly than it is walked


class Names(Sequence[str]):
    """The names of a model's components. Each is looked up only if a message needs it."""

    def __init__(self, component: Callable[[int], Any], count: int) -> None:
        self._component, self._count = component, count

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, i: Any) -> Any:
        return self._component(range(self._count)[i]).name

    @classmethod
    def of(cls, components: Sequence[Any]) -> Any:
        return cls(components.__getitem__, len(components))


class Walked(NamedTuple):
    program: NonlinearProgram
    variables: list[Any]
    constraints: list[Any]
    objectives: list[Any]
    """One, or none."""
    has_constant_rows: bool


def walked(model: Any, finite: tuple[float, float]) -> Walked | None:
    """None leaves the model to Pyomo's writer of .nl files, which also reports what is wrong.

    Limits at or beyond `finite` are infinite.
    """
    if not (VERSION.startswith(RELEASES) and isinstance(model, BlockData)):
        return None
    try:
        with PauseGC():
            return _walked(model, finite)
    except (
        Unknown,
        ArithmeticError,
        AttributeError,
        LookupError,
        RuntimeError,
        TypeError,
        ValueError,
    ):
        return None


def _walked(model: Any, finite: tuple[float, float]) -> Walked:
    suffixes, walk = _warm_suffixes(model), Walk()
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) > 1:
        raise Unknown
    maximize = bool(objectives) and not objectives[0].is_minimizing()
    bodies, sign = [objectives[0].expr if objectives else 0.0], -1.0 if maximize else 1.0
    walk.add_output(bodies[0], sign)
    constraints, limits, has_constant_rows = [], [], False
    firsts = [0]  # of each component, as the rows of one are alike
    for component in model.component_objects(pyo.Constraint, active=True):
        firsts.append(len(bodies))
        for row in component.values():
            if not row.active:
                continue
            low, body, high = row.to_bounded_expression(True)
            if hasattr(row, "_complementarity"):
                raise Unknown
            if low is not None or high is not None:
                has_constant_rows |= not walk.add_output(body)
                constraints.append(row)
                bodies.append(body)
                limits.append((low, high))

    graph, variables = walk.graph(), walk.variables
    if not (variables and all(v.is_continuous() for v in variables)):
        raise Unknown
    x0 = np.array([v.value or 0.0 for v in variables], float)
    bounds, sides = (
        opened(*_sides(pairs), finite) for pairs in ([v.bounds for v in variables], limits)
    )
    f, g = (GraphFunction(graph, rows) for rows in np.split(np.arange(len(bodies)), [1]))
    names = Names.of(variables), Names.of(constraints)
    functions = partial(Functions.of_graph, f, g)
    program = NonlinearProgram(names[0], functions, x0, *bounds, *sides, maximize, names[1])
    if not np.isfinite(x0).all() or crossed_limits(program):
        raise Unknown

    sample = np.random.default_rng(SEED).integers(len(bodies), size=_CHECKED)
    sample = np.unique(np.append(firsts, sample).clip(max=len(bodies) - 1))

    def ours(x: Array) -> Array:
        return np.append(sign * f.values(x), g.values(x))[sample]

    theirs = partial(_values, [bodies[i] for i in sample], variables)
    if not agrees(ours, theirs, np.clip(x0, *bounds)):
        raise Unknown
    duals = np.array([suffixes.get("dual", {}).get(row, 0.0) for row in constraints], float)
    if duals.any() or any(any(suffixes.get(name, {}).values()) for name in _WARM[1:]):
        program.y0 = -sign * duals
    return Walked(program, variables, constraints, objectives, has_constant_rows)


def _warm_suffixes(model: Any) -> dict[str, Any]:
    """The suffixes of a warm start, by name. Raises `Unknown` for any other kind of component."""
    if not model.collect_ctypes(active=True) <= {*_KINDS, *_PASSIVE}:
        raise Unknown
    found = {}
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.export_enabled() and len(suffix):
            name, has_groups = suffix.local_name, any(key.is_indexed() for key in suffix)
            if name not in _WARM or name in found or has_groups:
                raise Unknown
            found[name] = suffix
    return found


def _sides(pairs: list[tuple[Any, Any]]) -> tuple[Array, Array]:
    """The lower and the upper limits. None stands for none."""
    low = np.array([-np.inf if low is None else low for low, _ in pairs], float)
    high = np.array([np.inf if high is None else high for _, high in pairs], float)
    if np.isnan(low).any() or np.isnan(high).any():
        raise Unknown
    return low, high


def _values(expressions: list[Any], variables: list[Any], x: Array) -> Array:
    """The values at x by Pyomo's own operations. Its `value` would repeat each shared part."""
    known = dict(zip(map(id, variables), x.tolist()))

    def value(e: Any) -> float:
        if (found := known.get(id(e))) is not None:
            return found
        if not callable(e):
            return e
        if not e.is_expression_type():
            return 1.0 if e.is_variable_type() and not e.fixed else e()  # 1 for one with no effect
        try:
            found = float(e._apply_operation([value(operand) for operand in e.args]))
        except (ArithmeticError, TypeError, ValueError):  # such as a pole, or a complex power
            found = np.nan
        known[id(e)] = found
        return found

    return np.array([value(e) for e in expressions], float)
