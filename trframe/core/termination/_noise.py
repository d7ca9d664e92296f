"""Finds noise in the values and gradients of a simulation, and tells when it has ended progress."""

import math
from typing import NamedTuple

import numpy as np

from .._component import State
from .._kkt import Sample, evaluate, sample_at
from .._products import absolute, product, transposed_product
from .._run import Run
from .._strategy import Course
from .._thresholds import THRESHOLDS
from .._types import Array, Point
from ..scaling._sizes import variable_sizes
from ._assessment import Scales
from ._entries import Entries

_FOUND = (
    "Noise in {} has ended progress, so the design is as good as the simulation can tell. That "
    "noise allows ctol={:.0e} and gtol={:.0e}: pass those, or make the simulation more accurate."
)


class Noise(NamedTuple):
    """In the course's units. It is zero where it is no more than round-off."""

    value: float
    gradient: Array
    """In evenly spread entries of the Lagrangian's gradient."""
    rows: Array


def measure_noise(course: Course, point: Point, scales: Scales) -> Noise:
    """Take three tiny equal steps. Over those, a smooth function is a parabola."""
    run, at = course.run, sample_at(course.run, point)
    x, y = point.x, point.y if run.constraints else None
    picked = _picked(len(x))

    def outputs(at: Sample) -> Array:
        reduced = at.g if y is None else at.g + transposed_product(at.J, y)
        return np.concatenate([[at.f], reduced[picked], [] if y is None else at.c])

    move, terms = _move_and_terms(course, at, scales)
    first, later, bends = outputs(at), [], 0 * terms
    slopes = None if y is None else product(at.J, move)
    for _ in range(3):
        earlier, at = at, evaluate(run, x := _within(run, x + move))
        later.append(outputs(at))
        bends[0] += np.abs(at.g - earlier.g) @ np.abs(move)
        if y is not None:
            bends[-len(y) :] += np.abs(product(at.J, move) - slopes)
    changes = np.diff([first, *later], axis=0)
    third = np.abs(np.diff(changes, 2, axis=0)[0])
    changes.sort(axis=0)
    spread, gaps = changes[2] - changes[0], np.diff(changes, axis=0).min(axis=0)
    terms += np.abs(first) + np.abs(changes[1]) / THRESHOLDS.noise_step
    # A kink changes one of the three steps, and leaves the other two equal.
    is_noise = np.minimum(gaps, third) > THRESHOLDS.noise_gap * spread
    # Near a pole, as of ln x, no step is tiny. But there the slopes explain the values, and each
    # entry of the gradient moves one way.
    is_noise &= spread > THRESHOLDS.least_noise * terms + THRESHOLDS.noise_floor * bends
    end = 1 + len(x[picked])
    is_noise[1:end] &= (changes[0] * changes[2] < 0)[1:end]
    found = np.where(is_noise, spread / 2, 0.0)
    return Noise(float(found[0]), found[1:end], found[end:])


def _picked(n: int) -> slice:
    """The entries of the gradient that stand for all."""
    return slice(None, None, 1 + n // THRESHOLDS.noise_entries)


def _move_and_terms(course: Course, at: Sample, scales: Scales) -> tuple[Array, Array]:
    """One of the steps, and the sizes of the terms that make up f, the gradient and the rows."""
    run, x = course.run, at.x
    sizes = variable_sizes(np, x, scales.scaled_start)
    sizes[sizes == 0] = sizes.max() or 1.0
    rows = product(absolute(at.J), sizes) if run.constraints else np.empty(0)
    terms = np.concatenate([[np.abs(at.g) @ sizes], np.abs(at.g[_picked(len(x))]), rows])
    # Far from the origin, the way that the run has come says more of a variable's unit.
    way = THRESHOLDS.longest_unit * run.backend.norm_inf(x - scales.scaled_start)
    move = np.minimum(np.abs(x) if x.any() else sizes, way or math.inf, out=sizes)
    move *= 3 * THRESHOLDS.noise_step * Entries(run.backend, x).signs(0)
    move = (course.nearest_allowed(x + move) - x) / 3
    return (x + move) - x, terms  # a step that x + move takes without rounding


def _within(run: Run, x: Array) -> Array:
    box = run.problem.feasible_set
    return x.clip(box.lower, box.upper, out=x) if box.has_bounds else x


class NoiseWatch(State):
    """Measures the noise once a run idles near its end, and again before it blames that noise."""

    persistent = ("least", "idle", "value", "patience", "known", "flat")
    least, idle, value = math.inf, 0, math.nan
    """The least KKT error, the iterations since that has halved, and f before those."""
    patience: float = THRESHOLDS.idle_for_noise
    known = 0.0
    """The noise in f and in the constraints' share of the Lagrangian, as last measured."""
    flat = 0.0
    """The optimality that the gradients' noise has explained, at a point that was not feasible."""
    finding = ""
    """For the message, if noise has ended the run."""

    def is_due(self, point: Point, scales: Scales) -> bool:
        error = max(point.optimality, point.violation)
        if point.feasible and point.optimality < self.flat:
            return True
        if error < self.least / 2:
            self.least, self.idle, self.value = error, 0, point.value
            return False
        self.idle += 1
        if self.idle < self.patience:
            return False
        change, self.idle, self.value = abs(point.value - self.value), 0, point.value
        fall = abs(scales.first_value / scales.objective - point.value)
        if self.known:
            return change <= THRESHOLDS.noise_floor * self.known
        return change <= THRESHOLDS.idle_change * fall

    def forget_errors(self) -> None:
        """For a new course, whose units may differ."""
        self.least, self.idle, self.known, self.flat = math.inf, 0, 0.0, 0.0

    def explains(
        self, course: Course, point: Point, scales: Scales, tolerance: float, has_ended: bool
    ) -> bool:
        """Whether the point is as feasible and as optimal as the noise lets a run become."""
        run, floor, was_known = course.run, THRESHOLDS.noise_floor, self.known
        if point.gradient is None or not math.isfinite(point.optimality):
            return False
        noise, at = measure_noise(course, point, scales), sample_at(run, point)
        y, violations = np.zeros(len(noise.rows)) if point.y is None else point.y, noise.rows
        if run.constraints:
            violations = np.abs(run.constraints.violations(at.c))
        rows = noise.rows * ((y != 0) | (violations > 0))
        of_rows, of_gradient = rows.max(initial=0.0), noise.gradient.max()
        matters = {
            "the objective": noise.value > 0 and has_ended,
            "the gradients": floor * of_gradient > tolerance,
            "the constraints": floor * of_rows > run.options.ctol,
        }
        self.flat = floor * of_gradient * (matters["the gradients"] and not point.feasible)
        self.known = noise.value + float(np.abs(y) @ rows)
        if not any(matters.values()):
            self.patience = 2 * self.patience if of_gradient else math.inf
            return False
        is_feasible = (violations <= run.options.ctol + floor * of_rows).all()
        is_flat = point.optimality <= floor * max(of_gradient, of_rows)
        # Values have stopped falling, if that was the reason to look or no step succeeds.
        is_level = self.known > 0 and bool(
            was_known or (has_ended and self._is_near(point, scales))
        )
        if not (is_feasible and (is_flat or is_level)):
            if not self.known:
                self.patience *= 2
            return False
        self.finding = self._sentence(course, point, scales, noise, matters)
        return True

    def _is_near(self, point: Point, scales: Scales) -> bool:
        """Whether a move of all variables by √(noise ÷ range) of their size gains only noise."""
        fall = max(abs(scales.first_value / scales.objective - point.value), abs(point.value))
        gain = point.optimality * np.abs(point.x).max()
        return bool(gain <= THRESHOLDS.noise_floor * math.sqrt(self.known * fall))

    def _sentence(
        self, course: Course, point: Point, scales: Scales, noise: Noise, matters: dict[str, bool]
    ) -> str:
        scaling, floor = scales.scaling, THRESHOLDS.noise_floor
        rows = noise.rows / scaling.constraints if scaling else noise.rows
        units = scales.objective / scaling.variables if scaling else np.ones(1)
        units = units[_picked(len(point.x))]
        sizes = noise.value * scales.objective, (noise.gradient * units).max(), rows.max(initial=0)
        found = [f"{name} (about {size:.0e})" for name, size in zip(matters, sizes) if size]
        ctol = max(floor * sizes[2], course.run.options.ctol)
        reduced = course.run.region.measure(point.x, point.reduced, None)[1] * units.max()
        gtol = max(2 * sizes[1], 2 * reduced, course.run.options.gtol)
        return _FOUND.format(" and ".join(found), ctol, gtol)
