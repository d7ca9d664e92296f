"""Lowers the violation alone, where no step lowers it together with the objective."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ...._linalg.matrices import is_finite, transposed_product
from ....core import Stop
from .._watch import infeasible
from ._form import Iterate
from ._newton import Newton
from ._scaled import Scaled

_SMALL_MU = 1e-2  # relative to the squared residual, so that the barrier does not outweigh it
_DAMPING = 1e-2  # Levenberg's term, relative to the residual
_ADAPT = 5  # its change after a step
_ARMIJO, _BACKTRACKS = 1e-4, 30  # down to 1e-9 of the step
_GOOD = 0.25  # of the slope's promise: half of what an exact quadratic model gains
_STATIONARY = 1e-8  # a promised decrease this far below the squared residual shows a minimum
_WINDOW, _GAIN = 30, 0.99  # so many steps must leave less than this of the squared residual


def restoring(scaled: Scaled, newton: Newton, it: Iterate, mu: float) -> Iterator[Iterate]:
    """Interior steps on ½‖c(x) − s‖² that keep the linear rows. Raises where they end."""
    run, form = scaled.run, scaled.form
    soft = 1.0 * ~run.constraints.is_linear
    size = float(np.abs(it.residual).max())
    mu, damping, history = min(mu, _SMALL_MU * size) * size, _DAMPING, []
    z, unit = mu / it.distances, np.append(np.maximum(np.abs(it.at.x), 1.0) ** -2.0, 0 * soft)

    def merit(it: Iterate) -> float:
        return float(soft @ it.residual**2) / 2 + mu * form.barrier(it.distances)

    while True:
        it.y, it.z, at = soft * it.residual, z, it.at
        history.append(squared := float(it.y @ it.y))
        terms = run.constraints.hessians(at.x, scaled.rows * it.y)
        given = (H for H in terms if not hasattr(H, "matvec"))
        matrices = (H.tocsr() if sparse.issparse(H) else np.atleast_2d(H) for H in given)
        usable = [H for H in matrices if is_finite(H)]
        newton.assemble(at.J, usable, 1.0)
        gradient = np.append(transposed_product(at.J, scaled.rows * it.y), -it.y)
        gradient += form.barrier_gradient(it.distances, mu, mu)
        if not newton.factor(it, damping * squared**0.5 * unit, soft):
            raise _ending(scaled, it, False)
        dw = newton.solve(gradient, it.residual - it.y).w
        slope, change = float(gradient @ dw), form.along(dw)
        part = longest = form.longest(it.distances, change, 1.0)
        before = merit(it)
        for _ in range(_BACKTRACKS if -slope > _STATIONARY * squared else 0):
            trial = scaled.iterate(it.w + part * dw)
            share = (merit(trial) - before) / (part * slope)
            if share >= _ARMIJO and np.isfinite(trial.f) and scaled.differentiate(trial):
                dz = form.dual_step(it, change, mu)
                z = form.guarded(z + form.longest(z, dz, 1.0) * dz, trial.distances, mu)
                damping *= 1 / _ADAPT if part == longest and share > _GOOD else _ADAPT
                it = trial
                yield it
                break
            part /= 2
        else:
            if mu * len(z) <= _STATIONARY * squared:
                raise _ending(scaled, it, -slope <= _STATIONARY**0.5 * squared)
            slope = 0.0
        if -slope <= mu * len(z):  # near the barrier's own minimum
            mu = max(mu / _ADAPT, _STATIONARY * squared / (2 * len(z) + 1))
        if len(history) > _WINDOW and squared > _GAIN * history[-_WINDOW]:
            raise _ending(scaled, it, -slope <= _STATIONARY**0.5 * squared)


def _ending(scaled: Scaled, it: Iterate, stationary: bool) -> Stop:
    distances = np.abs(scaled.rows * scaled.run.constraints.violations(it.at.c))
    is_proven = stationary and distances.max() > _STATIONARY**0.5
    return infeasible(scaled.run, it.at.x, distances, is_proven)
