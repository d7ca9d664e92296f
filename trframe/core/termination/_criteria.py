"""The criteria that do not depend on units. Each judges every entry of the gradient alone.

Those that return a number give the left side of their formula divided by the right, so that an
entry passes at 1. The letters are those of `Variables` and `Yardsticks`. In a batch, all arrays
have a last axis for the members, and what is a number for one problem has that axis alone.
"""

from functools import reduce
from types import SimpleNamespace
from typing import Any, NamedTuple

from .._kkt import ROW_ERROR
from .._thresholds import THRESHOLDS
from .._types import HALF_DIGITS, NOISE

NUMBERS = SimpleNamespace(maximum=max, minimum=min)
"""Stands in for an array library, for the numbers of one problem."""


class Variables(NamedTuple):
    """What is known of some variables at a point, as arrays of the library `xp`."""

    xp: Any
    residual: Any
    """r: the size of what the constraints leave of the gradient. Bounds have taken nothing."""
    terms: Any
    """T = |gᵢ| + Σⱼ|yⱼJⱼᵢ|: the sizes of the terms that r is the sum of."""
    constraint_terms: Any
    """C = Σⱼ|yⱼJⱼᵢ|."""
    curvature: Any
    """h ≤ Hᵢᵢ, for the Lagrangian's Hessian H. It is zero where it is not known."""
    stiffness: Any
    """S ≤ Σⱼ|Hᵢⱼxⱼ|: the change of r if all variables moved by their own size."""
    size: Any
    """s: |xᵢ|, or its size at the start if it has as good as vanished."""
    room: Any
    """d: the distance downhill to a bound, or zero for a variable that is as good as on it."""

    def over(self, a: Any, b: Any) -> Any:
        """a / b, which is zero where a is."""
        return self.xp.where(a > 0, a / b, 0.0 * a)

    def gain(self) -> Any:
        """r²/h: twice the decrease of f by a Newton step in that variable."""
        return self.residual * self.over(self.residual, self.curvature)

    def step(self) -> Any:
        """r/(h·s): that step divided by the variable."""
        return self.over(self.residual, self.curvature * self.size)

    def gain_over(self, distance: Any) -> Any:
        """r·distance, and zero for a variable that is on its bound."""
        is_free = (self.residual > 0) & (self.room > 0)
        return self.xp.where(is_free, self.residual * distance, 0.0 * self.residual)


class Yardsticks(NamedTuple):
    """The changes of f that matter. A constant that is added to f can inflate none of them."""

    fall: Any
    """|f(x0) − f|."""
    value: Any
    """F: the smaller of |f| and the range of f."""
    linear: Any
    """L = max(F, 1e-5·Σ|gᵢ|sᵢ, 1e-12·range)."""
    remainder: Any
    """√(|f| / (1e-12·V)), which is at most 1 if f has vanished."""
    largest_size: Any
    """It stands in for the size of a variable that has none."""


def linear_yardstick(xp: Any, value: Any, fall: Any, span: Any, work: Any, slopes: Any) -> Any:
    """L, from F, the fall and the range of f, Σ Tᵢ|xᵢ| and Σ|gᵢ|sᵢ.

    An offset in x inflates all that is reckoned from its size. So none of that counts for more than
    the run has seen of f, or than the rounding of x can do to f.
    """
    sized = xp.maximum(THRESHOLDS.slope_share * slopes, THRESHOLDS.range_share * span)
    seen = xp.maximum(fall, ROW_ERROR * work / THRESHOLDS.linear_gain)
    return xp.maximum(value, xp.minimum(sized, seen))


def most_curved_range(xp: Any, fall: Any, curved: Any) -> Any:
    """The limit on V = Σ hᵢsᵢ², for the same reason. `curved` is Σ hᵢxᵢ²."""
    rounding = curved * ROW_ERROR**2 / THRESHOLDS.vanished_value
    return xp.maximum(THRESHOLDS.beyond_the_fall * fall, rounding)


def as_judged(
    v: Variables, x: Any, start: Any, seen: Any, work: Any, has_bounds: bool
) -> Variables:
    """Return v with no room at a bound that is as good as met, and no C for an idle variable.

    `seen` is the size of f that the run has seen, and `work` is Σ Tᵢ|xᵢ|.
    """
    xp, r, terms, taken, curvature, stiffness, sizes, rooms = v
    if has_bounds:  # a near bound is not yet met if f still plunges towards it, as ln x does
        is_met = (rooms <= HALF_DIGITS * sizes) & (r * rooms <= THRESHOLDS.small_gain * seen)
        rooms = xp.where(is_met | (rooms <= NOISE * abs(x)), 0.0 * r, rooms)
    # A variable that has not yet left zero has no size by which the constraints could limit it.
    is_idle = (start == 0) & (terms * sizes < HALF_DIGITS * work)
    taken = xp.where(is_idle & (terms > THRESHOLDS.own_slope * taken), 0.0 * r, taken)
    return Variables(xp, r, terms, taken, curvature, stiffness, sizes, rooms)


def terms_cancel(v: Variables, f: Yardsticks) -> Any:
    """r ≤ 1e-7·T: the residual is small beside the terms that it is the sum of."""
    return v.over(v.residual, THRESHOLDS.cancellation * v.terms)


def limit_is_near(v: Variables, f: Yardsticks) -> Any:
    """r·d ≤ 1e-7·L: going downhill to the bound gains nothing.

    Where r ≤ 2C, the constraints decide the variable, and d is at most its own size.
    """
    xp = v.xp
    own = xp.minimum(v.room, xp.where(v.size > 0, v.size, 0.0 * v.size + f.largest_size))
    distance = xp.where(v.residual <= 2 * v.constraint_terms, own, v.room)
    return v.over(v.gain_over(distance), THRESHOLDS.linear_gain * f.linear)


def short_step_gains_nothing(v: Variables, f: Yardsticks) -> Any:
    """r²/h ≤ 1e-10·F and r/h ≤ 1e-2·s: a short Newton step gains nothing."""
    by_gain = v.xp.sqrt(v.over(v.gain(), THRESHOLDS.newton_gain * f.value))
    return v.xp.maximum(by_gain, v.step() / THRESHOLDS.short_step)


def long_step_gains_nothing(v: Variables, f: Yardsticks) -> Any:
    """r²/h ≤ 1e-15·F + 1e-22·fall. A long step may be the foot of a slope, so this is stricter."""
    allowed = THRESHOLDS.long_gain * f.value + THRESHOLDS.negligible_fall * f.fall
    return v.xp.sqrt(v.over(v.gain(), allowed))


def value_has_vanished(v: Variables, f: Yardsticks) -> Any:
    """|f| ≤ 1e-12·V and r/h ≤ 1e-4·s: an f that falls to zero is no yardstick."""
    steps = v.over(v.step(), THRESHOLDS.vanished_step)
    return v.xp.maximum(steps, v.xp.zeros_like(steps) + f.remainder)


WITHOUT_CURVATURE = terms_cancel, limit_is_near
WITH_CURVATURE = short_step_gains_nothing, long_step_gains_nothing, value_has_vanished


def excesses(v: Variables, f: Yardsticks, has_curvatures: bool) -> Any:
    """An entry is settled if any one criterion holds."""
    tests = WITHOUT_CURVATURE + WITH_CURVATURE * has_curvatures
    return reduce(v.xp.minimum, [test(v, f) for test in tests])


def gain_is_round_off(v: Variables, value: Any, precision: float, noise: float, span: Any) -> Any:
    """min(r²/h, r·d) ≤ min(500·ε·|f| + 100·noise, 1e-4·range): values of f cannot show the gain."""
    factor = THRESHOLDS.value_round_off if precision < HALF_DIGITS else THRESHOLDS.single_round_off
    blur = factor * precision * abs(value) + THRESHOLDS.noise_margin * noise
    gain = v.xp.minimum(v.gain(), v.gain_over(v.room))
    return (gain <= blur) & (gain <= THRESHOLDS.most_blur * span)


def is_small(v: Variables, gtol: Any, seen: Any) -> Any:
    """r ≤ gtol, or r ≤ 1e-8·(T + S + h·s): values of f place x to half of the digits.

    An offset in x inflates S and s. So if r²/h, or r·s where h = 0, exceeds 1e-6·`seen`, only
    100ε·(S + h·s) counts.
    """
    sized = v.stiffness + v.curvature * v.size
    gain = v.xp.where(v.curvature > 0, v.gain(), v.gain_over(v.size))
    is_inflated = gain > THRESHOLDS.small_gain * seen
    terms = v.terms + v.xp.where(is_inflated, NOISE / THRESHOLDS.half_digits * sized, sized)
    return (v.residual <= gtol) | (v.residual <= THRESHOLDS.half_digits * terms)
