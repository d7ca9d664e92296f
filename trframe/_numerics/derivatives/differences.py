"""Derivatives from values, with steps that fit each variable's size and the function's noise."""

from typing import Any

import numpy as np
from numpy import count_nonzero

from ...core import EPS, TINY, Array, Matrix
from ...core._objective import Estimator, Sampler, Survey
from ..linalg.vectors import norm_inf
from .layouts import OneRow, layout_for
from .noise import SINGLE, line_weights, measure_noise
from .stencils import Estimate, Stencil

SCHEMES = ("2-point", "3-point", "cs")
_COMPLEX_STEP = 1e-30  # it has no cancellation, so any step whose square vanishes will do
# Each order's step is this power of the precision, which balances truncation against round-off.
# The fourth order keeps a short step: it is there to remove truncation error.
_EXPONENTS = {1: 1 / 2, 2: 1 / 3, 4: 0.3}
_MISLEADS = {1: 1e-4, 2: 1e-9}  # relative moves that are not much longer than the formula's error
_CLEAR = 1e4  # a clear change of the value over the round-off of doubles
_CLEAR_OF_NOISE = 1e2  # a clear change over any larger noise
_GROWTH = (3.0, 1e3)  # the range of growth for a step with a weak signal
_AMPLE = 100  # a signal that allows such a step to shrink back
_LONGEST, _SHORTEST = 0.3, 1e-12  # steps, relative to the variable
_COARSEST = 1e-4  # the relative noise beyond which steps grow only as their signal needs
_CURVED = 1e-8  # the last term's share of the signal from which a step is too long
_ROUGH = 1e-4  # its share from which the function is rough
_SPANS = 0.1  # its share from which the step spans a whole feature
_BENT = 1e-2  # the change of a slope over its step that is too much for the second order
_SHRINKS = 6  # the most times that a step shrinks
_SHRINK = 16  # the factor each time
_STALE = 100  # a fall of f after which its noise may be less


class Differences(Estimator):
    """The gradient of a scalar function, or the Jacobian of a vector function.

    A step is a share of the variable's size, which is |x| between `floor` and `cap`. It grows
    where the function hardly changes, and shrinks where that is far from a cubic. The order of
    the formula rises as the moves shrink, or when the loop asks for more accuracy.
    """

    persistent = (
        *("order", "precision", "errors", "unmeasured", "last", "floor", "cap", "grown", "is_flat"),
        *("noises", "grain", "measured_at"),
    )
    last: Array | None = None
    noises: Any = None
    grain, measured_at = EPS, 0.0
    """The relative noise that steps are chosen for, and the value at which it was measured."""

    def __init__(
        self,
        scheme: str,
        box: tuple[Array, Array],
        step: Array | None = None,
        relative_step: Array | None = None,
        sparsity: Matrix | None = None,
    ) -> None:
        self.is_exact, self.order = scheme == "cs", 2 if scheme == "3-point" else 1
        self.first_order, self.box, self.sparsity = self.order, box, sparsity
        self.step, self.relative_step, n = step, relative_step, len(box[0])
        self.floor, self.cap, self.grown = np.zeros(n), np.full(n, np.inf), np.zeros(n)
        self.is_flat, self.unmeasured = np.zeros(n, bool), np.zeros(n, bool)
        self.errors = np.zeros(n)
        self.layout: Any = None
        self._survey: tuple[Array | None, Any] = None, None

    @property
    def noise(self) -> float:  # type: ignore[override]
        return 0.0 if self.noises is None else norm_inf(self.noises)

    def refine(self) -> bool:
        if self.is_exact or self.order == 4:
            return False
        self.order *= 2
        self.is_flat = np.zeros_like(self.is_flat)
        return True

    def shares_with(self, other: Estimator) -> bool:
        return self.sparsity is None and not (self.is_exact or other.is_exact)

    def take_sizes_from(self, start: Array) -> None:
        self.floor = np.where(self.floor > 0, self.floor, np.minimum(np.abs(start), 1.0))

    def reset(self) -> None:
        self.order = min(self.order, 2)

    def __call__(self, sample: Sampler, x: Array, value: Any) -> Any:
        self.layout = self.layout or layout_for(np.size(value), len(x), self.sparsity)
        if self.is_exact:
            slopes = self._complex(sample, x)
        else:
            before = self.last
            self._follow(x, sizes := self.sizes(x, may_be_first=True))
            slopes = self._slopes(sample, x, value, self.order, sizes, before)
        return self.layout.matrix(slopes) if isinstance(value, np.ndarray) else slopes

    def survey(self, sample: Sampler, x: Array, value: float) -> Survey:
        if self._survey[0] is not x:
            errors = self.errors
            self.layout = self.layout or OneRow(len(x))
            self._slopes(sample, x, value, 4, self.sizes(x))
            self.errors = errors
        return self._survey[1]

    def _complex(self, sample: Sampler, x: Array) -> Array:
        groups, h = self.layout.groups, _COMPLEX_STEP * np.where(x != 0, np.abs(x).clip(TINY), 1.0)
        values = sample(x + 1j * h * (groups == group) for group in range(groups.max() + 1))
        if not np.iscomplexobj(values):
            raise ValueError(
                "With jac='cs', the function must return complex values for complex x."
            )
        return self.layout.entries(values.reshape(len(values), -1).imag) / self.layout.by_column(h)

    def _follow(self, x: Array, sizes: Array) -> None:
        """Raise the order once the moves are so short that the formula's error would mislead."""
        if self.last is not None and self.order < 4:
            moves = np.abs(x - self.last)
            is_long = moves > _MISLEADS[self.order] * sizes
            if self.order == 1 and (given := self._given(x)) is not None:
                is_long &= moves > _SHRINK * given
            self.order *= 2 if not count_nonzero(is_long) and count_nonzero(moves) else 1
        self.last = x

    def sizes(self, x: Array, may_be_first: bool = False) -> Array:
        """A variable's first value other than zero is the first hint of its unit."""
        sizes = np.abs(x)
        if may_be_first and count_nonzero(self.floor) < len(x):
            self.floor = np.where(self.floor > 0, self.floor, np.minimum(sizes, 1.0))
        sizes = np.maximum(sizes, self.floor)
        if sizes.item(sizes.argmin()) <= TINY:
            np.putmask(sizes, sizes <= TINY, 1.0)
        return np.minimum(sizes, self.cap)

    def _given(self, x: Array) -> Array | None:
        if self.step is not None or self.relative_step is None:
            return self.step
        return self.relative_step * np.abs(x)

    def _steps(self, stencil: Stencil, sizes: Array, order: int) -> Array:
        x, h = stencil.x, self.grain ** _EXPONENTS[order] * sizes
        if (given := self._given(x)) is not None:
            is_first = order == self.first_order
            h = np.where(x + given != x, given, h) if is_first else np.maximum(h, given)
        return np.maximum(h, stencil.shortest)

    def _slopes(
        self, sample: Sampler, x: Array, value: Any, order: int, sizes: Array, before: Any = None
    ) -> Array:
        """`before` is the point of the estimate before this one."""
        is_vector = isinstance(value, np.ndarray)
        values = value if is_vector else np.array([value])
        stencil = Stencil(sample, self.layout, x, values, self.box)
        self.unmeasured, size = ~stencil.movable, norm_inf(values)
        h, found = self._first_pass(stencil, sizes, order)
        is_checked = is_vector and order < 4
        if is_checked and (
            (order == 2 and self._spans_a_feature(found, h, size))
            or (before is not None and self._is_refuted(stencil, found, h, np.abs(x - before)))
        ):
            self.order = order = 4
            h, found = self._first_pass(stencil, sizes, order)
        is_stale = self.noises is None or (_STALE * size < self.measured_at and self.noise)
        is_rough = order == 4 and count_nonzero(self._curved(found, h, stencil) > _ROUGH)
        if (is_stale or is_rough) and stencil.movable.any() and self._listen(stencil, sizes):
            self.order = max(self.order, 2)
            h, found = self._first_pass(stencil, sizes, order := max(order, 2))
        noise = self._noise(stencil)
        h = self._lengthen(stencil, sizes, order, h, found, noise)
        if order == 4:
            h = self._shorten(stencil, h, found)
        if is_vector:
            if order == 4:  # only a check of derivatives asks for a Jacobian's errors
                self.errors = self._errors(found, stencil)
            return found.slope
        self.errors = errors = found.remainder + found.gain * noise
        if count_nonzero(stencil.below) + count_nonzero(stencil.above) < 2 * len(x):
            # An error that leaves a variable held on its bound does no harm.
            held = np.where(found.slope > 0, stencil.below, stencil.above) <= 0
            np.putmask(errors, held & (np.abs(found.slope) > errors), 0.0)
        if order == 4:
            blur = _GROWTH[0] * np.maximum(found.remainder, errors) * found.gain
            self._survey = x, Survey(found.slope, errors, np.abs(found.bend), blur)
        return found.slope

    def _first_pass(self, stencil: Stencil, sizes: Array, order: int) -> tuple[Array, Estimate]:
        """A step that has had to grow is too long for the first order."""
        h = self._steps(stencil, sizes, order)
        if not (count_nonzero(self.grown) and count_nonzero(is_grown := self.grown > h)):
            return h, stencil.estimate(order, h, stencil.movable)
        h = np.maximum(h, self.grown)
        if order > 1:
            return h, stencil.estimate(order, h, stencil.movable)
        found = stencil.estimate(1, h, ~is_grown)
        found.take(stencil.estimate(2, h, is_grown), is_grown, self.layout)
        return h, found

    def _listen(self, stencil: Stencil, sizes: Array) -> bool:
        """Measure the noise. True if the steps have to change for it."""
        x, value, before = stencil.x, np.abs(stencil.value), self.grain
        steps, longest = self._steps(stencil, sizes, 2), _LONGEST * np.maximum(np.abs(x), 1.0)
        matters = _ROUGH if self._given(x) is None else _CURVED  # a given step hints at noise
        self.noises, is_single = measure_noise(stencil, steps, longest, matters)
        self.precision = max(self.precision, SINGLE if is_single else EPS)
        self.measured_at = norm_inf(value)
        share = np.fmax.reduce(self.noises / np.maximum(value, TINY), initial=0.0)
        self.grain = max(self.precision, min(float(share), _COARSEST))
        return self.grain > _SHRINK * before

    def _noise(self, stencil: Stencil) -> Array:
        """For each row."""
        rounding = self.precision / 2 * np.abs(stencil.value)
        return rounding if self.noises is None else rounding + self.noises

    def _blur(self, found: Estimate, stencil: Stencil) -> Array:
        """What the noise may add to each slope."""
        return self.layout.by_column(found.gain) * self.layout.by_row(self._noise(stencil))

    def _errors(self, found: Estimate, stencil: Stencil) -> Array:
        return self.layout.largest(found.remainder + self._blur(found, stencil))

    def _lengthen(
        self, stencil: Stencil, sizes: Array, order: int, h: Array, found: Estimate, noise: Array
    ) -> Array:
        """Until each variable's signal is clear, or it is seen to have none."""
        x, layout = stencil.x, self.layout
        # Rounding the other variables blurs a value even where that is zero.
        carried = found.slope * layout.by_column(x)
        noise = noise + EPS * layout.row_sums(np.square(carried, carried)) ** 0.5
        needed = layout.by_row((_CLEAR if self.grain == EPS else _CLEAR_OF_NOISE) * noise + 1e-300)
        clarity = layout.largest(found.signal / needed)
        if count_nonzero(self.grown):
            self.grown = np.where(clarity > _AMPLE, self.grown / _GROWTH[0], self.grown)
        weak = clarity < 1
        if count_nonzero(self.is_flat):
            self.is_flat = self.is_flat & (clarity == 0)
            weak &= ~self.is_flat
        if not (count_nonzero(weak) and count_nonzero(weak := weak & stencil.movable)):
            return h
        unit, usual = np.maximum(np.abs(x), 1.0), self._steps(stencil, sizes, max(order, 2))
        # Far from x a function may be undefined, so a variable with no effect is not taken there
        # before it has to be.
        is_bold = isinstance(layout, OneRow) and (order == 4 or not clarity.any())
        while True:
            reach = np.where(is_bold | (clarity > 0), _LONGEST, self.grain ** _EXPONENTS[2])
            longest = np.minimum(reach * unit, stencil.room / max(order, 2))
            if not (weak := weak & (clarity < 1) & (h < longest)).any():
                break
            wanted = np.where(h < usual, usual, h * np.clip(2 / np.sqrt(clarity), *_GROWTH))
            wanted = np.minimum(wanted, longest)
            longer = stencil.estimate(max(order, 2), wanted, weak)
            weak &= np.isfinite(layout.largest(longer.signal))
            found.take(longer, weak, layout)
            h, clarity = np.where(weak, wanted, h), layout.largest(found.signal / needed)
        self.is_flat = clarity == 0
        self.grown = np.where((clarity > 0) & (h > usual), h, self.grown)
        return h

    def _spans_a_feature(self, found: Estimate, h: Array, size: float) -> bool:
        """Whether a column bends much within its step, as for a narrow peak far from zero."""
        largest = self.layout.largest
        changes = largest(np.abs(found.bend)) * h
        if not count_nonzero(is_bent := changes > _BENT * largest(np.abs(found.slope))):
            return False
        return bool(count_nonzero(is_bent & (changes * h > _ROUGH * size)))

    def _is_refuted(self, stencil: Stencil, found: Estimate, h: Array, moves: Array) -> bool:
        """Whether a much shorter move disagrees with the slopes, as it may where x has an offset.

        That is tried only once the solver's own moves have become shorter than the steps.
        """
        is_tried = (moves < h) & (stencil.above > h) & (stencil.below > h)
        if not count_nonzero(is_tried):
            return False
        layout, x = self.layout, stencil.x
        end = x + is_tried * h * line_weights(len(x))
        move = layout.by_column(end - x)
        change = stencil.sample([end]).ravel() - stencil.value
        terms = np.abs(found.slope) * move + len(x) * np.abs(found.bend) * move**2
        rounding = EPS * layout.row_sums(np.abs(found.slope * layout.by_column(x)))
        allowed = _BENT * layout.row_sums(terms) + _SHRINK * (self._noise(stencil) + rounding)
        return bool(count_nonzero(np.abs(change - layout.row_sums(found.slope * move)) > allowed))

    def _curved(self, found: Estimate, h: Array, stencil: Stencil) -> Array:
        """The last term's share of the signal, beyond what the known noise explains."""
        excess = found.remainder - _SHRINK * self._blur(found, stencil)
        return h * self.layout.largest(np.where(excess > 0, excess / found.signal, 0.0))

    def _shorten(self, stencil: Stencil, h: Array, found: Estimate) -> Array:
        """While that improves the estimate, or the step still spans the function's features."""
        shortest, trial = _SHORTEST * np.abs(stencil.x), h
        hopeful = stencil.movable & (self._curved(found, h, stencil) > _CURVED)
        for _ in range(_SHRINKS):
            if not (count_nonzero(hopeful) and (hopeful := hopeful & (trial > shortest)).any()):
                break
            shorter = stencil.estimate(4, trial := trial / _SHRINK, hopeful)
            # A step far longer than a feature has a small slope, and understates its own error.
            gap = self.layout.largest(np.abs(shorter.slope - found.slope)) / _SHRINK
            share = self._curved(shorter, trial, stencil)
            gap *= (self._curved(found, h, stencil) > _SPANS) & (share < _ROUGH)
            better = 2 * self._errors(shorter, stencil) < np.fmax(self._errors(found, stencil), gap)
            better &= hopeful & (self.layout.largest(shorter.signal) > 0)
            found.take(shorter, better, self.layout)
            h, self.grown = np.where(better, trial, h), np.where(better, 0.0, self.grown)
            self.cap = np.where(better, h / self.grain ** _EXPONENTS[4], self.cap)
            hopeful &= share > np.where(better, _CURVED, _ROUGH)
        return h
