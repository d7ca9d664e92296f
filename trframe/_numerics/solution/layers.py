"""What the solution as a function of the parameters needs, in any library of derivatives."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...core import Array
from ...core._result import Result
from .sensitivity import Sensitivity


class Layer(NamedTuple):
    solve: Callable[[Array, Array | None], Result]
    """For parameters of `shape`, from a start or else from the default one."""
    sensitivity: Callable[[Result], Sensitivity]
    shape: tuple[int, ...]
    n: int
    together: Callable[[Array], Any] | None
    """It solves for many parameters in lockstep, or returns None."""


class Solutions:
    """The solutions for a stack of parameters, and their derivatives.

    Members that lockstep leaves are solved alone. `fail` gets the message of one that fails then.
    If it returns, that member's solution and derivatives are NaN.
    """

    def __init__(self, layer: Layer, p: Array, fail: Callable[[str], None]) -> None:
        self.layer, self.p, self.fail = layer, p, fail
        self.together: Any = layer.together(p) if layer.together and len(p) > 1 else None
        self.x = np.full((len(p), layer.n), np.nan)
        if self.together:
            self.x[self.together.is_solved] = self.together.x[self.together.is_solved]
        self._results = {
            i: self._alone(i, None) for i in np.flatnonzero(np.isnan(self.x[:, 0])).tolist()
        }
        for i, result in self._results.items():
            self.x[i] = result.x if result else np.nan
        self._slopes: dict[int, Any] = {}

    def _alone(self, i: int, start: Array | None) -> Result | None:
        if np.isnan(self.p[i]).any():
            self.fail("p has NaN.")
            return None
        if not (result := self.layer.solve(self.p[i], start)).success:
            self.fail(f"The solve for these parameters has failed. {result.message}")
            return None
        return result

    def _slopes_alone(self, i: int) -> Any:
        """Return dx/dp of one member, or None. A solution from lockstep is first confirmed."""
        if i not in self._slopes:
            result = self._results[i] if i in self._results else self._alone(i, self.x[i])
            self._slopes[i] = result and self.layer.sensitivity(result).x
        return self._slopes[i]

    def _is_regular(self) -> Array:
        return self.together.is_regular if self.together else np.zeros(len(self.p), bool)

    def pulled_back(self, weights: Array) -> Array:
        """Return the gradients of wᵀx in p, with a row w of the weights for each member."""
        found, is_regular = np.full((len(self.p), self.p[:1].size), np.nan), self._is_regular()
        if is_regular.any():
            found[is_regular] = self.together.pulled_back(weights).reshape(found.shape)[is_regular]
        for i in np.flatnonzero(~is_regular).tolist():
            if slopes := self._slopes_alone(i):
                found[i] = slopes.T @ weights[i]
        return found.reshape(self.p.shape)

    def pushed_forward(self, dp: Array) -> Array:
        """Return the changes of the solutions."""
        dp = dp.reshape(len(self.p), -1)
        if not self._is_regular().any():
            return np.array([self._slopes_alone(i) @ dp[i] for i in range(len(dp))])
        axes = np.broadcast_to(np.eye(self.layer.n)[:, None], (self.layer.n, *self.x.shape))
        return np.transpose(
            [(self.pulled_back(w).reshape(dp.shape) * dp).sum(axis=1) for w in axes]
        )
