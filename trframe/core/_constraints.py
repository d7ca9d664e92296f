"""Calls the user's constraints, as one function lb ≤ c(x) ≤ ub."""

from collections.abc import Callable, Iterable
from copy import copy
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from scipy import sparse

from ._infinite_slopes import InfiniteSlopeGuard
from ._interrupts import check_time
from ._names import listed, warn_caller
from ._objective import Estimator
from ._ownership import owned
from ._problem import Nonlinear, Rows
from ._types import Array, Matrix

_SINGLE = (
    "{} returns single precision, in which it may never hold to ctol. If it is written in JAX or "
    "PyTorch, give it jac='jax' or jac='torch', which compute in double precision. Otherwise raise "
    "ctol and gtol."
)


def _is_single(answer: Any) -> bool:
    first = answer[0] if type(answer) in (list, tuple) and answer else answer
    return getattr(getattr(first, "dtype", None), "itemsize", 8) == 4 and "float" in str(
        first.dtype
    )


class Constraints:
    """The constraints that a strategy handles. It is false if there are none.

    The limits `lb` and `ub` exist from the first evaluation on, which shows their length. The
    answers for the last point are kept, and nobody writes into them.
    """

    lb: Array
    ub: Array
    not_finite = 0
    """At how many points a value was NaN or infinite."""
    _guard: InfiniteSlopeGuard | None = None

    def __init__(self, parts: tuple[Rows | Nonlinear, ...], call: Callable[..., Any]) -> None:
        self.parts, self._call = parts, call
        self.dense = False
        """Whether a strategy wants dense Jacobians."""
        self._sizes: list[int] = []
        self._empty: Matrix = None
        self._values: tuple[Array | None, Any] = None, None
        self._blocks: tuple[Array | None, Any] = None, None

    def __bool__(self) -> bool:
        return bool(self.parts)

    def values(self, x: Array) -> Array:
        """Return the values of all constraints at x, as one vector."""
        if self._values[0] is not x:
            pieces = [self._piece(i, x) for i in range(len(self.parts))]
            if not hasattr(self, "lb"):
                self._measure(pieces)
            self._values = x, pieces[0] if len(pieces) == 1 else np.concatenate([x[:0], *pieces])
            self.not_finite += bool(np.count_nonzero(np.isfinite(c := self._values[1])) < len(c))
        return self._values[1]

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian at x: dense, or CSR if any part is sparse."""
        blocks = self.blocks(x)
        if len(blocks) == 1:
            return blocks[0]
        if not any(map(sparse.issparse, blocks)):
            return np.concatenate([np.empty((0, len(x))), *blocks])
        blocks = [B if sparse.issparse(B) else sparse.csr_array(B) for B in blocks]
        if self._empty is None:
            self._empty = sparse.csr_array((len(self.lb), len(x)))
        # SciPy's constructors and its vstack take longer than a small factorization.
        J, offsets = copy(self._empty), accumulate((B.indptr[-1] for B in blocks), initial=0)
        J.data, J.indices = (np.concatenate(v) for v in zip(*((B.data, B.indices) for B in blocks)))
        J.indptr = np.concatenate(
            [[0], *(B.indptr[1:] + start for B, start in zip(blocks, offsets))],
            dtype=J.indices.dtype,
        )
        return J

    def blocks(self, x: Array) -> list[Matrix]:
        """The Jacobian of each part, dense or CSR."""
        if self._blocks[0] is not x:
            self._blocks = x, [self._block(i, x) for i in range(len(self.parts))]
        return self._blocks[1]

    def hessians(self, x: Array, y: Array) -> list[Matrix]:
        """Return the terms of Σ yᵢ∇²cᵢ whose Hessians the user has given."""
        terms = [
            owned(self._call(part.hess, x.copy(), y[rows].copy()), self.dense)
            for part, rows in zip(self.parts, self._rows)
            if isinstance(part, Nonlinear) and part.hess
        ]
        return [self._guard.finite_hessian(x, H) for H in terms] if self._guard else terms

    def violations(self, c: Array) -> Array:
        """How far each value lies above its upper limit, or, negated, below its lower one."""
        return c - np.minimum(np.maximum(c, self.lb), self.ub)

    def split(self, stacked: Array) -> list[Array]:
        """One piece for each part."""
        return [stacked[rows] for rows in self._rows]

    @cached_property
    def is_linear(self) -> Array:
        return np.array([isinstance(part, Rows) for part in self.parts], bool).repeat(self._sizes)

    @cached_property
    def lacks_hessian(self) -> Array:
        lacking = [isinstance(part, Nonlinear) and not part.hess for part in self.parts]
        return np.array(lacking, bool).repeat(self._sizes)

    def describe(self, marked: Array) -> str:
        """Return the names of the marked rows, for a message."""
        rows = zip(self.parts, map(np.flatnonzero, self.split(marked)))
        return " and ".join(f"{part.name} ({listed('row', own)})" for part, own in rows if len(own))

    def _measure(self, pieces: list[Array]) -> None:
        self._sizes = [len(piece) for piece in pieces]
        self._rows = [slice(*ends) for ends in pairwise(accumulate(self._sizes, initial=0))]
        self.lb, self.ub = np.empty((2, sum(self._sizes)))
        for part, rows, size in zip(self.parts, self._rows, self._sizes):
            for limits, given in ((self.lb, part.lb), (self.ub, part.ub)):
                if given.size not in (1, size):
                    raise ValueError(
                        f"A limit of {part.name} has {given.size} entries, but {size} are needed."
                    )
                limits[rows] = given
        self._has_inequalities = bool(np.count_nonzero(self.lb < self.ub))

    def _piece(self, i: int, x: Array) -> Array:
        part = self.parts[i]
        if isinstance(part, Rows):
            return part.A @ x
        return self._checked(i, self._call(part.fun, x.copy()), x.dtype)

    def _checked(self, i: int, answer: Any, dtype: Any) -> Array:
        part = self.parts[i]
        try:
            values = np.array(answer, dtype).ravel()
        except (TypeError, ValueError):
            raise ValueError(
                f"The fun of {part.name} must return numbers, not {answer!r:.60}."
            ) from None
        if not self._sizes and _is_single(answer):
            warn_caller(_SINGLE.format(part.name))
        if self._sizes and len(values) != self._sizes[i]:
            raise ValueError(
                f"The fun of {part.name} returned {self._sizes[i]} values, then {len(values)}."
            )
        return values

    def _sample(self, i: int, points: Iterable[Array]) -> Array:
        """The values at points that the user's function may write into."""
        check_time()
        part: Any = self.parts[i]
        values, is_one = [], self._sizes[i] == 1
        for x in points:
            is_plain = isinstance(answer := self._call(part.fun, x), float) and is_one
            values.append((answer,) if is_plain else self._checked(i, answer, x.dtype))
        return np.array(values)

    def _block(self, i: int, x: Array) -> Matrix:
        part = self.parts[i]
        if isinstance(part, Rows):
            return part.A.toarray() if self.dense and sparse.issparse(part.A) else part.A
        if isinstance(part.jac, Estimator):
            J = part.jac(partial(self._sample, i), x, self.values(x)[self._rows[i]])
            return J.toarray() if self.dense and sparse.issparse(J) else J
        J, shape = self._call(part.jac, x.copy()), (self._sizes[i], len(x))
        if type(J) is sparse.csr_array and J.shape == shape:
            return owned(J, self.dense)
        if sparse.issparse(J):
            J = owned(J, self.dense or J.ndim < 2)
        elif hasattr(J, "matvec"):
            J = (J.T @ np.eye(J.shape[0])).T if shape[0] < shape[1] else J @ np.eye(J.shape[1])
        else:
            J = np.array(J, float)
        if J.ndim < 2 and J.shape in ((), (shape[0] * shape[1],)) and min(shape) <= 1:
            J = J.reshape(shape) if J.ndim or shape == (1, 1) else J
        if J.shape != shape:
            raise ValueError(f"The jac of {part.name} returned the shape {J.shape}, not {shape}.")
        return J
