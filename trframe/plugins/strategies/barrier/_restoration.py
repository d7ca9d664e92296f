"""Lowers the violation alone, where no step lowers it together with the objective."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from ...._numerics.linalg.matrices import is_finite
from ...._numerics.linalg.vectors import dot, norm_inf
from ....core import Array, Matrix, Stop, transposed_product
from .._backtracking import fractions
from .._watch import infeasible
from ._form import Iterate
from ._newton import Newton
from ._scaled import Scaled

# These are relative to the squared residual.
_FIRST_MU = 1e-3  # with the largest entry in its place; IPOPT's phase has the same ratio
_FIRST_DAMPING = 1e-4  # Levenberg's term, for a move of each variable by its own size
_FLAT = 1e-10  # the least such term, beside which the violation counts as flat
_STIFF = 1e6  # the greatest
_STATIONARY = 1e-8  # a promised decrease that ends the search
_MINIMUM = 1e-4  # a promised decrease that shows a minimum, if the model is convex

_ADAPT = 5  # the change of the damping after a step, and of μ
_ARMIJO = 1e-4
_BACKTRACKS = 30  # down to 1e-9 of the step
_GOOD = 0.25  # of the slope's promise: half of what an exact quadratic model gains
_FAST = 0.5  # a step that leaves less of the squared residual needs no second derivatives
# So many steps must leave less than this share of the squared residual:
_IMPATIENT = 10, 0.5  # with the first measure
_PATIENT = 30, 0.99  # with the last
_REAL = 1e-4  # a smaller violation may be one that round-off or a loose bound has left


def restoring(scaled: Scaled, newton: Newton, it: Iterate) -> Iterator[Iterate]:
    """Iterates of ever less violation. Raises `Stop` where they end.

    Each row counts relative to its terms at first, and as it stands if that leads to a dead end.
    A minimum of both measures is far better evidence of infeasibility than one of either.
    """
    terms = scaled.rows * (abs(it.at.J) @ np.maximum(np.abs(it.at.x), 1.0))
    relative = _Descent(scaled, newton, it, np.maximum(terms, 1.0))
    yield from relative.iterates(*_IMPATIENT)
    plain = _Descent(scaled, newton, relative.it, np.ones(len(terms)))
    yield from plain.iterates(*_PATIENT)
    raise plain.ending()


class _Descent:
    """Levenberg–Marquardt steps on ½‖(c(x) − s)/sizes‖², inside the limits and on linear rows.

    Where they gain slowly, the constraints' Hessians join the model if that stays convex.
    """

    def __init__(self, scaled: Scaled, newton: Newton, it: Iterate, sizes: Array) -> None:
        self.scaled, self.form, self.newton = scaled, scaled.form, newton
        self.is_linear = scaled.run.constraints.is_linear
        self.weights, self.soft = ~self.is_linear / sizes**2, ~self.is_linear * sizes**2
        self.it = replace(it, y=self.weights * it.residual)
        self.mu, self.damping = self._most_mu(), _FIRST_DAMPING
        self.it.z = self.mu / it.distances

    @property
    def squared(self) -> float:
        return dot(self.it.y, self.it.residual)

    def _most_mu(self) -> float:
        return _FIRST_MU * norm_inf(self.it.y * self.it.residual)

    def iterates(self, window: int, gain: float) -> Iterator[Iterate]:
        history: list[float] = []
        count = max(len(self.it.z), 1)
        while self.squared > 0:
            history.append(squared := self.squared)
            is_slow = len(history) > 1 and squared > _FAST * history[-2]
            self.mu = min(self.mu, self._most_mu())
            dw, slope = self._direction(self.damping, is_slow) or (None, 0.0)
            if dw is not None and -slope > _STATIONARY * squared and self._search(dw, slope):
                yield self.it
            elif (dw is None or abs(slope) > _MINIMUM * squared) and self.damping < _STIFF:
                self.damping, slope = self.damping * _ADAPT**3, -math.inf  # the model has failed
            elif self.mu * count <= _STATIONARY * squared:
                return
            else:
                slope = 0.0
            if -slope <= self.mu * count:  # near the barrier's own minimum
                self.mu = max(self.mu / _ADAPT, _STATIONARY * squared / (2 * count))
            if len(history) > window and squared > gain * history[-window]:
                return

    def _direction(
        self, damping: float, with_hessians: bool, insist: bool = False
    ) -> tuple[Array, float] | None:
        """The step and the merit's slope along it, if the model is convex."""
        it, scaled, newton = self.it, self.scaled, self.newton
        unit = np.append(np.maximum(np.abs(it.at.x), 1.0) ** -2.0, 0 * self.soft)
        gradient = np.append(transposed_product(it.at.J, scaled.rows * it.y), -it.y)
        gradient += self.form.barrier_gradient(it.distances, self.mu, self.mu)
        terms = self._hessians() if with_hessians else []
        for model in [terms, []] if terms and not insist else [terms]:
            newton.assemble(it.at.J, model, 1.0)
            is_convex = newton.factor(it, damping * self.squared * unit, self.soft, may_shift=False)
            if is_convex and (found := newton.accurate(gradient, it.residual * self.is_linear)):
                return found.w, dot(gradient, found.w)
        return None

    def _hessians(self) -> list[Matrix]:
        terms = self.scaled.run.constraints.hessians(self.it.at.x, self.scaled.rows * self.it.y)
        given = (H for H in terms if not hasattr(H, "matvec"))
        matrices = (H.tocsr() if sparse.issparse(H) else np.atleast_2d(H) for H in given)
        return [H for H in matrices if is_finite(H)]

    def _merit(self, it: Iterate) -> float:
        squared = dot(self.weights * it.residual, it.residual)
        return squared / 2 + self.mu * self.form.barrier(it.distances)

    def _search(self, dw: Array, slope: float) -> bool:
        it, scaled, form, change = self.it, self.scaled, self.form, self.form.along(dw)
        longest = form.longest(it.distances, change, 1.0)
        before = self._merit(it)
        for part in fractions(longest, longest / 2 ** (_BACKTRACKS - 1)):
            trial = scaled.iterate(it.w + part * dw)
            share = (self._merit(trial) - before) / (part * slope)
            if part == longest and -math.inf < share < _GOOD:
                other = self._corrected(part * dw, trial)
                if (better := (self._merit(other) - before) / (part * slope)) > share:
                    trial, share = other, better
            if share >= _ARMIJO and math.isfinite(trial.f) and scaled.differentiate(trial):
                dz = form.dual_step(it, change, self.mu)
                z = form.guarded(it.z + form.longest(it.z, dz, 1.0) * dz, trial.distances, self.mu)
                trial.y, trial.z, self.it = self.weights * trial.residual, z, trial
                is_good = part == longest and share > _GOOD
                self.damping = max(
                    self.damping / _ADAPT if is_good else self.damping * _ADAPT, _FLAT
                )
                return True
        return False

    def _corrected(self, dw: Array, trial: Iterate) -> Iterate:
        """The end of a step, less what the constraints' curvature has added to its residual."""
        it, scaled, form = self.it, self.scaled, self.form
        predicted = it.residual + scaled.rows * (it.at.J @ dw[: scaled.n]) - dw[scaled.n :]
        dw = dw + self.newton.solve(0 * dw, trial.residual - predicted).w
        if not is_finite(dw):
            return trial
        return scaled.iterate(it.w + form.longest(it.distances, form.along(dw), 1.0) * dw)

    def ending(self) -> Stop:
        """Infeasibility takes evidence: a convex model of the violation that promises no gain."""
        scaled, at = self.scaled, self.it.at
        distances = np.abs(scaled.rows * scaled.run.constraints.violations(at.c))
        has_hessians = not scaled.run.constraints.lacks_hessian.any()
        found = self._direction(_FLAT if has_hessians else self.damping, True, insist=True)
        is_minimum = found is not None and abs(found[1]) <= _MINIMUM * self.squared
        return infeasible(scaled.run, at.x, distances, is_minimum and distances.max() > _REAL)
