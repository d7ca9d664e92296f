"""A vector function of each member, with derivatives that are given or come from differences."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core import EPS, Array
from . import differences
from .arrays import Part, constant, namespace, swapped, to_host
from .calls import Call, Caller
from .members import Members, Rows


class Function:
    """All answers have the members first. `jac` gives (k, m, n), and `hess` takes m weights too."""

    def __init__(self, fun: Call, jac: Call | None = None, hess: Call | None = None) -> None:
        self.fun, self.jac, self.hess = fun, jac, hess

    @property
    def size(self) -> int:
        """The number of values. It counts as one until a call has shown it."""
        return abs(self.fun.shape[0])

    @property
    def precision(self) -> float:
        return max(self.fun.precision, self.jac.precision if self.jac else 0.0)

    def has_finite_data(self, members: Members) -> Any:
        return self.fun.caller.has_finite_data(members.ids)

    def values(self, ids: Any, x: Any) -> Any:
        return self.fun(ids, x)

    def given_jacobian(self, ids: Any, x: Any) -> Any:
        assert self.jac
        self.jac.shape = self.size, x.shape[0]
        return self.jac(ids, x)

    def gradients(self, members: Members, x: Any, values: Any, is_central: Any = True) -> Any:
        """Return the transposed Jacobian. Differences are central for the members so marked."""
        if self.jac:
            return swapped(self.given_jacobian(members.ids, x))
        if is_central is True or (part := Part(is_central)).is_whole:
            return differences.central(self.values, members, x, values, self.precision)
        found = differences.forward(self.values, members, x, values, self.precision)
        if not part:
            return found
        better = self.gradients(*part.of((members, x)), part.of(values, axis=0))
        return part.into(found, better, axis=0)

    def errors(self, members: Members, x: Any, values: Any, gradients: Any) -> Any:
        """Return bounds on the errors of central differences, from others with longer steps."""
        longer = differences.central(self.values, members, x, values, self.precision, stretch=2)
        h = abs(differences.steps(members, x, self.precision**differences.CENTRAL, 2.0)).T
        gains = namespace(x).where(h > 0, self.precision / h, 0.0)
        return abs(longer - gradients) + gains[:, :, None] * abs(values)[:, None, :]

    def hessian(self, members: Members, x: Any, values: Any, gradients: Any, weights: Any) -> Any:
        """Return the Hessian of the weighted sum of the values."""
        if self.hess:
            return self.hess(members.ids, x, weights)
        xp, w = namespace(x), weights.T

        def total(values: Any) -> Any:
            return xp.sum(values * w, axis=1, keepdims=True)

        def gradient(J: Any) -> Any:
            return J[:, 0, :] * w if self.size == 1 else (w[:, None, :] @ J)[:, 0, :]

        if not self.jac:
            summed = lambda ids, x: total(self.values(ids, x))  # noqa: E731
            return differences.second(summed, members, x, total(values), self.precision)
        slopes = lambda ids, x: gradient(self.given_jacobian(ids, x))  # noqa: E731
        found = differences.forward(
            slopes, members, x, gradient(swapped(gradients)), self.precision
        )
        return (found + swapped(found)) / 2

    def of_member(self, ids: Any) -> tuple[Any, Any, Any]:
        """Return `fun`, `jac` and `hess` of a single member, for NumPy's vectors."""

        def on_host(function: Callable[..., Any]) -> Callable[..., Array]:
            def call(*vectors: Array) -> Array:
                return to_host(function(ids, *(constant(v[:, None], ids) for v in vectors)))[0]

            return call

        fun = on_host(self.values)
        if self.fun.precision > EPS:
            fun = _in_single_precision(fun)
        return fun, self.jac and on_host(self.given_jacobian), self.hess and on_host(self.hess)


def _in_single_precision(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """The ordinary solver reads the precision from the type of the values."""
    return lambda x: function(x).astype(np.float32)


def linear_function(matrix: Array, like: Any) -> Function:
    xp, A, caller = namespace(like), constant(matrix, like), Caller((), True, lambda: None)
    jac = Call(lambda x: xp.broadcast_to(A, (x.shape[0], *A.shape)), "A", A.shape, caller)
    return Function(Call(lambda x: x @ A.T, "A", A.shape[:1], caller), jac)


class OneMember(Function):
    """Functions of NumPy's vectors in double precision, as a batch of one."""

    precision = EPS

    def __init__(self, fun: Callable[[Array], Array], jac: Any, size: int) -> None:
        self._fun, self.jac, self._size = fun, jac, size

    @property
    def size(self) -> int:
        return self._size

    def values(self, ids: Any, x: Any) -> Any:
        return self._fun(x[:, 0])[None]

    def given_jacobian(self, ids: Any, x: Any) -> Any:
        return np.reshape(self.jac(x[:, 0]), (1, self.size, len(x)))  # type: ignore[misc]


class Misfit(Function):
    """The residuals (model − y)/σ. With `omits_nan`, a point whose y is NaN counts for nothing."""

    def __init__(
        self, model: Call, jac: Call | None, y: Rows, sigma: Rows | None, omits_nan: bool
    ) -> None:
        super().__init__(model, jac)
        self.y, self.sigma, self.omits_nan = y, sigma, omits_nan

    def values(self, ids: Any, x: Any) -> Any:
        found = self.fun(ids, x)
        found -= self.y.of(ids)
        return self._weighted(ids, found)

    def given_jacobian(self, ids: Any, x: Any) -> Any:
        return self._weighted(ids, super().given_jacobian(ids, x), None)

    def _weighted(self, ids: Any, found: Any, *columns: None) -> Any:
        xp, spread = namespace(ids), (..., *columns)
        if self.sigma:
            found /= self.sigma.of(ids)[spread]
        if not self.omits_nan:
            return found
        is_missing = xp.isnan(self.y.of(ids))
        is_missing &= ~xp.all(is_missing, axis=1, keepdims=True)  # or any x would be a perfect fit
        return xp.where(is_missing[spread], 0.0, found)
