"""Calls the user's functions: counts, limits, checks, and keeps their buffers apart from ours."""

import contextvars
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ._backend import Backend
from ._component import State
from ._options import Options
from ._ownership import WORTH_ASKING, is_unshared
from ._problem import Problem
from ._result import Status, Stop
from ._types import EPS, Matrix, Vector


class Estimator(State, ABC):
    """Estimates gradients from values."""

    error = 0.0
    """A bound on the round-off in the last estimate."""
    precision = EPS
    """The relative precision of the function's values."""

    @abstractmethod
    def __call__(self, function: Callable[[Vector], Any], x: Vector, value: Any) -> Any: ...

    @abstractmethod
    def refine(self) -> bool:
        """Change to a more accurate formula. False if there is none."""


class Objective(State):
    """The only caller of `fun`, `jac`, `hess` and `hessp`."""

    persistent = ("nfev", "njev", "nhev")
    failure: Exception | None = None
    """What a function of the user's has raised, so that it is never taken for ours."""

    def __init__(self, problem: Problem, backend: Backend, options: Options) -> None:
        self.problem, self.backend = problem, backend
        self.estimator = problem.jac if isinstance(problem.jac, Estimator) else None
        self.nfev = self.njev = self.nhev = 0
        self.precision = EPS
        self._maxfev = options.maxfev
        self._deadline = time.monotonic() + options.max_time
        self._limited = min(options.maxfev, options.max_time) < math.inf
        self._shape = getattr(problem.x0, "shape", None)
        self._may_keep = (
            "host" in backend.provides
            and type(problem.x0) is np.ndarray
            and problem.x0.size >= WORTH_ASKING
        )
        self._last: tuple[Vector, float, list[Any]] = (None, math.nan, [])
        self._whole: tuple[Vector, float, Vector] = (None, math.nan, None)
        # The loop silences NumPy's warnings; the user's functions keep the caller's settings.
        in_context = contextvars.copy_context().run
        alone = type(backend).together is Backend.together  # then a wrapper would only cost time
        self._call: Any = in_context if alone else partial(backend.together, in_context)

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call any function of the user's."""
        try:
            return self._call(function, *args)
        except Exception as error:
            self.failure = error
            raise

    def check_time(self) -> None:
        if self._deadline < math.inf and self.backend.largest(time.monotonic() > self._deadline):
            raise Stop(Status.TIME_LIMIT)

    def value(self, x: Vector) -> float:
        if self._limited and self.nfev:
            if self.nfev >= self._maxfev:
                raise Stop(Status.MAX_EVALUATIONS)
            self.check_time()
        self.nfev += 1
        value, gradient = self.call(self._fun, self.backend.copy(x))
        value = self.backend.largest(value)
        self._last = x, value, gradient
        return value

    def gradient(self, x: Vector) -> Vector:
        separate = not (self.problem.jac is True or self.estimator)
        if self._last[0] is not x and not separate:
            self.value(x)
        valued, value, gradient = self._last
        if separate:
            gradient = [self.call(self.problem.jac, self.backend.copy(x))]
        elif self.estimator:
            gradient = [self.estimator(self._sample, x, value)]
            self.precision = max(self.precision, self.estimator.precision)
        self.njev += 1
        self._last = (None, math.nan, [])
        self._whole = x if valued is x else None, value, self._call(self._vector, gradient, "jac")
        return self._whole[2]

    def both(self, x: Vector) -> tuple[float, Vector]:
        """The value and the gradient, which are not evaluated again if they are the last ones."""
        if self._whole[0] is not x:
            if self._last[0] is not x:
                self.value(x)
            self.gradient(x)
        return self._whole[1:]

    def hessian(self, x: Vector) -> Matrix:
        assert self.problem.hess
        self.nhev += 1
        return self.call(self.problem.hess, self.backend.copy(x))

    def hessian_product(self, x: Vector, v: Vector) -> Vector:
        assert self.problem.hessp
        self.check_time()
        self.nhev += 1
        product = [self.call(self.problem.hessp, self.backend.copy(x), self.backend.copy(v))]
        return self._call(self._vector, product, "hessp")

    def _sample(self, x: Vector) -> Any:
        if not np.iscomplexobj(x):
            return self.value(x)
        self.nfev += 1
        return np.asarray(self.call(self.problem.fun, x)).item()

    def _fun(self, x: Vector) -> tuple[float, list[Any]]:
        value, gradient = self.problem.fun(x), None
        if self.problem.jac is True:
            if not isinstance(value, (tuple, list)) or len(value) != 2:
                raise TypeError("With jac=True, fun must return a pair (value, gradient).")
            value, gradient = value
        if isinstance(value, float):
            return float(value), [gradient]
        if "float32" in str(getattr(value, "dtype", "")):
            self.precision = float(np.finfo(np.float32).eps)
        try:
            if isinstance(value, list | np.ndarray | np.generic):
                value = np.asarray(value).item()
            return float(value), [gradient]
        except (TypeError, ValueError):
            raise ValueError(f"fun must return one real number, not {value!r:.80}.") from None

    def _vector(self, answer: list[Any], source: str) -> Vector:
        """A user's answer as a vector of ours. It comes in a list, as our only reference to it."""
        try:
            keep = self._may_keep and is_unshared(answer)
            v = answer[0] if keep else self.backend.vector(answer[0], self.problem.x0)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{source} must return a vector of real numbers: {error}") from None
        shape = getattr(v, "shape", None)
        if shape != self._shape:
            raise ValueError(f"{source} returned the shape {shape}, but x0 has {self._shape}.")
        return v
