"""Calls the user's functions: counts, limits, checks, and keeps their buffers apart from ours."""

import contextvars
import math
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ._backend import Backend
from ._component import State
from ._failures import FAILED, EvaluationError, Failures, in_order
from ._infinite_slopes import InfiniteSlopeGuard
from ._interrupts import Deadline
from ._options import Options
from ._ownership import DOUBLE, WORTH_ASKING, is_unshared
from ._problem import Problem
from ._result import Status, Stop
from ._thresholds import THRESHOLDS
from ._types import EPS, Array, Matrix, Vector

Sampler = Callable[[Iterable[Array]], Array]
"""A function's values at several points, one in each row."""


class Survey(NamedTuple):
    """What the most accurate differences show of each variable."""

    slopes: Array
    errors: Array
    curvatures: Array
    blurs: Array
    """A bound on the error of each curvature."""


class Estimator(State, ABC):
    """Estimates gradients from values."""

    errors: Array
    """For each variable, a bound on the error in the last estimate."""
    precision = EPS
    """The relative precision of the function's values."""
    noise = 0.0
    """The noise that they have beyond it."""
    is_exact = False
    unmeasured: Array
    """Marks the variables that the bounds hold fixed. Their entries are given as zero."""

    @abstractmethod
    def __call__(self, sample: Sampler, x: Vector, value: Any) -> Any: ...

    @abstractmethod
    def refine(self) -> bool:
        """Change to a more accurate formula. False if there is none."""

    def shares_with(self, other: "Estimator") -> bool:
        """Whether the two take their values at the same points, if they have the same order."""
        return False

    def take_sizes_from(self, start: Array) -> None:
        """For a first estimate at a solution, whose variables may be round-off."""

    @abstractmethod
    def survey(self, sample: Sampler, x: Vector, value: float) -> Survey: ...


class Objective(State):
    """The only caller of `fun`, `jac`, `hess` and `hessp`."""

    persistent = ("nfev", "njev", "nhev", "nfail")
    not_finite = 0
    """How many values were NaN or infinite."""
    _raised_at: Vector = None
    """The latest point at which `fun` has raised `EvaluationError`."""
    failure: Exception | None = None
    """What a function of the user's has raised, so that it is never taken for ours."""

    def __init__(
        self, problem: Problem, backend: Backend, options: Options, deadline: Deadline | None = None
    ) -> None:
        self.problem, self.backend = problem, backend
        self.for_user: Callable[[Vector], Any] = backend.copy
        """Makes the copy of a vector that a function of the user's gets."""
        self.estimator = problem.jac if isinstance(problem.jac, Estimator) else None
        self.nfev = self.njev = self.nhev = 0
        self.precision, self.failures = EPS, Failures()
        self._constraints: Callable[[], Any] = type(None)
        self._second: dict[int, tuple[Vector, Vector]] = {}
        """For each second derivative, the last points at which it had an answer and had none."""
        self._maxfev, self._workers = options.maxfev, options.workers
        self.deadline = deadline or Deadline(options.max_time, backend, options.disp)
        self._limited = min(options.maxfev, options.max_time) < math.inf
        self._shape = getattr(problem.x0, "shape", None)
        is_plain = "host" in backend.provides and type(problem.x0) is np.ndarray
        self._may_keep = is_plain and problem.x0.size >= WORTH_ASKING
        self._is_on_host = "host" in backend.provides
        has_box = "host" in backend.provides and problem.feasible_set.has_bounds
        self._guard = InfiniteSlopeGuard(problem.feasible) if has_box else None
        self._last: tuple[Vector, float, list[Any]] = (None, math.nan, [])
        self._whole: tuple[Vector, float, Vector] = (None, math.nan, None)
        # The loop silences NumPy's warnings; the user's functions keep the caller's settings.
        in_context = contextvars.copy_context().run
        alone = type(backend).together is Backend.together  # then a wrapper would only cost time
        self._call: Any = in_context if alone else partial(backend.together, in_context)

    @property
    def nfail(self) -> int:
        return self.failures.count

    @nfail.setter
    def nfail(self, count: int) -> None:
        self.failures.count = count

    @property
    def error(self) -> float:
        """A bound on the error in the last gradient."""
        return self.backend.norm_inf(self.errors) if self.estimator else 0.0

    @property
    def errors(self) -> Array:
        assert self.estimator
        return self.estimator.errors

    @property
    def noise(self) -> float:
        """What differences have found of noise in the values."""
        return self.estimator.noise if self.estimator else 0.0

    def resolution(self, size: float, noise: float = 0.0) -> float:
        """Return the smallest change that is not round-off, in a value of f of this size.

        That is max(500ε, 4·precision)·size + 4·noise, with any `noise` that the caller has seen.
        """
        relative = max(THRESHOLDS.value_round_off * EPS, THRESHOLDS.rounding * self.precision)
        noise = max(noise, self.noise) if self.estimator else noise
        return relative * size + THRESHOLDS.rounding * noise

    def call(self, function: Callable[..., Any], *args: Any) -> Any:
        """Call any function of the user's."""
        try:
            return self._call(function, *args)
        except Exception as error:
            self.failure = error
            raise

    def belongs_with(self, constraints: Any) -> None:
        """Take note of the constraints of the present run, which refer to this object too."""
        self._constraints = weakref.ref(constraints)

    def before_constraints(self, x: Vector) -> bool:
        """Make the calls that have to precede the constraints'. False if those have failed."""
        return True

    def before_derivatives(self, x: Vector) -> None:
        """Make the calls that have to precede a derivative's."""

    def is_read_by(self, function: Callable[[Array], Any], x: Array, values: Array) -> bool:
        """Whether a constraint, which has these values at x, may read what `fun` has left."""
        return False

    def leave_at(self, x: Vector) -> None:
        """Make the calls that leave a model with a state at the result."""

    def check_time(self) -> None:
        """Raise `Stop` if the run is out of time."""
        self.deadline.check()

    def value(self, x: Vector) -> float:
        if self._limited and self.nfev:
            self._check_limits(1)
        self.nfev += 1
        value, gradient = self.call(self._fun, x)
        value = self.backend.largest(value)
        self._last = x, value, gradient
        if not math.isfinite(value):
            self.not_finite += 1
            self.failures.note(x)
            if not self._is_on_host:  # it may have been another process that raised
                self._raised_at = x
        return value

    def quiet_value(self, x: Vector) -> float:
        """The value at a point that only a test visits, where NumPy's warnings would mislead."""
        settings = self.call(partial(np.seterr, all="ignore"))
        try:
            return self.value(x)
        finally:
            self.call(partial(np.seterr, **settings))

    def gradient(self, x: Vector) -> Vector:
        separate = not (self.problem.jac is True or self.estimator)
        if self._last[0] is not x and not separate:
            self.value(x)
        valued, value, gradient = self._last
        if separate:
            gradient = self.call(self._derivative, self.problem.jac, x)
        elif self.estimator:
            gradient = [self.estimator(self._sample, x, value)]
            self.precision = max(self.precision, self.estimator.precision)
        self.njev += 1
        self._last = (None, math.nan, [])
        found = self._call(self._vector, gradient, "jac")
        if self._is_on_host and not math.isfinite(found.dot(found)):
            found = self._guard.finite_gradient(x, found) if self._guard else found
            if not np.isfinite(found).all():
                self.failures.note(x)
        self._whole = x if valued is x else None, value, found
        return found

    def forget(self) -> None:
        """Drop the last gradient, which an estimator could now improve on."""
        self._whole = None, math.nan, None

    def as_given(self, x: Vector, gradient: Vector) -> Vector:
        """The gradient for a result: with its infinite entries, and NaN for fixed variables."""
        gradient = self._guard.restored(x, gradient) if self._guard else gradient
        return np.where(self.estimator.unmeasured, np.nan, gradient) if self.estimator else gradient

    def both(self, x: Vector) -> tuple[float, Vector]:
        """The value and the gradient, which are not evaluated again if they are the last ones."""
        if self._whole[0] is not x:
            if self._last[0] is not x:
                self.value(x)
            self.gradient(x)
        return self._whole[1:]

    def survey(self, x: Vector, value: float) -> Survey | None:
        """The finest differences at x, or None if the gradient is not from differences."""
        if not self.estimator or self.estimator.is_exact:
            return None
        return self.estimator.survey(self._sample, x, value)

    def hessian(self, x: Vector) -> Matrix:
        assert self.problem.hess
        self.nhev += 1
        if (H := self.second_derivative(self.problem.hess, x)) is FAILED:
            H = sparse.eye_array(len(x), format="csr") * math.nan
        return self._guard.finite_hessian(x, H) if self._guard else H

    def hessian_product(self, x: Vector, v: Vector) -> Vector:
        assert self.problem.hessp
        self.check_time()
        self.nhev += 1
        product = [self.second_derivative(self.problem.hessp, x, lambda: [self.for_user(v)])]
        product = self._failed(x, None) if product[0] is FAILED else product
        found = self._call(self._vector, product, "hessp")
        if self._guard and not math.isfinite(self.backend.norm_inf(found)):
            return self._guard.finite_product(x, found)
        return found

    def second_derivative(self, function: Any, x: Vector, rest: Callable[[], Any] = tuple) -> Any:
        """Its answer at x, or else at the last point that had one, or else `FAILED`.

        A step is accepted before its Hessian is asked for, and an earlier one is still a model.
        `rest` makes the function's further arguments.
        """
        good, bad = self._second.get(id(function), (None, None))
        for at in (good,) if x is bad else (x, good):
            if at is not None:
                if self.problem.is_simulation:
                    self.before_derivatives(at)
                try:
                    answer = self.call(function, self.for_user(at), *rest())
                    self._second[id(function)] = at, bad
                    return answer
                except EvaluationError as error:
                    self.failures.note(bad := at, error)
        return FAILED

    def _check_limits(self, evaluations: int) -> None:
        if self.nfev + evaluations > self._maxfev:
            raise Stop(Status.MAX_EVALUATIONS)
        self.check_time()

    def sample_together(
        self, functions: Sequence[Callable[..., Any]], points: Iterable[Array], with_fun: bool
    ) -> list[Any]:
        """For differences: the answers at each point, or None where a function has failed.

        With `with_fun`, `fun` is called before the others, and its answer comes first.
        """
        each = partial(in_order, [self.problem.fun] * with_fun + list(functions))
        answers, counts = [], int(with_fun)
        if self._workers:
            self._check_limits(counts * len(batch := list(points)))
            self.nfev += counts * len(batch)
            answers = self.call(list, self.call(self._workers, each, batch))
        else:
            for x in points:
                if self._limited:
                    self._check_limits(counts)
                self.nfev += counts
                answers.append(self.call(each, x))
        for i, answer in enumerate(answers):
            if isinstance(answer, EvaluationError):
                self.failures.note(object(), answer)
                answers[i] = None
        return answers

    def _sample(self, points: Iterable[Array]) -> Array:
        """The values at points that the user's function may write into."""
        if self._workers:
            answers = Objective.sample_together(self, [], points, with_fun=True)
            return np.array([self._sampled(found[0]) if found else math.nan for found in answers])
        fun, values = self.problem.fun, []
        for x in points:
            if self._limited:
                self._check_limits(1)
            self.nfev += 1
            try:
                value = self.call(fun, x)
            except EvaluationError as error:
                self.failures.note(x, error)
                value = math.nan
            values.append(value if isinstance(value, float) else self._sampled(value))
        return np.array(values)

    def _sampled(self, value: Any) -> Any:
        """A value for differences, which the complex step keeps complex."""
        assert self.estimator
        return np.asarray(value).item() if self.estimator.is_exact else self._number(value)

    def _fun(self, x: Vector) -> tuple[float, list[Any]]:
        try:
            value, gradient = self.problem.fun(self.for_user(x)), None
        except EvaluationError as error:
            self._raised_at = x
            return math.nan, self._failed(x, error)
        if self.problem.jac is True:
            if not isinstance(value, (tuple, list)) or len(value) != 2:
                raise TypeError("With jac=True, fun must return a pair (value, gradient).")
            value, gradient = value
        return self._number(value), [gradient]

    def _derivative(self, function: Any, x: Vector) -> list[Any]:
        if x is self._raised_at:  # the model has no state from which to take one
            return self._failed(x, None)
        try:
            return [function(self.for_user(x))]
        except EvaluationError as error:
            return self._failed(x, error)

    def _failed(self, x: Vector, error: EvaluationError | None) -> list[Any]:
        self.failures.note(x, error)
        return [self.backend.combine((math.nan, x))]

    def _number(self, value: Any) -> float:
        if isinstance(value, float):
            return float(value)
        if type(value) is np.ndarray and value.size == 1 and value.dtype is DOUBLE:
            return float(value.item())
        if "float32" in str(getattr(value, "dtype", "")):
            self.precision = float(np.finfo(np.float32).eps)
        try:
            if isinstance(value, list | tuple | np.ndarray | np.generic) or hasattr(value, "iloc"):
                value = np.asarray(value).item()
            return float(value)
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
