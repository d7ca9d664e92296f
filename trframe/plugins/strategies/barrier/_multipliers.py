"""The rows' multipliers by least squares, for a start and wherever Newton's cannot be trusted."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...._numerics.linalg.vectors import norm_inf
from ....core import Array, State
from .._curvature import LagrangianModel
from ._form import Iterate
from ._newton import Newton
from ._scaled import Scaled

WILD = 1e3  # a first multiplier that is not to be trusted, as in IPOPT
_LEAP = 1e6  # multipliers that grow by more in one step come from an inconsistent linearisation
_UNMATCHED = 1e3  # the rows' multipliers over those of the limits, at which they are doubted
_SMALLER = 1e-2  # a fit that is this much smaller confirms the doubt
_EXACT = 1e-12  # the inverse weight of an entry of the gradient that the fit has to cancel


class Multipliers(State):
    persistent = ("confirmed",)
    confirmed = 0.0
    """The size of the last large multipliers that a fit has shown to be needed."""

    def __init__(self, scaled: Scaled, model: LagrangianModel) -> None:
        self.scaled, self.model = scaled, model

    def fitted(self, newton: Newton, it: Iterate, most: float = WILD, rooms: Any = 1.0) -> Array:
        """Return the multipliers that fit the gradient best, or zeros if one exceeds `most`.

        Each entry counts by its `rooms`, since a limit that is near can take up the rest.
        """
        scaled, form, zero = self.scaled, self.scaled.form, 0 * it.residual
        if scaled.run.constraints.is_linear.all():  # then the Hessian does not depend on them
            return zero
        # The Hessian takes part with a weight of zero, so that the pattern is analysed once.
        newton.assemble(it.at.J, self.model.pattern(it.at.x), 0.0)
        weights = np.append(np.where(scaled.defines_objective(it.at), _EXACT, 1.0), 1 + zero)
        if not newton.factor(replace(it, z=0 * it.z), weights / rooms**2, may_shift=False):
            return zero
        gradient = np.append(scaled.weight * it.at.g, zero) - form.gather(form.sign * it.z)
        y = newton.solve(gradient, zero, rough=True).y
        return y if norm_inf(y) <= most else zero

    def checked(self, newton: Newton, it: Iterate, trial: Iterate) -> Array:
        """The trial's own multipliers, or a fit in their place.

        Nearly dependent rows leave huge ones that cancel in the gradient, but not in the Hessian.
        No later step removes them, and each needs a large shift.
        """
        size = norm_inf(trial.y)
        if size > _LEAP * max(norm_inf(it.y), 1.0):
            return fitted if (fitted := self.fitted(newton, trial)).any() else trial.y
        if newton.shift and size > max(_UNMATCHED * max(norm_inf(trial.z), 1), 10 * self.confirmed):
            if 0 < norm_inf(fitted := self.fitted(newton, trial, math.inf)) < _SMALLER * size:
                return fitted
            self.confirmed = size
        return trial.y
