"""Moves the constraints by less than ctol, where they have no finite multipliers as they stand.

Some leave no interior, as x ≥ 0, y ≥ 0 and x + y = 0 do. Then the barrier problem has no solution,
and its multipliers grow a hundredfold in each iteration. IPOPT moves every limit outwards by 1e-8,
and so calls the functions outside the bounds. Here the constraints move instead, to c(w) = ε·Je,
where e leads off the limits in question. If w is feasible, then to first order w + εe meets the
moved constraints, and lies inside.

Some equations have gradients that become dependent, as x² = 0 does. Newton's method then only
halves the error in each step, until the multipliers' round-off hides the gradient. These move to
c(w) = δ·y, which is a quadratic penalty, and bounds the multipliers y.
"""

from typing import Any

import numpy as np

from ...._numerics.linalg.matrices import largest_in_rows
from ...._numerics.linalg.vectors import norm_inf
from ....core import Array, Options, State
from ._form import Iterate
from ._scaled import Scaled

_LARGE = 1e5  # a multiplier that marks its limit, if that is also near
_NEAR = 1e-6  # the distance over max(|limit|, 1)
_MULTIPLIER = 1e6  # μ/ε, which is about what the marked limits' multipliers settle at
_SHARE = 0.3  # of ctol: the move at the end, and that of linear rows throughout
_DOUBTFUL = 1e7  # a row's multiplier that suggests dependent gradients
_NEARLY = 1e-2  # the largest residual for that; further out, large multipliers come and go
_PATIENCE = 25  # such iterations, within which a regular problem on a fine mesh is solved exactly
_IF_FEASIBLE = 6  # what a feasible one counts for: Newton's method then needs few more
_GREATEST = 1e9  # that at which a row has moved all the way; its round-off is just below gtol
_PENALTY_SHARE = 0.6  # of ctol: that whole way
_NOTABLE = 1e-6  # a relative change of f that a message tells of


class Relaxation(State):
    persistent = ("marked", "doubts")
    marked: Any = None
    """For each limit, whether it is taken to leave no interior. None while none is."""
    doubts = 0
    """The iterations so far that were nearly feasible, with a doubtful multiplier."""
    soft: Any = 0.0
    """δ, for each row."""
    is_on = False

    def update(self, scaled: Scaled, it: Iterate, mu: float) -> None:
        """Move the constraints for this iterate and μ, and its residual with them."""
        if not len(it.y):
            return
        is_jammed = self.marked is not None or it.z.max(initial=0.0) > _LARGE
        if norm_inf(it.y) > _DOUBTFUL and (left := norm_inf(it.residual)) < _NEARLY:
            self.doubts += _IF_FEASIBLE if left <= Options.ctol else 1
        is_dependent = self.doubts > _PATIENCE
        self.is_on, self.soft = is_jammed or is_dependent, 0.0
        if self.is_on:
            moved = self._off_the_limits(scaled, it, mu) if is_jammed else 0.0
            moved = moved + (self._by_penalty(scaled, it) if is_dependent else 0.0)
            it.residual, scaled.relaxation = it.residual + scaled.relaxation - moved, moved

    def remark(self, scaled: Scaled, it: Iterate) -> str:
        """For the message: what the move has gained, if that is more than a user would expect."""
        gain = float(np.sum(it.y * scaled.relaxation))
        if not gain > _NOTABLE * max(abs(it.f), scaled.weight):
            return ""
        return (
            "The constraints are degenerate here: their violation is within ctol, yet it lowers "
            f"the objective by {gain / scaled.weight:.2g} or more."
        )

    def _by_penalty(self, scaled: Scaled, it: Iterate) -> Array:
        run = scaled.run
        room = _PENALTY_SHARE * min(run.options.ctol, Options.ctol) * scaled.rows
        room *= ~(run.constraints.is_linear | scaled.form.free[scaled.n :])
        self.soft = room / _GREATEST * (np.abs(it.y) < _GREATEST)
        return room * np.clip(it.y / _GREATEST, -1.0, 1.0)

    def _off_the_limits(self, scaled: Scaled, it: Iterate, mu: float) -> Any:
        form, n, run = scaled.form, scaled.n, scaled.run
        marked = (it.z > _LARGE) & (it.distances < _NEAR * np.maximum(np.abs(form.limit), 1.0))
        self.marked = marked if self.marked is None else marked | self.marked
        inward = form.gather(form.sign * self.marked)
        of_slacks = inward[n:] * np.minimum(largest_in_rows(it.at.J), 1.0) / scaled.rows
        change = it.at.J @ inward[:n] - of_slacks
        if not (size := norm_inf(change)):
            return 0.0
        allowed = _SHARE * min(run.options.ctol, Options.ctol)
        length = max(allowed / max(size, 1.0), mu / _MULTIPLIER)
        if size := norm_inf(change * run.constraints.is_linear):
            length = min(length, allowed / size)
        return length * scaled.rows * change
