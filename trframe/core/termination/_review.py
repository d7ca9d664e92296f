"""Decides whether a run ends, or goes on more accurately or in other units."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._component import State
from .._options import Options
from .._problem import Equalities
from .._result import Status, Stop
from .._run import Run
from .._strategy import Course
from .._types import Array, Point, Vector
from ..scaling._choice import balance, looks_unbalanced, suits_equalities
from ..scaling._scaling import Scaling, constraint_weights, power_of_two
from ._evidence import Evidence, scales
from ._kinks import is_kinked
from ._kkt import Sample, Verdict, evaluate, kkt_test

_ILL_CONDITIONED = (
    "The constraints are too ill-conditioned to hold to ctol: try the projector 'sparse-qr', "
    "or raise ctol."
)
_DOUBTFUL = (
    "The gradient may be wrong: run the derivative check, trframe.check_derivatives. If it is "
    "right, rescale the problem or raise gtol."
)
_ROUNDED = "What is left of each entry of the gradient is round-off on that variable's own scale."
_KINKED = (
    "The objective seems not smooth here: its slope jumps. Write abs, max and the like by new "
    "variables and constraints, or use a method for functions with kinks."
)
# Levels of the test that is free of units. It passes at 1; at the first where gtol has been seen to
# mean little; at the second once no progress is possible. Above the third, units may be at fault.
_STRICT, _AFTER_ALL, _FAR_OFF = 0.1, 1e3, 100
_TIGHTER, _MAX_TIGHTENINGS = (1e-4, 0.1), 60
_MAX_RESCALES = 12
_STILL = 1e-12  # the relative fall of f between two reviews that counts as none
# Lengths that differ by these factors call for other units: without second derivatives, which the
# start is no good guide to; and with them, which leave only the trust region's shape to gain.
_SPREAD, _SPREAD_AT_START, _SPREAD_OF_NEWTON = 1e2, 1e3, 1e4
_SPREAD_IN_STALL = 10
# The longest unit beside its variable: at the start, and later.
_LOOSE_AT_START, _LOOSE = 2, 30
_SMALL = 1000  # variables
_FIRST_LOOKS = 40, 200  # the iteration of the first review: for a small problem, and for others
_CRAWL, _FINEST, _FINEST_BY_DIFFERENCES = 1e-4, 1e-7, 2e-4  # moves, relative to the variables

Advice = Stop | Scaling | None
"""To end; to start again in these units; or to go on."""


class Review(State):
    """`run` is in the user's units, and a course's own may be in others."""

    persistent = (
        *("gtol", "first_value", "tightenings", "rescales", "rescaled_at"),
        *(
            "next_look",
            "last_look",
            "last_seen",
            "last_value",
            "last_optimality",
            "was_kinked",
            "size",
            "lengths",
            "rows",
        ),
    )
    lengths: Any = None
    rows: Any = None
    last_seen: Any = None
    last_value, last_optimality = math.inf, 0.0

    def __init__(self, run: Run) -> None:
        self.run, self.gtol, self.size = run, run.options.gtol, 1.0
        self.tightenings = self.rescales = self.last_look = 0
        self.first_value, self.rescaled_at, self.was_kinked = math.nan, math.inf, False
        self.is_small = "host" in run.capabilities and len(run.problem.x0) <= _SMALL
        self.next_look = _FIRST_LOOKS[not self.is_small]
        self.units: Scaling | None = None
        self.verdict: Verdict | None = None

    def resume(self, snapshot: dict[str, Any]) -> None:
        super().resume(snapshot)
        self.units = None if self.lengths is None else Scaling(self.size, self.lengths, self.rows)

    def at_start(self, course: Course, may_guess: bool) -> Scaling | None:
        run, point = self.run, course.point
        self.first_value, self.last_optimality = point.value, point.optimality
        spread = self._spread(_SPREAD_AT_START)
        may_guess = (
            may_guess and self.is_small and not (run.problem.quadratic or self._keeps_units())
        )
        if not (may_guess and looks_unbalanced(point, spread)):
            return None
        is_trusted = run.options.warm_start is not None or not run.options._is_unit_free
        if is_trusted and point.optimality <= self.gtol:
            return None
        if not np.array_equal(x := course.nearest_allowed(run.problem.x0), point.x):
            point = course.point_at(x, point.y)  # it has moved by a length in the wrong units
        if not math.isfinite(point.optimality):
            return None
        return self._other_units(course, self._evidence(course, point), spread, is_start=True)

    def at_iterate(self, course: Course, point: Point) -> Advice:
        """For a test that need not wait until the gradient is below `gtol`."""
        return None

    def on_the_way(self, course: Course, nit: int) -> Advice:
        """Now and then, look for the reason why a descent takes long."""
        point, run = course.point, course.run
        count, self.last_look, self.next_look = nit - self.last_look, nit, 2 * nit
        if self.tightenings and (ending := self._has_arrived(course)):
            return ending
        if "host" not in run.capabilities or run.problem.quadratic or not course.is_descent:
            return None
        # A descent whose pace meets the user's own tolerance by the next look is left alone.
        earlier, self.last_optimality = self.last_optimality, course.best.optimality
        is_near = self.last_optimality * self.last_optimality < earlier * self.gtol
        if is_near and not (run.options._is_unit_free or self.units):
            return None
        before, self.last_seen = self.last_seen, point.x
        if before is not None:
            sizes = scales(np, point.x, self._start())
            pace = float(np.nanmax(np.abs(point.x - before) / sizes, initial=0.0)) / count
            was_kinked, self.was_kinked = self.was_kinked, False
            if pace < _CRAWL and self._is_kinked(course, point, pace):
                self.was_kinked = True
                return Stop(Status.ROUNDOFF, _KINKED) if was_kinked else None
        if self._keeps_units():
            return None
        return self._other_units(course, self._evidence(course, point), self._spread(_SPREAD))

    def _keeps_units(self) -> bool:
        """Whether other units have to wait for a stall.

        Each variable's own curvature says little of that along linear equalities, and a tolerance
        that the user gave vouches for the units.
        """
        has_rows = isinstance(self.run.problem.feasible, Equalities)
        return has_rows and not self.run.options._is_unit_free

    def at_end(self, course: Course, point: Point, has_ended: bool) -> Advice:
        """The strategy is trusted with nothing but x and the multipliers."""
        run, stage, gtol = self.run, course.run, self.run.options.gtol
        self.verdict = verdict = self._certify(point)
        if verdict.success and not run.options._is_unit_free:
            return Stop(Status.SOLVED)
        self.verdict = verdict._replace(success=False)
        if not (has_ended or verdict.success or self.units):
            return None
        if not verdict.point.feasible:
            if run.constraints:
                return Stop(Status.NOT_FOUND)
            return Stop(Status.ROUNDOFF, _ILL_CONDITIONED)
        if not math.isfinite(verdict.point.optimality):
            return Stop(Status.ROUNDOFF, _DOUBTFUL)
        own = course.point_at(point.x, point.y) if self.units else verdict.point
        can_go_on = 0 < max(own.optimality, stage.objective.error) <= self.gtol
        can_go_on &= self.tightenings < _MAX_TIGHTENINGS
        if can_go_on and not verdict.success:
            return self._tighten(
                stage,
                own,
                max(verdict.point.optimality, run.objective.error) / gtol if gtol else math.inf,
            )
        evidence = self._evidence(course, own)
        enough = _AFTER_ALL if not can_go_on else _STRICT if self.units or self.tightenings else 1
        level = evidence.level(enough) if verdict.success else math.inf
        if level <= enough:
            self.verdict = verdict
            return Stop(Status.SOLVED)
        if can_go_on:
            spread = self._spread(_SPREAD)
            units = level > _FAR_OFF and self._other_units(course, evidence, spread, is_stuck=True)
            return units or self._tighten(stage, own, level / _STRICT)
        return self._after_stall(course, own, evidence)

    def judge(self, course: Course) -> None:
        """Test the latest iterate, where the run ends whatever the verdict is."""
        point, options, self.verdict = course.point, self.run.options, None
        verdict = self._certify(point)
        self.verdict = verdict._replace(success=verdict.success and not options._is_unit_free)
        if verdict.success and options._is_unit_free:
            own = course.point_at(point.x, point.y) if self.units else verdict.point
            enough = max(options.gtol / Options.gtol, 1.0)
            holds = self._evidence(course, own).level(enough) <= enough
            self.verdict = verdict._replace(success=holds)

    def _certify(self, point: Point) -> Verdict:
        shown = self.units.point(point) if self.units else point
        return kkt_test(self.run, evaluate(self.run, shown.x), shown.y)

    def _has_arrived(self, course: Course) -> Stop | None:
        """A lowered tolerance may lie below round-off, where a course would wander for long."""
        point = course.closest
        if not (point.feasible and math.isfinite(point.optimality)):
            return None
        verdict = self._certify(point)
        before, self.last_value = self.last_value, verdict.point.value
        # In a narrow valley each entry looks like round-off, while the descent still goes on.
        if not verdict.success and before - self.last_value > _STILL * abs(self.last_value):
            return None
        evidence = self._evidence(course, course.point_at(point.x, point.y))
        if verdict.success:
            holds, ending = evidence.level(_STRICT) <= _STRICT, Stop(Status.SOLVED)
        else:
            holds = verdict.point.feasible and evidence.is_roundoff(self._own_gtol())
            ending = Stop(Status.ROUNDOFF, _ROUNDED)
        self.verdict = verdict._replace(success=holds)
        return ending if holds else None

    def _own_gtol(self) -> Any:
        """The user's tolerance for each variable, in the course's units."""
        return self.run.options.gtol * (self.lengths / self.size if self.units else 1.0)

    def _after_stall(self, course: Course, point: Point, evidence: Evidence) -> Advice:
        assert self.verdict
        if self._is_kinked(course, point, 0.0):
            return Stop(Status.ROUNDOFF, _KINKED)
        if evidence.is_roundoff(self._own_gtol()):
            self.verdict = self.verdict._replace(success=True)
            return Stop(Status.ROUNDOFF, _ROUNDED)
        units = self._other_units(course, evidence, _SPREAD_IN_STALL, is_stuck=True)
        return units or Stop(Status.ROUNDOFF, _DOUBTFUL)

    def _tighten(self, stage: Run, point: Point, excess: float) -> Advice:
        self.tightenings, self.last_value = self.tightenings + 1, self.size * point.value
        share = min(max(1 / (2 * excess), _TIGHTER[0]), _TIGHTER[1])
        self.gtol = share * max(point.optimality, stage.objective.error)
        self.apply(stage)
        return None

    def apply(self, stage: Run) -> None:
        """Tell a course how accurate it has to be."""
        stage.options = replace(stage.options, gtol=self.gtol)
        stage.region.enough = min(stage.region.enough, self.gtol)

    def _spread(self, usual: float) -> float:
        return _SPREAD_OF_NEWTON if "second-order" in self.run.capabilities else usual

    def _start(self) -> Vector:
        return self.run.problem.x0 / self.lengths if self.units else self.run.problem.x0

    def _evidence(self, course: Course, point: Point) -> Evidence:
        run, x = course.run, point.x
        at = Sample(x, point.value, g=point.gradient)
        if run.constraints:
            at.c, at.J = run.constraints.values(x), run.constraints.jacobian(x)
        fall = abs(self.first_value / self.size - point.value)
        return Evidence(
            run, at, point, self._start(), fall if fall == fall else 0.0, course.nearest_allowed
        )

    def _is_kinked(self, course: Course, point: Point, pace: float) -> bool:
        finest = _FINEST_BY_DIFFERENCES if self.run.objective.estimator else _FINEST
        return is_kinked(
            course.run, point, self._start(), max(pace, finest), course.nearest_allowed
        )

    def _other_units(
        self,
        course: Course,
        evidence: Evidence,
        spread: float,
        is_stuck: bool = False,
        is_start: bool = False,
    ) -> Scaling | None:
        run, at, problem = self.run, evidence.at, self.run.problem
        is_fixed = "host" not in run.capabilities or (problem.quadratic and problem.constraints)
        if is_fixed or run.options._has_norm or not self._may_rescale(self.size * at.f):
            return None
        scales, loose = evidence.scales, _LOOSE
        if is_start:  # a projection in the wrong units says nothing of a variable's size
            scales, loose = np.abs(problem.x0), _LOOSE_AT_START
        if not (found := balance(evidence, scales, spread, is_stuck or is_start, loose)):
            return None
        has_rows = course.is_descent and isinstance(problem.feasible, Equalities)
        if has_rows and not suits_equalities(course.run, at, *found, must_gain=not is_stuck):
            return None
        return self._adopt(*found, at)

    def _may_rescale(self, value: float) -> bool:
        """New units are taken only if the last ones have led somewhere."""
        return self.rescales < _MAX_RESCALES and value != self.rescaled_at

    def _adopt(self, size: float, lengths: Array, at: Sample) -> Scaling:
        """These are relative to the present units, as the sample is."""
        run, value = self.run, self.size * at.f
        size, lengths = power_of_two(size), power_of_two(lengths)
        rows: Array = constraint_weights(at.J, lengths) if run.constraints else np.empty(0)
        if self.units:
            size, lengths = size * self.size, lengths * self.lengths
            rows = np.maximum(rows * self.rows, 1.0)
        self.size, self.lengths, self.rows = float(size), lengths, rows
        self.rescales, self.rescaled_at, self.last_seen = self.rescales + 1, value, None
        self.gtol, self.units = Options.gtol, Scaling(self.size, lengths, rows)
        return self.units
