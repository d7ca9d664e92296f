"""Gives an interior to constraints that leave none, as x ≥ 0, y ≥ 0 and x + y = 0 do.

Without one, the barrier problem has no solution, and its multipliers grow a hundredfold in each
iteration. IPOPT moves every limit outwards by 1e-8, and so calls the functions outside the bounds.
Here the constraints move instead, to c(w) = ε·Je, where e leads off the limits in question. If w
is feasible, then to first order w + εe meets the moved constraints, and lies inside.
"""

from typing import Any

import numpy as np

from ...._numerics.linalg.matrices import largest_in_rows
from ...._numerics.linalg.vectors import norm_inf
from ....core import Options, State
from ._form import Iterate
from ._scaled import Scaled

_LARGE = 1e5  # a multiplier that marks its limit, if that is also near
_NEAR = 1e-6  # the distance over max(|limit|, 1)
_MULTIPLIER = 1e6  # μ/ε, which is about what the marked limits' multipliers settle at
_SHARE = 0.3  # of ctol: the move at the end, and that of linear rows throughout


class Relaxation(State):
    persistent = ("marked",)
    marked: Any = None
    """For each limit, whether it is taken to leave no interior. None while none is."""

    def update(self, scaled: Scaled, it: Iterate, mu: float) -> None:
        """Move the constraints for this iterate and μ, and its residual with them."""
        form, n, run = scaled.form, scaled.n, scaled.run
        if self.marked is None and not (len(it.y) and it.z.max(initial=0.0) > _LARGE):
            return
        marked = (it.z > _LARGE) & (it.distances < _NEAR * np.maximum(np.abs(form.limit), 1.0))
        self.marked = marked if self.marked is None else marked | self.marked
        inward = form.gather(form.sign * self.marked)
        of_slacks = inward[n:] * np.minimum(largest_in_rows(it.at.J), 1.0) / scaled.rows
        change = it.at.J @ inward[:n] - of_slacks
        if not (size := norm_inf(change)):
            return
        allowed = _SHARE * min(run.options.ctol, Options.ctol)
        length = max(allowed / max(size, 1.0), mu / _MULTIPLIER)
        if size := norm_inf(change * run.constraints.is_linear):
            length = min(length, allowed / size)
        moved = length * scaled.rows * change
        it.residual, scaled.relaxation = it.residual + scaled.relaxation - moved, moved
