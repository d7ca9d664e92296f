"""Systems of equations, as fits of residuals that are weighted by the sizes of their terms."""

from typing import Any, NamedTuple

import numpy as np

from ...core import Status
from ...core._thresholds import THRESHOLDS
from ...core._types import SEED
from ...core.termination._residual_criteria import root_errors, stays_linear
from .arrays import Part, constant, filled, namespace, swapped, to_last
from .fit import GaussNewton, normal_equations
from .functions import Function
from .linalg import diagonal, dot, norm, reciprocal, times
from .loop import RUNNING
from .members import Members
from .trust_region import Model, State


class _Own(NamedTuple):
    residuals: Any
    first_residuals: Any
    weights: Any


class Root(GaussNewton):
    """The weights follow the Jacobian, so that the equations' units do not matter."""

    def __init__(self, function: Function, tol: float) -> None:
        self.function, self.tol = function, tol

    def entries(self, n: int) -> int:
        return n * (n + 2 * self.function.size)

    def shapes(self, n: int) -> dict[str, tuple[int, ...]]:
        return {"fun": (self.function.size,)}

    def evaluate(self, members: Members, x: Any, model: Model | None) -> tuple[Any, Any]:
        r = self.function.values(members.ids, x)
        weighted = r.T * model.own.weights if model else r.T
        return dot(weighted, weighted) / 2, r

    def model_at(
        self, members: Members, x: Any, values: Any, before: Model | None, is_stalled: Any
    ) -> Model:
        xp, r = namespace(x), to_last(values)
        columns = self.function.gradients(members, x, values, is_stalled)
        J = to_last(swapped(columns))
        weights = reciprocal(times(abs(J), members.sizes(x)) + abs(r))
        g, H = normal_equations(columns * weights.T[:, None, :], (r * weights).T)
        own = _Own(r, before.own.first_residuals if before else r, weights)
        is_root = self._is_root(members, x, J, own, is_stalled)
        verdict = xp.where(is_root, int(Status.SOLVED), filled(x, RUNNING))
        length = norm(r * weights)
        noise = self.function.precision * length * norm(weights * times(abs(J), abs(x)))
        return Model(x, length**2 / 2, g, H, xp.sqrt(diagonal(H)), noise, verdict, own)

    def _is_root(self, members: Members, x: Any, J: Any, own: _Own, is_stalled: Any) -> Any:
        xp, (r, first, _), precision = namespace(x), own, self.function.precision
        tol = self.tol * xp.where(is_stalled, THRESHOLDS.root_relaxation, filled(x, 1.0))
        terms, changes = times(abs(J), abs(x)), times(abs(J), abs(x - members.start))
        errors, is_small, _ = root_errors(
            xp, r, first, terms, changes, x, members.start, tol, precision
        )
        is_open, rng = r != 0, np.random.default_rng(SEED)
        is_candidate = xp.all(is_small | ~is_open, axis=0)
        for reach in THRESHOLDS.reaches:
            if not (tried := Part(is_candidate & xp.any(is_open, axis=0))):
                break
            shares = reach * xp.maximum(
                xp.max(xp.where(is_open, errors, 0.0), axis=0), 8 * precision
            )
            signs = rng.uniform(0.5, 1.0, (x.shape[0], 1)) * rng.choice([-1, 1], (x.shape[0], 1))
            holds = self._slopes_hold(
                *tried.of((members, x, r, J, shares * x * constant(signs, x)))
            )
            is_open = tried.into(is_open, tried.of(is_open) & ~holds)
        return ~xp.any(is_open, axis=0)

    def _slopes_hold(self, members: Members, x: Any, r: Any, J: Any, move: Any) -> Any:
        xp, ends = namespace(x), [members.clip(x + move), members.clip(x - move)]
        found = xp.stack([self.function.values(members.ids, end).T for end in ends])
        return stays_linear(xp, r, found, xp.stack([times(J, end - x) for end in ends]))

    def fields(self, state: State) -> dict[str, Any]:
        r = state.model.own.residuals
        return {"x": state.model.x, "fun": r, "optimality": namespace(r).max(abs(r), axis=0)}
