"""The user's residuals as an objective: the cost, its gradient, and JᵀJ in place of its Hessian."""

import math
from collections.abc import Callable, Iterable
from contextvars import copy_context
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from .._numerics.algorithms.gauss_newton import Fit, NormalEquations
from .._numerics.derivatives.differences import Differences
from .._numerics.derivatives.layouts import OneRow
from .._numerics.derivatives.noise import SINGLE, measure_noise
from .._numerics.derivatives.stencils import Stencil
from .._numerics.linalg.matrices import is_finite, scaled
from .._numerics.linalg.vectors import norm, norm_inf
from ..core import EPS, Array, LinearSolver, Matrix, Run, Status, Stop, check_time, listed
from ..core._failures import EvaluationError, in_order
from ..core._objective import Estimator, Sampler
from ..core._operators import OperatorJacobian
from ._losses import Loss

_KEPT = 3  # points: the present one, and the trial or the point before
_LEAST_WEIGHT = 0.1  # of a residual's curvature, beside that which its slope alone would give
_LEAST_SIZE = 1e-2  # of a variable, for a difference along a direction, divided by the largest
_ERRORS = {1: 1 / 2, 2: 0.62, 4: 0.7}  # of differences of each order, as a power of the precision


class NotFiniteAtStart(ValueError):
    """In a batch, this is the status of one member, and no mistake in the call."""


class ComplexResiduals(ValueError):
    """The first residuals are complex. An entry point may start again with their two parts."""


class Residuals(Estimator):
    """The user's residuals. They also serve as the estimator of the cost's gradient.

    `jac` is a function, or makes `Differences` for the bounds.
    """

    names = "fun", "x0"
    """Of the arguments, for errors."""
    max_nfev = math.inf
    """The limit on calls of `fun`, apart from those for differences."""
    counts_differences = False
    """Whether the calls for differences count too, as they do in SciPy's `root`."""
    not_finite = 0
    """At how many points a residual was NaN or infinite."""
    preconditioner: Any = None
    """For a method that never forms J: the user's approximation of its inverse."""
    first_values: Array
    run: Run
    status: Status
    """The driver's own, once the run has ended. A fit reports SciPy's."""
    is_masked: Array | None = None

    def __init__(
        self,
        fun: Callable[[Array], Any],
        jac: Any,
        loss: Loss | None,
        given_scales: Array | None = None,
        workers: Any = None,
    ) -> None:
        self.fun, self.jac, self.loss = fun, jac, loss
        self.given_scales, self.workers = given_scales, workers
        self.differences: Differences | None = None
        self.nfev, self.njev, self.m = 0, 0, -1
        self._best: tuple[Any, dict[bytes, tuple[Array, Array, float]]] = (True, math.inf), {}
        self._call = copy_context().run  # with the caller's settings for NumPy's warnings
        self._values: dict[bytes, tuple[Array, Array, float]] = {}
        self._fits: dict[bytes, tuple[Fit, Matrix]] = {}
        self._normal: NormalEquations | None = None

    def within(self, box: tuple[Array, Array]) -> "Residuals":
        self.box, self.errors = box, np.zeros(len(box[0]))
        self.unmeasured = np.zeros(len(box[0]), bool)
        if getattr(self.jac, "func", None) is Differences:
            self.differences = self.jac(box=box)
        return self

    def normal(self, solver: LinearSolver) -> NormalEquations:
        self._normal = self._normal or NormalEquations(solver)
        return self._normal

    def values(self, x: Array) -> Array:
        return self._evaluated(x)[1]

    def cost(self, x: Array) -> float:
        return self._evaluated(x)[2]

    def __call__(self, sample: Sampler, x: Array, value: Any) -> Array:
        fit = self.at(x)
        if math.isfinite(noise := self.roundoff(fit) * fit.length / self.m**0.5):
            self.noise = noise  # an infinite slope on a bound says nothing of it
        return fit.gradient

    @np.errstate(all="ignore")  # the driver calls it as it would a function of the user's
    def hessian(self, x: Array) -> Matrix:
        return self.at(x).gram

    def at(self, x: Array) -> Fit:
        return self._linearised(x)[0]

    def operator_at(self, x: Array) -> OperatorJacobian:
        """Products with J: from `jac` if that is given, or else by one evaluation each."""
        r = self.values(x)

        def by_a_difference(v: Array) -> Array:
            if not v.any():
                return 0 * r
            # The step is as long, beside x, as if the variables along v were differenced alone.
            h = self.precision**0.5 * (np.abs(v) @ sizes) / (v @ v)
            return (self._sample([x + h * v])[0] - r) / h

        if self.differences:
            sizes = np.maximum(np.abs(x), norm_inf(x) * _LEAST_SIZE or 1.0)
            return OperatorJacobian((len(r), len(x)), by_a_difference, _no_transpose)
        J = self._jacobian(x, r)
        return OperatorJacobian(J.shape, J.__matmul__, lambda y: y @ J)

    def has_jacobian(self, x: Array) -> bool:
        """Whether the Jacobian at x is at hand, and so costs no evaluation."""
        return x.tobytes() in self._fits

    def reported_jacobian(self, x: Array) -> Matrix:
        """Weighted as SciPy does it, so that JᵀJ is the Gauss–Newton Hessian of a robust cost."""
        J = self._linearised(x)[1]
        return _weighted(J, self.loss(self.values(x))[2].clip(EPS) ** 0.5) if self.loss else J

    def neighbour(self, x: Array) -> tuple[Array, Array] | None:
        """The latest other point and its residuals, if those are finite and have no weights."""
        key = x.tobytes()
        other = next((pair for k, pair in reversed(self._values.items()) if k != key), None)
        return other[:2] if other and not self.loss and math.isfinite(other[2]) else None

    @property
    def order(self) -> int:
        """Of the differences; zero for an exact Jacobian."""
        return 0 if not self.differences or self.differences.is_exact else self.differences.order

    @property
    def accuracy(self) -> float:
        """The error in a column of J, relative to its length."""
        if not self.differences or not self.order:
            return 50 * self.precision
        return self.differences.grain ** _ERRORS[self.order]

    def roundoff(self, fit: Fit) -> float:
        """The length of the error in r, from the sizes of the terms that it is made of."""
        noises = self.differences.noises if self.differences else None
        noise = 0.0 if noises is None else norm(noises)
        return self.precision * math.hypot(fit.terms, fit.length) + noise

    def measured_noise(self, x: Array) -> Array:
        """In each residual, from a few more evaluations."""
        stencil = Stencil(self._sample, OneRow(len(x)), x, self.values(x), self.box)
        sizes = np.where(x != 0, np.abs(x), 1.0)
        return measure_noise(stencil, EPS**0.6 * sizes, 1e-4 * sizes, 0.0)[0]

    def refine(self) -> bool:
        if has_more := bool(self.differences and self.differences.refine()):
            self._fits.clear()
        return has_more

    def survey(self, sample: Sampler, x: Array, value: float) -> Any:
        return None

    def keep_if_best(self, x: Array, rank: tuple[bool, float]) -> None:
        """A run that ends at its limit has no call left for the residuals of its best iterate."""
        if rank <= self._best[0]:
            self._best = rank, {x.tobytes(): self._evaluated(x)}

    def _count(self, calls: int) -> None:
        if self.nfev and self.nfev + calls > self.max_nfev:
            raise Stop(Status.MAX_EVALUATIONS)
        self.nfev += calls

    def _evaluated(self, x: Array) -> tuple[Array, Array, float]:
        if (found := self._values.get(key := x.tobytes()) or self._best[1].get(key)) is None:
            self._count(1)
            (r,) = self._answers([x.copy()], is_real=True)
            with np.errstate(all="ignore"):
                total = self.loss(r)[0].sum() if self.loss and np.isfinite(r).all() else r @ r
            self.not_finite += not math.isfinite(total)
            _keep(self._values, key, found := (x, r, float(total) / 2))
        return found

    def _linearised(self, x: Array) -> tuple[Fit, Matrix]:
        if (key := x.tobytes()) not in self._fits:
            r = self.values(x)
            J = self._jacobian(x, r)
            if self.loss:
                _, slopes, bends = self.loss(r)
                weights = np.sqrt(np.maximum(np.maximum(bends, _LEAST_WEIGHT * slopes), EPS**2))
                fit = Fit(x, r * slopes / weights, _weighted(J, weights), J.T @ (slopes * r))
            else:
                fit = Fit(x, r, J, J.T @ r)
            _keep(self._fits, key, (fit, J), _KEPT if fit.is_dense else 1)
        return self._fits[key]

    def _jacobian(self, x: Array, r: Array) -> Matrix:
        self.njev += 1
        if self.differences:
            J = self.differences(self._sample, x, r)
            self.precision = max(self.precision, self.differences.precision)
        elif sparse.issparse(J := self._given_jacobian(x)):
            J = sparse.csr_array(J, dtype=float, copy=True)
        elif hasattr(J, "matvec"):
            J = aslinearoperator(J)
        else:
            J = np.array(J, float, ndmin=2)
            J = J.reshape(-1, 1) if J.shape == (1, len(r)) and len(x) == 1 else J
        if J.shape != (len(r), len(x)):
            raise ValueError(f"jac returned the shape {J.shape}, not {(len(r), len(x))}.")
        if self.is_masked is not None and not self.differences:
            is_masked = self.is_masked & (r == 0)
            J = (
                np.where(is_masked[:, None], 0.0, J)
                if type(J) is np.ndarray
                else _weighted(J, 1.0 - is_masked)
            )
        if sparse.issparse(J):
            J.sum_duplicates()
        if self.njev == 1 and not hasattr(J, "matvec") and not is_finite(J):
            raise NotFiniteAtStart(
                f"The Jacobian of {self.names[0]} is not finite at {self.names[1]}."
            )
        return J

    def _sample(self, points: Iterable[Array]) -> Array:
        check_time()
        if self.counts_differences or not self.differences:
            self._count(len(points := list(points)))
        if self.workers:
            each = partial(in_order, [self.fun])
            answers = self._call(list, self._call(self.workers, each, list(points)))
            found = (one[0] if isinstance(one, list) else self._failed(one) for one in answers)
            return np.array([self._checked(answer) for answer in found])
        return np.array(self._answers(points))

    def _answers(self, points: Iterable[Array], is_real: bool = False) -> list[Array]:
        found = []
        for x in points:
            try:
                answer = self._call(self.fun, x)
            except EvaluationError as error:
                answer = self._failed(error)
            found.append(self._checked(answer, is_real))
        return found

    def _failed(self, error: EvaluationError) -> Array:
        if self.m < 0:
            raise ValueError(
                f"{self.names[0]} fails at the start {self.names[1]}: {error}"
            ) from error
        return np.full(self.m, np.nan)

    def _given_jacobian(self, x: Array) -> Any:
        try:
            return self._call(self.jac, x.copy())
        except EvaluationError:
            self.not_finite += 1
            J = sparse.eye_array(self.m, len(x), format="csr") * np.nan
            is_dense = any(fit.is_dense for fit, _ in self._fits.values())
            return J.toarray() if is_dense else J

    def _checked(self, answer: Any, is_real: bool = False) -> Array:
        if isinstance(answer, np.ma.MaskedArray):  # a masked residual counts for nothing
            self.is_masked, answer = np.ma.getmaskarray(answer).ravel(), answer.filled(0)
        r, name = np.array(answer, ndmin=1), self.names[0]
        if r.dtype != float and (is_real or r.dtype.kind != "c"):
            if r.dtype.kind not in "fiubO":
                kind = ComplexResiduals if r.dtype.kind == "c" and self.m < 0 else ValueError
                raise kind(f"{name} must return real numbers, not {answer!r:.60}.")
            self.precision = max(self.precision, SINGLE * (r.dtype == np.float32))
            r = r.astype(float)
        if r.shape != (self.m,):
            if r.ndim > 1 or not len(r):
                raise ValueError(f"{name} must return a vector, not the shape {r.shape}.")
            if self.m >= 0:
                raise ValueError(f"{name} returned {self.m} values, and then {len(r)}.")
            if len(bad := np.flatnonzero(~np.isfinite(r))):
                where = f"at the start {self.names[1]}, in the {listed('value', bad)}"
                raise NotFiniteAtStart(f"{name} is not finite {where}.")
            self.m, self.first_values = len(r), r
        return r


def _no_transpose(y: Array) -> Array:
    raise NotImplementedError("Differences give no products with the transposed Jacobian.")


def _keep(store: dict[bytes, Any], key: bytes, item: Any, count: int = _KEPT) -> None:
    store[key] = item
    if len(store) > count:
        del store[next(iter(store))]


def _weighted(J: Matrix, weights: Array) -> Matrix:
    if hasattr(J, "matvec"):
        return aslinearoperator(sparse.diags_array(weights)) @ J
    return scaled(J, weights)
