"""How a strategy with infeasible iterates ends without a solution."""

import math
from functools import partial
from operator import sub

import numpy as np

from ...core import NOISE, Array, Point, Run, Sample, State, Status, Stop, active_sides, listed

UNBOUNDED = 1e20
"""The usual stand-in for infinity, as in IPOPT and the MPS format."""
_STILL = 100 * NOISE  # a relative change of f that only the round-off in x has caused
_PATIENCE = 25  # iterations in which neither f nor the KKT error gains
_CYCLE = 8  # earlier values of f that are remembered
_CREEP = 1e-8  # a relative change of f that is no gain, where another strategy can take over
_CREEP_PATIENCE = 60  # iterations
_GAIN = 0.7  # the error has to fall to this share for that to count
_STILL_GAIN = 0.03  # round-off alone moves the error about by less than this factor
_TOTAL_GAIN = 0.9  # the same for the violation of all rows, which may fall while the worst rises
_NEARLY = 1e-9  # far out, a violation relative to its row's terms
_INVOLVED = 1e-3  # beside the largest violation, smaller ones are left out of a message


class Watch(State):
    """A `budget` of iterations is for a strategy that another can take over from."""

    persistent = ("error", "value", "idle", "count", "size", "total", "mark", "recent", "still")

    def __init__(self, run: Run, budget: float) -> None:
        self.run, self.budget = run, budget
        self.error = self.value = self.total = math.inf
        self.idle, self.count, self.size = 0, 0, 0.0
        self.still = [0, math.inf]
        """The feasible iterates in a row that f has stood still at, and the first one's error."""
        self.recent: list[float] = []
        self.mark = [0, math.inf, math.inf]
        """The count, f and the error, when one of the last two has last gained."""

    def has_stalled(self, point: Point, at: Sample, total: float = math.inf) -> bool:
        """`total` is the strategy's own measure of violation. Raises `Stop` if f is unbounded."""
        run, norm_inf = self.run, self.run.backend.norm_inf
        self.size = self.size or max(1.0, abs(at.f), norm_inf(at.g))
        is_lost = max(-at.f / self.size, norm_inf(at.x)) > UNBOUNDED**2
        if at.f < -UNBOUNDED * self.size or is_lost:
            allowed = run.options.ctol + _NEARLY * (abs(at.J) @ abs(at.x))
            if at.f < -UNBOUNDED and (np.abs(run.constraints.violations(at.c)) <= allowed).all():
                raise Stop(Status.UNBOUNDED)
            if is_lost:
                return True
        error, noise = max(point.optimality, point.violation), max(_STILL, run.objective.precision)
        # A return to a recent value is no move: round-off can keep a few iterates in a cycle.
        self.recent = [*self.recent[-_CYCLE:], self.value]
        moved = min(map(abs, map(partial(sub, at.f), self.recent))) > noise * abs(at.f)
        self.value = at.f
        if not point.feasible and total < _TOTAL_GAIN * self.total:
            self.total, moved = total, True
        is_still = point.feasible and not moved and error > _STILL_GAIN * self.still[1]
        self.still = [self.still[0] + 1, self.still[1]] if is_still else [0, error]
        self.idle = 0 if moved or error < _GAIN * self.error else self.idle + 1
        self.error, self.count = self.error if self.idle else error, self.count + 1
        return self.idle > _PATIENCE or self._is_spent(at.f, error)

    def _is_spent(self, value: float, error: float) -> bool:
        """Whether the budget is used up, or f has crept for long while the error has not fallen."""
        count, marked_value, marked_error = self.mark
        if abs(value - marked_value) > _CREEP * abs(value) or error < _GAIN * marked_error:
            self.mark = [self.count, value, error]
            return self.count > self.budget
        has_crept = value != 0 and self.count > count + _CREEP_PATIENCE and self.budget < math.inf
        return has_crept or self.count > self.budget


def infeasible(run: Run, x: Array, distances: Array, proven: bool) -> Stop:
    """The ending at a point where the violation stays, which is `proven` at a minimum of it."""
    constraints, feasible = run.constraints, run.problem.feasible_set
    conflict = constraints.describe(distances > _INVOLVED * distances.max())
    if "host" in run.capabilities:
        margin = run.options.gtol * np.maximum(np.abs(x), 1.0)  # an interior method stays inside
        if len(held := np.flatnonzero(active_sides(x, feasible.lower, feasible.upper, margin))):
            conflict += f" and the bounds of {listed('variable', held)}"
    if not proven:
        return Stop(Status.NOT_FOUND, f"Still violated: {conflict}.")
    local = " That is a local verdict; another x0 may do better."
    local *= not constraints.is_linear.all()
    return Stop(Status.INFEASIBLE, f"The violation has a minimum above zero, in {conflict}.{local}")
