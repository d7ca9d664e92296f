"""The criteria that do not depend on units. Each judges every entry of the gradient alone.

Those that return a number give the left side of their formula divided by the right, so that an
entry passes at 1. The letters are those of `Variables` and `Yardsticks`.
"""

from typing import Any, NamedTuple

from .._thresholds import THRESHOLDS
from .._types import HALF_DIGITS, NOISE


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

    fall: float
    """|f(x0) − f|."""
    value: float
    """F: the smaller of |f| and the range of f."""
    linear: float
    """L = max(F, 1e-5·Σ|gᵢ|sᵢ, 1e-12·range)."""
    remainder: float
    """√(|f| / (1e-12·V)), which is at most 1 if f has vanished."""
    largest_size: float
    """It stands in for the size of a variable that has none."""


def terms_cancel(v: Variables, f: Yardsticks) -> Any:
    """r ≤ 1e-7·T: the residual is small beside the terms that it is the sum of."""
    return v.over(v.residual, THRESHOLDS.cancellation * v.terms)


def limit_is_near(v: Variables, f: Yardsticks) -> Any:
    """r·d ≤ 1e-7·L: going downhill to the bound gains nothing.

    Where r ≤ 2C, the constraints decide the variable, and d is at most its own size.
    """
    xp = v.xp
    own = xp.minimum(v.room, xp.where(v.size > 0, v.size, xp.full_like(v.size, f.largest_size)))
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
    return v.xp.maximum(steps, v.xp.full_like(steps, f.remainder))


WITHOUT_CURVATURE = terms_cancel, limit_is_near
WITH_CURVATURE = short_step_gains_nothing, long_step_gains_nothing, value_has_vanished


def gain_is_round_off(
    v: Variables, value: float, precision: float, noise: float, span: float
) -> Any:
    """min(r²/h, r·d) ≤ min(500·ε·|f| + 100·noise, 1e-4·range): values of f cannot show the gain."""
    factor = THRESHOLDS.value_round_off if precision < HALF_DIGITS else THRESHOLDS.single_round_off
    blur = factor * precision * abs(value)
    blur = min(blur + THRESHOLDS.noise_margin * noise, THRESHOLDS.most_blur * span)
    return v.xp.minimum(v.gain(), v.gain_over(v.room)) <= blur


def is_small(v: Variables, gtol: Any, seen: float) -> Any:
    """r ≤ gtol, or r ≤ 1e-8·(T + S + h·s): values of f place x to half of the digits.

    An offset in x inflates S and s. So if r²/h, or r·s where h = 0, exceeds 1e-6·`seen`, only
    100ε·(S + h·s) counts.
    """
    sized = v.stiffness + v.curvature * v.size
    gain = v.xp.where(v.curvature > 0, v.gain(), v.gain_over(v.size))
    is_inflated = gain > THRESHOLDS.small_gain * seen
    terms = v.terms + v.xp.where(is_inflated, NOISE / THRESHOLDS.half_digits * sized, sized)
    return (v.residual <= gtol) | (v.residual <= THRESHOLDS.half_digits * terms)
