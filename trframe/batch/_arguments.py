"""The arguments that all batches share: starts, data, bounds, options and derivatives."""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import Bounds

from .._numerics.derivatives.automatic import (
    LIBRARIES,
    differentiator,
    has_second_derivatives,
    is_foreign,
)
from .._numerics.lockstep.arrays import namespace, to_host
from .._numerics.lockstep.calls import Call, Caller
from .._numerics.lockstep.loop import Clock
from .._numerics.lockstep.members import Batch, Rows
from ..api._functions import bind
from ..core import Options
from ..core._names import unknown
from ..sets import Box

_DIFFERENCES = "2-point", "3-point"
_LIMITS = "maxiter", "max_time", "disp"
_TRIED = 100  # members, among which one with finite data is sought to confirm derivatives


class Arguments:
    """`limits` are the lower and upper bounds. `shape` is the batch's, where x0 does not tell."""

    def __init__(
        self,
        x0: Any,
        data: Any,
        limits: tuple[Any, Any],
        options: Mapping[str, Any] | None,
        vectorized: bool,
        *,
        tolerances: Sequence[str] = (),
        shape: tuple[int, ...] | None = None,
        others: Sequence[Any] = (),
        name: str = "x0",
    ) -> None:
        known = *_LIMITS, *tolerances
        for key in options.keys() - set(known) if isinstance(options, Mapping) else ():
            raise unknown("option", key, known)
        self.options, self._given_options = Options.parse(options), dict(options or {})
        self.clock = Clock(self.options.max_time)
        data = data if isinstance(data, tuple) else (data,)
        self.like = next(filter(_stays_on_device, (x0, *data, *others)), np.empty(0))
        self.xp: Any = np if isinstance(self.like, np.ndarray) else namespace(self.like)
        x0 = self.array(x0, name)
        x0 = self.xp.reshape(x0, (1,)) if x0.ndim == 0 else x0
        if not (n := x0.shape[-1]):
            raise ValueError(f"{name} is empty.")
        data = [self.array(one, f"data[{i}]", is_data=True) for i, one in enumerate(data)]
        lower, upper = (
            self.array(limit, "bounds", missing=far)
            for limit, far in zip(limits, (-np.inf, np.inf))
        )
        if shape is None:
            shapes = [x0.shape[:-1], *(one.shape[:1] for one in data[:1])]
            shape = tuple(next(filter(None, [*shapes, lower.shape[:-1], upper.shape[:-1]]), ()))
        self.shape, size = shape, math.prod(shape)
        starts = self.spread(x0, name, n)
        limits = (
            self.spread(lower, "the lower of bounds", n),
            self.spread(upper, "the upper of bounds", n),
        )
        rows = [self._rows(one, f"data[{i}]") for i, one in enumerate(data)]
        entries = sum(math.prod(one.array.shape[1:]) for one in rows)
        self.batch = Batch(shape, size, starts, *limits, entries)
        self.caller = Caller(rows, bool(vectorized), self.clock.check)
        # What is wrong for all members alike is a mistake in the call.
        if x0.ndim == 1 and not self.xp.all(self.xp.isfinite(x0)):
            raise ValueError(f"{name} must be finite, with no NaN.")
        if max(lower.ndim, upper.ndim) <= 1:
            Box(*(to_host(limit.array)[0] for limit in limits))

    def array(self, given: Any, name: str, missing: Any = None, is_data: bool = False) -> Any:
        """Return an array on the batch's device. All but `data` is made of floats."""
        xp = self.xp
        try:
            if not _stays_on_device(given):
                given = _on_host(given, missing)
                given = given if xp is np else given.copy()  # PyTorch wants to be able to write
            found = xp.asarray(
                given.detach() if hasattr(given, "detach") else given, device=self.like.device
            )
            if is_data or found.dtype in (xp.float32, xp.float64):
                return found
            if not xp.isdtype(found.dtype, ("bool", "integral", "real floating")):
                raise TypeError(f"its type is {found.dtype}")
            return xp.astype(found, xp.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be an array of real numbers: {error}") from None

    def spread(self, array: Any, name: str, length: int) -> Rows:
        """Return a row for each member, from an array that broadcasts to all of them."""
        xp, whole = self.xp, (*self.shape, length)
        lengths = zip(reversed(array.shape), reversed(whole))
        if array.ndim > len(whole) or any(given not in (1, wanted) for given, wanted in lengths):
            raise ValueError(
                f"{name} has the shape {tuple(array.shape)}, not {(length,)} or {whole}."
            )
        if math.prod(array.shape[:-1]) == 1:
            return Rows(xp.broadcast_to(xp.reshape(array, (1, -1)), (1, length)))
        array = xp.reshape(
            xp.broadcast_to(array, (*self.shape, array.shape[-1])),
            (math.prod(self.shape), array.shape[-1]),
        )
        return Rows(xp.broadcast_to(array, (array.shape[0], length)))

    def _rows(self, array: Any, name: str) -> Rows:
        if tuple(array.shape[: len(self.shape)]) != self.shape:
            raise ValueError(
                f"{name} has the shape {tuple(array.shape)}, which does not start with the batch's "
                f"shape {self.shape}. What all members share belongs in args."
            )
        rest = array.shape[len(self.shape) :]
        return Rows(self.xp.reshape(array, (math.prod(self.shape), *rest)))

    def calls(
        self,
        name: str,
        shape: tuple[int, ...],
        fun: Any,
        jac: Any,
        hess: Any = None,
        args: Any = (),
        stretches: bool = False,
    ) -> tuple[Call, Call | None, Call | None]:
        """Return the calls of a function and of its derivatives. `hess` takes x and weights."""
        n, caller, prefix = self.batch.n, self.caller, "" if name in ("fun", "f") else f"{name}."
        fun = bind(fun, args, name)
        hess = hess and Call(bind(hess, args, f"{prefix}hess"), f"{prefix}hess", (n, n), caller)
        if jac is True:
            fun, jac = (partial(_one_of_pair, fun, place) for place in (0, 1))
        elif isinstance(jac, str) and jac in LIBRARIES:
            if jac == "jax" and self.xp is not np:
                raise ValueError("With jac='jax', the batch's arrays must be NumPy's or JAX's.")
            has_second = self._has_second_derivatives(jac, name, fun)
            fun, jac, second, _ = differentiator(jac).for_batches(fun, n, caller.is_vectorized)
            caller = caller._replace(is_vectorized=True, may_mix=caller.is_vectorized)
            hess = hess or (Call(second, f"{prefix}hess", (n, n), caller) if has_second else None)
        elif isinstance(jac, str) and jac not in _DIFFERENCES:
            raise unknown(f"{prefix}jac", jac, (*_DIFFERENCES, *LIBRARIES))
        else:
            jac = None if isinstance(jac, str) or not jac else bind(jac, args, f"{prefix}jac")
        jac = jac and Call(jac, f"{prefix}jac", (), caller, stretches)
        return Call(fun, name, shape, caller, stretches), jac, hess

    def _has_second_derivatives(self, library: str, name: str, fun: Any) -> bool:
        """Confirm the library's derivatives on one member."""
        if not self.batch.size:
            return True
        xp, some = self.xp, self.batch.members(0, _TRIED)
        is_fit = self.caller.has_finite_data(some.ids) & xp.all(xp.isfinite(some.start), axis=0)
        one = self.batch.members(int(xp.argmax(xp.astype(is_fit, xp.int64))), 1)
        rows = [rows.of(one.ids)[0, ...] for rows in self.caller.data]
        alone = (lambda *at: fun(*(a[None] for a in at))) if self.caller.is_vectorized else fun
        box = to_host(one.lower)[:, 0], to_host(one.upper)[:, 0]
        return has_second_derivatives(library, name, alone, one.start[:, 0], lambda: box, *rows)

    def options_for_one(self) -> dict[str, Any]:
        """Return the options of the ordinary solver, for a member that is handed over."""
        given = {key: value for key, value in self._given_options.items() if key != "disp"}
        return given | {"max_time": self.clock.left()}


def lower_and_upper(bounds: Any) -> tuple[Any, Any]:
    """Return the limits of a fit's or a root's bounds."""
    if bounds is None:
        return None, None
    if isinstance(bounds, Bounds | Box):
        return (
            (bounds.lb, bounds.ub) if isinstance(bounds, Bounds) else (bounds.lower, bounds.upper)
        )
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must be the pair (lower, upper), or a Bounds.")
    return bounds[0], bounds[1]


def from_pairs(bounds: Any) -> tuple[Any, Any]:
    """Return the limits of a minimum's bounds."""
    if bounds is None or isinstance(bounds, Bounds | Box):
        return lower_and_upper(bounds)
    pairs = bounds if hasattr(bounds, "shape") else np.array(list(bounds), object)
    if pairs.ndim < 2 or pairs.shape[-1] != 2:
        raise ValueError(
            f"bounds has the shape {tuple(pairs.shape)}. It must be Bounds(lower, upper), or hold "
            "a (min, max) pair for each variable, in the shape (n, 2) or (..., n, 2)."
        )
    return pairs[..., 0], pairs[..., 1]


def _stays_on_device(array: Any) -> bool:
    """JAX's arrays cannot be written into, so they are solved in NumPy."""
    return is_foreign(array) and not type(array).__module__.startswith("jax")


def _on_host(given: Any, missing: float | None) -> Any:
    """A masked entry becomes NaN, and None becomes `missing`."""
    if isinstance(given, np.ma.MaskedArray):
        return np.ma.filled(given.astype(float), np.nan)
    found = np.asarray(given)
    if found.dtype == object and missing is not None:
        return np.where(np.equal(found, None), missing, found).astype(float)  # type: ignore[call-overload]
    return found


def _one_of_pair(both: Any, place: int, *arguments: Any) -> Any:
    if not (isinstance(answer := both(*arguments), list | tuple) and len(answer) == 2):
        raise TypeError("With jac=True, fun must return a pair (values, derivatives).")
    return answer[place]
