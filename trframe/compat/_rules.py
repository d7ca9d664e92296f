"""Watches a run, and ends it where one of SciPy's methods would."""

import inspect
import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult

from ..api._monitor import Monitor
from ..core import Array, Backend, Options, Point
from ..core._result import CallerStop, Result, Status, Stop
from ._dialects import Dialect, Ending

_OURS = {
    Status.MAX_ITERATIONS: Ending.ITERATIONS,
    Status.MAX_EVALUATIONS: Ending.EVALUATIONS,
    Status.TIME_LIMIT: Ending.TIME,
    Status.INFEASIBLE: Ending.INFEASIBLE,
    Status.NOT_FOUND: Ending.INFEASIBLE,
    Status.UNBOUNDED: Ending.UNBOUNDED,
    Status.NOT_FINITE: Ending.NOT_FINITE,
}
_NEARLY = 100  # times a tolerance
_PAIRS = 200  # the fewest to keep for BFGS, which has a whole memory


class Rules(Monitor):
    """`chosen` has SciPy's options, with its defaults filled in."""

    def __init__(
        self,
        dialect: Dialect,
        chosen: Mapping[str, Any],
        callback: Any,
        options: Options,
        backend: Backend,
    ) -> None:
        super().__init__(callback, options, backend)
        self.dialect, self.chosen, self.needed = dialect, chosen, True
        if dialect.name == "trust-constr" and self.style == "x":
            self.style = _for_two_arguments(callback)
        self.pairs: deque[tuple[Array, Array]] = deque(maxlen=0)
        """The last steps and changes of the gradient, for `hess_inv`."""
        self.last: Point | None = None
        self.radius = math.nan
        self._ending: Ending | None = None
        self._close: Ending | None = None

    def __call__(self, nit: int, point: Point, radius: float, phase: str) -> None:
        last, self.last, self.radius = self.last, point, radius
        if last is None:
            self.first = point
            kept = {"BFGS": max(_PAIRS, len(point.x)), "L-BFGS-B": self.chosen.get("maxcor", 10)}
            self.pairs = deque(maxlen=int(kept.get(self.dialect.name, 0)))
        elif (
            self.pairs.maxlen
            and (s := point.x - last.x) @ (y := point.gradient - last.gradient) > 0
        ):
            self.pairs.append((s, y))
        self.record(nit, point, radius, phase)
        try:
            if self.callback and nit:
                self.call_back(nit, point, radius)
            self._ending = self._rule(last, point)
        except StopIteration:
            self._ending = Ending.CALLBACK
        if self._ending is Ending.EVALUATIONS:  # which returns the best point, not the last
            raise Stop(Status.MAX_EVALUATIONS)
        if self._ending:
            raise CallerStop

    def _rule(self, last: Point | None, point: Point) -> Ending | None:
        chosen, objective = self.chosen, self.run.objective
        slack = chosen["ftol"] if self.dialect.name == "SLSQP" else chosen.get("gtol", 0.0)
        is_feasible = point.feasible or point.violation <= slack
        norm = chosen.get("norm", self.dialect.norm)
        size = point.optimality if norm == math.inf else np.linalg.norm(point.gradient, norm)
        if is_feasible and size <= chosen.get("gtol", 0.0):
            return Ending.GRADIENT
        # A step may be short only because the trust region was, so the one before has a say.
        was_close, self._close = self._close, None
        if last and is_feasible and (self.run.constraints or point.value < self.first.value):
            if was_close and (ending := self._change(last, point, 1.0)):
                return ending
            self._close = self._change(last, point, _NEARLY)
        # TNC counts a value and its gradient as one call, however that gradient is found.
        calls = (
            objective.njev if self.dialect.name == "TNC" and objective.estimator else objective.nfev
        )
        return Ending.EVALUATIONS if calls >= chosen.get("maxfun", math.inf) else None

    def _change(self, last: Point, point: Point, leeway: float) -> Ending | None:
        name, chosen, step = self.dialect.name, self.chosen, point.x - last.x
        size = 1.0 if name == "SLSQP" else max(abs(last.value), abs(point.value), 1.0)
        if abs(last.value - point.value) <= leeway * chosen.get("ftol", -1.0) * size:
            return Ending.VALUE
        length, limit = float(np.linalg.norm(step)), chosen.get("xtol", -1.0)
        if name == "Newton-CG":
            length = np.abs(step).mean()
        elif name == "BFGS":
            limit = (xrtol := chosen.get("xrtol", 0.0)) * (xrtol + np.linalg.norm(point.x))
        elif name == "trust-constr":
            length = self.radius
        return Ending.STEP if length <= leeway * limit else None

    def state(self, nit: int, point: Point, radius: float) -> Any:
        state = super().state(nit, point, radius)
        if self.dialect.name == "trust-constr":
            state.update(self.constrained(state), status=None)
        return OptimizeResult(state)

    def constrained(self, at: Result) -> dict[str, Any]:
        """The fields of trust-constr, whose `jac` holds the constraints' Jacobians."""
        layout, x = self.layout, at.x
        jacobians: list[Any] = [getattr(item, "A", None) for item in layout.items]
        constraints = self.run.constraints
        if constraints:
            constraints.values(x)
            for i, J in zip(layout.relaxed, constraints.blocks(x)):
                jacobians[i] = J
        jacobians = [sparse.eye_array(len(x), format="csr") if J is None else J for J in jacobians]
        terms = sum(J.T @ np.nan_to_num(v) for J, v in zip(jacobians, at.v))
        has_slack = any(np.any(getattr(c, "lb", 0) < getattr(c, "ub", 1)) for c in layout.items)
        return {
            **{key: at[key] for key in ("optimality", "constr_violation", "v")},
            "niter": at.nit,
            "grad": at.jac,
            "lagrangian_grad": at.jac + terms,
            "constr": layout.values(x),
            "jac": jacobians,
            "method": "tr_interior_point" if has_slack else "equality_constrained_sqp",
            "tr_radius": self.radius,
            "execution_time": self.seconds(),
        }

    def ending(self, result: Result) -> Ending:
        if result.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        if self._ending or result.success:
            return self._ending or Ending.GRADIENT
        if result.status in _OURS:
            return _OURS[result.status]
        # No step is possible. That is a short one, unless the run never came near an end.
        if self.dialect.name != "trust-constr":
            return self._close or Ending.STALLED
        if not result.constr_violation <= self.chosen["gtol"]:
            return Ending.INFEASIBLE
        is_near = self.last and _NEARLY * result.optimality < max(self.first.optimality, 1.0)
        return Ending.STEP if is_near else Ending.STALLED

    def finish(self, result: Result) -> Result:
        self.disp = False  # our statuses would only confuse
        return super().finish(result)


def _for_two_arguments(callback: Any) -> str:
    """trust-constr gives the state to any callback that can take it."""
    try:
        inspect.signature(callback).bind(None, None)
    except (TypeError, ValueError):
        return "x"
    return "x and state"
