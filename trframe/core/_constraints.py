"""Calls the user's constraints, as one function lb ≤ c(x) ≤ ub."""

import math
from collections.abc import Callable, Iterable, Iterator
from copy import copy
from functools import cached_property, partial
from itertools import accumulate, pairwise, repeat
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from ._failures import FAILED, EvaluationError
from ._infinite_slopes import InfiniteSlopeGuard
from ._interrupts import check_time
from ._names import listed, warn_caller
from ._objective import Estimator, Objective
from ._operators import OperatorJacobian
from ._ownership import WORTH_ASKING, is_unshared, owned
from ._problem import Nonlinear, Rows
from ._remote import REMOTE, stacked_rows
from ._result import Status, Stop
from ._thresholds import THRESHOLDS
from ._types import Array, LinearMap, Matrix

_SINGLE = (
    "{} returns single precision, in which it may never hold to ctol. If it is written in JAX or "
    "PyTorch, give it jac='jax' or jac='torch', which compute in double precision. Otherwise raise "
    "ctol and gtol."
)
MADE_DENSE = (
    "The Jacobian of {} is an operator, which this strategy makes a dense matrix by {:,} products "
    "at each point. The methods 'al-lmtr' and 'al-trspg' use it as it is."
)


def copies(*arrays: Array) -> list[Array]:
    return [array.copy() for array in arrays]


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
    keeps_operators = False
    """Whether the strategy takes a Jacobian of which only products are known."""
    made_dense = ""
    """A sentence for the message, if such a Jacobian was made a matrix."""
    _guard: InfiniteSlopeGuard | None = None
    _objective: Objective | None = None
    _for_user: Callable[[Array], Any] = staticmethod(np.ndarray.copy)
    _review: Callable[..., None] | None = None
    """Gets what the first evaluation has shown, if the choice of a strategy could depend on it."""

    def __init__(self, parts: tuple[Rows | Nonlinear, ...], call: Callable[..., Any]) -> None:
        self.parts, self._call = parts, call
        self.dense = False
        """Whether a strategy wants dense Jacobians."""
        self._sizes: list[int] = []
        self._empty: Matrix = None
        self._shared: dict[int, list[Any]] = {}
        """The answers of all parts that take differences, by the hash of their point."""
        self._needs_fun: dict[int, bool] = {}
        """For each of those parts, whether `fun` is called at its points too."""
        self._values: tuple[Array | None, Any] = None, None
        self._blocks: tuple[Array | None, Any] = None, None

    @classmethod
    def _beside(cls, parts: tuple[Rows | Nonlinear, ...], objective: Objective) -> "Constraints":
        """Constraints that share the objective's order of calls, its workers and its counts."""
        found = cls(parts, objective.call)
        found._guard, found._objective = objective._guard, objective
        if hasattr(objective.backend, "_for_user"):
            found._for_user = objective.for_user
        if Nonlinear in map(type, parts):
            objective.belongs_with(found)
        return found

    def __bool__(self) -> bool:
        return bool(self.parts)

    def values(self, x: Array, again: bool = False) -> Array:
        """Return the values of all constraints at x, as one vector. `again` ignores those kept."""
        if self._values[0] is not x or again:
            try:
                pieces = list(map(self._piece, range(len(self.parts)), repeat(x)))
            except EvaluationError as error:
                pieces = self._failed(x, error)
            if not hasattr(self, "lb"):
                self._measure(pieces)
            self._values = x, pieces[0] if len(pieces) == 1 else np.concatenate([[], *pieces])
            if np.count_nonzero(np.isfinite(c := self._values[1])) < len(c):
                self.not_finite += 1
                self._note_failure(x)
        return self._values[1]

    def _failed(self, x: Array, error: EvaluationError) -> list[Array]:
        self._note_failure(x, error if error.args else None)
        if not self._sizes:
            raise Stop(Status.NOT_FINITE, "A function has failed at the start.") from None
        return [np.full(size, np.nan) for size in self._sizes]

    def _note_failure(self, x: Array, error: EvaluationError | None = None) -> None:
        if self._objective:
            self._objective.failures.note(x, error)

    def jacobian(self, x: Array) -> Matrix:
        """Return the Jacobian at x: dense, or CSR or an operator if any part is one."""
        blocks = self.blocks(x)
        if len(blocks) == 1:
            return blocks[0]
        if blocks and isinstance(blocks[0], REMOTE):
            return stacked_rows(blocks, x)
        if self.keeps_operators and any(hasattr(B, "matvec") for B in blocks):
            return OperatorJacobian.stacked(blocks)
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
            # Differences come last, as they move the model away from x.
            found: list[Matrix] = [None] * len(self.parts)
            for i in self._given_first:
                found[i] = self._block(i, x)
            self._blocks, self._shared = (x, found), {}
        return self._blocks[1]

    def linear_rows(self, like: Array) -> tuple[Matrix, Array, Array] | None:
        """Off the host: the matrix and the limits of all linear parts, if there are any."""
        linear = {i: part for i, part in enumerate(self.parts) if isinstance(part, Rows)}
        if not linear:
            return None
        blocks = [self._block(i, like) for i in linear]
        lb, ub = (
            np.concatenate([getattr(p, end) for p in linear.values()]) for end in ("lb", "ub")
        )
        return blocks[0] if len(blocks) == 1 else stacked_rows(blocks, like), lb, ub

    def has_blocks(self, x: Array) -> bool:
        """Whether the Jacobian at x is kept."""
        return self._blocks[0] is x

    @cached_property
    def _given_first(self) -> list[int]:
        by_differences = [isinstance(getattr(part, "jac", None), Estimator) for part in self.parts]
        return sorted(range(len(self.parts)), key=by_differences.__getitem__)

    def hessians(self, x: Array, y: Array) -> list[Matrix]:
        """Return the terms of Σ yᵢ∇²cᵢ whose Hessians the user has given."""
        second = self._objective.second_derivative if self._objective else self._with_copies
        terms = []
        for part, rows in zip(self.parts, self._rows):
            if isinstance(part, Nonlinear) and part.hess:
                if (H := second(part.hess, x, partial(copies, y[rows]))) is FAILED:
                    H = sparse.eye_array(len(x), format="csr") * math.nan
                terms.append(owned(H, self.dense))
        return [self._guard.finite_hessian(x, H) for H in terms] if self._guard else terms

    def _with_copies(self, function: Any, x: Array, rest: Callable[[], Any]) -> Any:
        return self._call(function, x.copy(), *rest())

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
        if self._review and len(self.lb) > THRESHOLDS.many_rows:
            curved = ~self.is_linear
            equalities = np.count_nonzero(curved & (self.lb == self.ub))
            self._review(nonlinear_rows=int(curved.sum()), nonlinear_equalities=int(equalities))

    def _piece(self, i: int, x: Array) -> Array:
        part = self.parts[i]
        if isinstance(part, Rows):
            return part.A @ x
        if self._objective and not self._objective.before_constraints(x):
            raise EvaluationError
        return self._checked(i, self._call(part.fun, self._for_user(x)), x.dtype)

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

    @cached_property
    def _sharing(self) -> list[int]:
        """The parts whose differences have the same points."""
        jacobians = enumerate(getattr(part, "jac", None) for part in self.parts)
        return [i for i, jac in jacobians if isinstance(jac, Estimator) and jac.shares_with(jac)]

    def _find_who_needs_fun(self, x: Array) -> dict[int, bool]:
        objective, found = self._objective, {}
        assert objective
        own = objective.estimator if objective.problem.is_simulation else None
        for i, (part, values) in enumerate(zip(self.parts, self.split(self.values(x)))):
            if isinstance(part, Nonlinear) and isinstance(part.jac, Estimator):
                is_shared = own is not None and part.jac.shares_with(own)
                found[i] = is_shared or objective.is_read_by(part.fun, x, values)
        return found | dict.fromkeys(self._sharing, any(found[i] for i in self._sharing))

    def _sample(self, i: int, points: Iterable[Array]) -> Array:
        """The values of one part. The others that take the same differences get theirs too."""
        check_time()
        assert self._objective
        parts: Any = self.parts
        together = self._sharing if i in self._sharing else [i]
        keys, fresh, shared = list[int](), list[int](), self._shared if len(together) > 1 else {}

        def unknown() -> Iterator[Array]:
            for x in points:
                keys.append(key := hash(x.tobytes()))
                if key not in shared:
                    fresh.append(key)
                    yield x

        functions, with_fun = [parts[k].fun for k in together], self._needs_fun[i]
        shared.update(zip(fresh, self._objective.sample_together(functions, unknown(), with_fun)))
        place, failed = together.index(i) - len(together), np.full(self._sizes[i], np.nan)
        found, kind = (shared[key] for key in keys), complex if parts[i].jac.is_exact else float
        return np.array([self._checked(i, one[place], kind) if one else failed for one in found])

    def _block(self, i: int, x: Array) -> Matrix:
        part, shape = self.parts[i], (self._sizes[i] if self._sizes else -1, len(x))
        if isinstance(part, Rows):
            return part.A.toarray() if self.dense and sparse.issparse(part.A) else part.A
        if isinstance(part.jac, Estimator):
            self._needs_fun = self._needs_fun or self._find_who_needs_fun(x)
            J = part.jac(partial(self._sample, i), x, self.values(x)[self._rows[i]])
            return J.toarray() if self.dense and sparse.issparse(J) else J
        if self._objective:
            self._objective.before_derivatives(x)
        try:
            J = self._as_matrix(part, [self._call(part.jac, self._for_user(x))], shape, x)
        except EvaluationError as error:
            self._note_failure(x, error)
            J = sparse.eye_array(*shape, format="csr") * math.nan
            return J.toarray() if self.dense else J
        entries = J.ravel() if isinstance(J, np.ndarray) else getattr(J, "data", x[:0])
        if not (math.isfinite(entries.dot(entries)) or np.isfinite(entries).all()):
            self._note_failure(x)
        return J

    def _as_matrix(
        self, part: Nonlinear, answer: list[Any], shape: tuple[int, int], x: Array
    ) -> Matrix:
        """The answer comes in a list, as our only reference to it."""
        may_keep, J = len(x) >= WORTH_ASKING and is_unshared(answer, ndim=2), answer[0]
        if type(J) is sparse.csr_array and J.shape == shape:
            return owned(J, self.dense)
        if sparse.issparse(J):
            J = owned(J, self.dense or J.ndim < 2)
        elif isinstance(J, np.ndarray):
            J = J if may_keep else np.array(J, float)
        elif not hasattr(J, "matvec"):
            J = np.array(self._from_user(J), float)
        elif tuple(J.shape) == shape:
            return self._of_operator(part, aslinearoperator(J), x)
        if len(J.shape) < 2 and J.shape in ((), (shape[0] * shape[1],)) and min(shape) <= 1:
            J = J.reshape(shape) if J.ndim or shape == (1, 1) else J
        if J.shape != shape:
            raise ValueError(f"The jac of {part.name} returned the shape {J.shape}, not {shape}.")
        return J

    def _from_user(self, J: Any) -> Any:
        """A Jacobian may be one of a backend's own vectors, or a list of them."""
        if "_for_user" not in vars(self):
            return J
        vector = self._objective.backend.vector  # type: ignore[union-attr]
        return list(map(vector, J)) if isinstance(J, list | tuple) else vector(J)

    def _of_operator(self, part: Nonlinear, J: Any, x: Array) -> Matrix:
        if self.keeps_operators:
            return OperatorJacobian(
                J.shape,
                *(self._product(part, f, k, x) for f, k in zip((J.matvec, J.rmatvec), J.shape)),
            )
        if (count := min(J.shape)) > THRESHOLDS.many_rows and not self.made_dense:
            if self._review:
                self._review(has_operator_jacobian=True)
            warn_caller(MADE_DENSE.format(part.name, count))
        self.made_dense = MADE_DENSE.format(part.name, count)
        return (J.T @ np.eye(count)).T if count < J.shape[1] else J @ np.eye(count)

    def _product(self, part: Nonlinear, times: LinearMap, size: int, x: Array) -> LinearMap:
        """The user's operator may read the model's state, so the model is first put back at x."""
        objective, call = self._objective, self._call  # `self` would form a cycle
        assert objective

        def product(v: Array) -> Array:
            objective.check_time()
            objective.before_derivatives(x)
            try:
                return np.array(call(times, v.copy()), float).reshape(size)
            except EvaluationError as error:
                objective.failures.note(x, error)
                return np.full(size, np.nan)
            except NotImplementedError:
                raise TypeError(
                    f"The operator from the jac of {part.name} needs rmatvec."
                ) from None

        return product
