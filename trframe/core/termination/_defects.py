"""Looks along a short line for what stalls a run: a kink, NaN, or a wrong gradient."""

import numpy as np

from .._kkt import active_sides, sample_at
from .._strategy import Course
from .._thresholds import THRESHOLDS
from .._types import EPS, NOISE, TINY, Array, Point, Vector
from ..scaling._sizes import sizes_from_rows, variable_sizes
from ._assessment import Scales
from ._entries import Entries

_KINK = (
    "{} seems not smooth here: its slope jumps. Write abs, max and the like by new variables and "
    "constraints, or use a method for functions with kinks."
)
_NOT_FINITE = (
    "{} is NaN or infinite at trial points near x. Add bounds that keep the variables where it is "
    "defined."
)
_WRONG_GRADIENT = (
    "The gradient disagrees with the values of f: run the derivative check, "
    "trframe.check_derivatives."
)


def last_bit(value: float) -> float:
    """The largest power of two that a value is a multiple of."""
    if not abs(value) < np.inf:
        return np.inf
    numerator, denominator = value.as_integer_ratio()
    return (numerator & -numerator) / denominator


class Line:
    """A random line through a point of a course. Each finding is a sentence, or else empty.

    A kink counts within the recent `move` of one iteration, if that is slow enough to be a crawl.
    """

    def __init__(
        self, course: Course, point: Point, scales: Scales, move: Array | None = None
    ) -> None:
        self.run, self.point, self.allowed = course.run, point, course.nearest_allowed
        backend, x = course.backend, point.x
        entries = Entries(backend, x)
        sizes = variable_sizes(entries.xp, entries.of(x), entries.of(scales.scaled_start))
        if constraints := self.run.constraints:
            at = sample_at(self.run, point)
        if constraints and "host" in backend.provides:
            sizes = np.minimum(sizes_from_rows(self.run, at, sizes, 1.0), sizes.max())
        if move is not None:  # a variable that starts at zero may have stayed at a kink there
            unit = scales.scaling.variables if scales.scaling else 1.0
            typical = max(np.max(unit * sizes), THRESHOLDS.far_move) / unit
            sizes = np.where(
                (scales.start == 0) & (sizes < THRESHOLDS.far_move * typical), typical, sizes
            )
        pace = 0.0 if move is None else float(np.nanmax(np.abs(move) / sizes, initial=0.0))
        self.is_slow = pace < THRESHOLDS.crawl
        largest = entries.xp.full_like(sizes, entries.largest(sizes) or 1.0)
        length = (
            THRESHOLDS.line_by_differences
            if self.run.objective.estimator
            else THRESHOLDS.line_length
        )
        if not point.feasible and course.radius > 0:  # restoration gives up with steps this long
            length = max(
                length, min(course.radius / entries.largest(largest), THRESHOLDS.longest_line)
            )
        self.length = length = max(length, THRESHOLDS.line_in_steps * pace * self.is_slow)
        sizes = entries.xp.where(sizes > 0, sizes, largest)
        self.direction = entries.vector(length * sizes * entries.signs(0))
        for sign in (1.0, -1.0, 1.0):  # the line has to be feasible on both sides
            wanted = self.direction
            self.direction = backend.combine((sign, backend.subtract(self._at(sign), x)))
        bend = backend.norm_inf(backend.subtract(self.direction, wanted))
        self.is_straight = bend <= NOISE * backend.norm_inf(x)
        self._values = {0.0: np.array([point.value])}
        objective = self.run.objective
        self.round_off = np.array([objective.precision * abs(point.value) + objective.noise])
        self.matters = np.ones(1, bool)
        if constraints:
            c, terms = at.c, abs(at.J) @ sizes
            self._values[0.0] = np.append(point.value, c)
            self.round_off = np.append(self.round_off, EPS * (np.abs(c) + terms))
            sides = active_sides(
                c, constraints.lb, constraints.ub, THRESHOLDS.nearly_active * terms
            )
            self.matters = np.append(True, ~constraints.is_linear & (sides != 0))

    def kink(self, of_constraints: bool = True) -> str:
        is_objective = np.arange(len(self.matters)) == 0
        found = self._kinked(is_objective & self.is_straight)
        if of_constraints and not found.any():
            found = self._kinked(self.matters & ~is_objective & self.is_straight)
        return self._finding(_KINK, found)

    def _kinked(self, suspects: Array) -> Array:
        """Follows the largest second difference |f(t + h) − 2f(t) + f(t − h)| while h is halved.

        Divided by h, it halves too where f is smooth. At a kink it stays near the slope's jump.
        """
        f, t, h, jumps = self.values, 0.0, 1.0, list[Array]()
        while suspects.any() and h * self.length > THRESHOLDS.finest_line:
            centres = (t - h, t, t + h) if jumps else (t,)
            bends = {c: abs(f(c + h) - 2 * f(c) + f(c - h)) for c in centres}
            t = max(bends, key=lambda c: (bends[c] / (self.round_off + TINY))[suspects].sum())
            jumps.append((bend := bends[t]) / h)
            suspects = (
                suspects & (THRESHOLDS.clear_margin * self.round_off < bend) & (bend < np.inf)
            )
            suspects &= (
                np.max(jumps[-THRESHOLDS.fading_halvings :], 0) < THRESHOLDS.faded_jump * jumps[-1]
            )
            suspects &= jumps[-1] < THRESHOLDS.grown_jump * np.min(
                jumps[-THRESHOLDS.fading_halvings :], 0
            )
            h /= 2
        return suspects

    def not_finite(self) -> str:
        return self._finding(_NOT_FINITE, ~np.isfinite(self.values(1.0) + self.values(-1.0)))

    def wrong_gradient(self) -> str:
        """Central differences over two lengths agree with each other, and not with the gradient."""
        if self.run.objective.estimator or not self.is_straight:
            return ""
        t, claimed = 1 / 8, self.run.backend.dot(self.point.gradient, self.direction)
        near, far = ((self.values(s)[0] - self.values(-s)[0]) / (2 * s) for s in (t, 1.0))
        if not abs(near - claimed) > THRESHOLDS.clear_margin * abs(
            near - far
        ) + THRESHOLDS.wrong_slope * abs(near):
            return ""
        size = max(self.magnitude(np.inf), abs(self.values(t)[0]))
        blur = self.round_off[0] + self.run.objective.precision * size
        return _WRONG_GRADIENT * bool(abs(near - claimed) > THRESHOLDS.clear_margin * blur / t)

    def magnitude(self, fall: float) -> float:
        """The size of the terms that f is a difference of, which the last bits of its values show.

        A constant that is taken from f leaves multiples of its own last bit. If those are too
        coarse to vary along the line, the `fall` of f stands in.
        """
        far = max(THRESHOLDS.far_move / self.length, 2.0)
        values = {self.values(t)[0] for t in (0.0, 1.0, -1.0, far, -far, far / 2)}
        bits = [last_bit(value) for value in values if 0 < abs(value) < np.inf]
        return min(bits) / (2 * self.run.objective.precision) if len(bits) > 2 else fall

    def values(self, t: float) -> Array:
        """f and then the constraints, at x + t·direction."""
        if t not in self._values:
            x, constraints = self._at(t), self.run.constraints
            c = constraints.values(x) if constraints else ()
            self._values[t] = np.append(self.run.objective.value(x), c)
        return self._values[t]

    def _at(self, t: float) -> Vector:
        return self.allowed(self.run.backend.combine((1.0, self.point.x), (t, self.direction)))

    def _finding(self, sentence: str, marked: Array) -> str:
        if marked[0]:
            return sentence.format("The objective")
        rows = marked.any() and self.run.constraints.describe(marked[1:])
        return sentence.format(f"A constraint, {rows},") if rows else ""
