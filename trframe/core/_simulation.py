"""Calls the functions of a model that keeps its state, in the order that such a model needs."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ._backend import Backend
from ._constraints import Constraints
from ._objective import Estimator, Objective
from ._options import Options
from ._problem import Problem
from ._thresholds import THRESHOLDS
from ._types import SEED, Array, Vector


class Simulation(Objective):
    """At each point `fun` is called first, then the constraints, and then the derivatives.

    So `fun` may run the model, and the other functions may read what it has left.
    """

    _at: Vector = None
    """The point at which the model has run last."""
    _is_ahead = False
    """Whether `fun` has run there for another function's sake, so that `value` need not call it."""
    _lacks_constraints = False
    """Whether there are nonlinear constraints, which have not been called there yet."""

    def __init__(self, problem: Problem, backend: Backend, options: Options) -> None:
        super().__init__(problem, backend, options)
        self._maxfev -= self._maxfev > 1  # one call is kept for `leave_at`
        self._shared: dict[int, float] = {}
        """The values of f at the points of the constraints' latest differences, by their hash."""

    def value(self, x: Vector) -> float:
        is_known, self._is_ahead = self._is_ahead and self._last[0] is x, False
        if is_known:
            return self._last[1]
        value, self._at = super().value(x), x
        self._lacks_constraints = self._constraints() is not None
        return value

    def gradient(self, x: Vector) -> Vector:
        if self._at is not x or self._lacks_constraints:
            self.before_derivatives(x)
        if self.estimator and (constraints := self._constraints()):
            self._share_differences(x, constraints, self.estimator)
        return super().gradient(x)

    def _share_differences(self, x: Array, constraints: Constraints, estimator: Any) -> None:
        """Take the Jacobian first. Differences of one order have the same points."""
        others: Any = [getattr(part, "jac", None) for part in constraints.parts]
        others = [
            jac for jac in others if isinstance(jac, Estimator) and jac.shares_with(estimator)
        ]
        for jac in others:
            jac.order = max(jac.order, estimator.order)
        if not constraints.has_blocks(x):
            self._shared = {}
        constraints.blocks(x)
        estimator.order = max([estimator.order, *(jac.order for jac in others)])

    def before_constraints(self, x: Vector) -> bool:
        if self._at is not x:
            self._run_at(x)
        self._lacks_constraints = False
        return self._raised_at is not self._at

    def before_derivatives(self, x: Vector) -> None:
        if self._at is not x:
            self._run_at(x)
        if self._lacks_constraints and (constraints := self._constraints()):
            constraints.values(x, again=True)

    def _run_at(self, x: Vector) -> None:
        # Off the host a comparison would be a read or a collective, so only identity counts.
        if not self._is_on_host or self._at is None or np.count_nonzero(x != self._at):
            self.value(x)
            self._is_ahead = True

    def leave_at(self, x: Vector) -> None:
        self._limited = False
        self.before_derivatives(x)

    def _sample(self, points: Iterable[Array]) -> Array:
        self._at = None
        if not self._shared:
            return super()._sample(points)
        values, places = [], []

        def unknown() -> Iterable[Array]:
            for i, x in enumerate(points):
                values.append(self._shared.get(key := hash(x.tobytes()), math.nan))
                if key not in self._shared:
                    places.append(i)
                    yield x

        found = super()._sample(unknown())
        every = np.array(values, found.dtype if len(found) else None)
        every[places] = found
        return every

    def sample_together(
        self, functions: Sequence[Callable[..., Any]], points: Iterable[Array], with_fun: bool
    ) -> list[Any]:
        self._at, keys = None, list[int]()

        def noted() -> Iterable[Array]:
            for x in points:
                keys.append(hash(x.tobytes()) if x.dtype == float else 0)
                yield x

        answers = super().sample_together(functions, noted(), with_fun)
        for key, found in zip(keys, answers) if self.estimator and with_fun else ():
            if key:
                self._shared[key] = math.nan if found is None else self._sampled(found[0])
        return answers

    def is_read_by(self, function: Callable[[Array], Any], x: Array, values: Array) -> bool:
        """False if all its values change at a new point, and `fun` there changes none again.

        That spares a simulation at each point of the differences of a cheap constraint.
        """
        box, factors = self.problem.feasible_set, np.random.default_rng(SEED).uniform(1, 2, len(x))
        move = THRESHOLDS.state_step * factors * np.where(x != 0, np.abs(x), 1.0)
        near = np.where(x + move <= box.upper, x + move, x - move).clip(box.lower, box.upper)
        try:
            before = np.ravel(self._call(function, near.copy()))
        except Exception:  # it may insist on the order
            return True
        if not (before.shape == values.shape and (before != values).all()):
            return True
        (after,) = self.sample_together([function], [near], with_fun=True)
        return after is None or not np.array_equal(before, np.ravel(after[1]))


def objective_for(problem: Problem, backend: Backend, options: Options) -> Objective:
    """The objective that calls the user's own functions."""
    found = (Simulation if problem.is_simulation else Objective)(problem, backend, options)
    found.for_user = getattr(backend, "_for_user", found.for_user)
    return found
