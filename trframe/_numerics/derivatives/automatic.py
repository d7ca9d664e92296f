"""Derivatives from JAX and PyTorch, in double precision. Each library has a module of its own."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...core import Array
from ...core._extras import optional
from ...core._names import warn_caller
from .confirmation import Bounds

Function = Callable[..., Any]
LIBRARIES = ("jax", "torch")
DENSE_ENTRIES = 4_000_000
"""A dense Hessian with more entries is left as an operator."""
_SMALL = 200  # variables, up to which a dense Hessian costs about what its products would
_FEW_ROWS = 10  # of a constraint, which leave Krylov steps as good as they are without it
OUTSIDE_DOMAIN = ValueError, ArithmeticError, AssertionError, RuntimeError
"""What a function may raise at a point that keeps the bounds, but not the other constraints."""
GRAPH_IS_CUT = (
    "Its graph is cut by .data, .detach(), .item(), torch.tensor([...]) and vector_to_parameters. "
    "To train a module, pass it as x0, and use the copy that the function is given. Or "
    "put x into it with torch.func.functional_call."
)


class BatchDerivatives(NamedTuple):
    """Functions of many members, which are the first axis of all arguments and answers."""

    values: Function
    """(x, *rows) ↦ what the function returns."""
    jacobian: Function
    """(x, *rows) ↦ the Jacobians J of those values c."""
    hessian: Function
    """(x, w, *rows) ↦ the Hessians of wᵀc."""
    in_parameters: Function
    """(x, w, dx, dw, p) ↦ the gradients in p of wᵀJ·dx + dwᵀc, where p is the only row."""


class Differentiator(Protocol):
    """A function may take further arrays after x, like `rest`. Its derivatives take them last."""

    def reliable_order(self, fun: Function, x0: Any, bounds: Bounds, *rest: Array) -> int:
        """Return the order, from 0 to 2, up to which the library's derivatives near x0 hold."""

    def in_parameters_is_reliable(
        self, functions: list[Function], x: Array, p: Array, box: tuple[Array, Array]
    ) -> bool:
        """Whether the first and second derivatives in x and p together hold near that point."""

    def objective(self, fun: Function) -> tuple[Function, Function]:
        """x ↦ (value, gradient), and (x, v) ↦ the Hessian's product with v."""

    def hessian(self, fun: Function, x0: Array, *rest: Array) -> Function | None:
        """x ↦ the objective's Hessian as a matrix. None if that is too large."""

    def jacobian(self, fun: Function, x0: Array, *rest: Array) -> tuple[Function, Function]:
        """x ↦ the values as one vector, and x ↦ their Jacobian."""

    def constraint(
        self, fun: Function, x0: Array, *rest: Array
    ) -> tuple[Function, Function, Function]:
        """`fun`, `jac` and `hess`, as a `NonlinearConstraint` has them."""

    def in_parameters(self, functions: list[Function]) -> tuple[Function, Function]:
        """Products with the Jacobian in p of (∇ₓ wᵀc, c), where c(x, p) joins their values.

        The first takes (x, w, p, dp), and the second (x, w, p, weights) for the transpose.
        """

    def for_batches(self, fun: Function, n: int, is_vectorized: bool) -> BatchDerivatives:
        """`fun(x, *rows)` is for many members if it `is_vectorized`, and otherwise for one."""


@dataclass(frozen=True)
class ByProducts:
    """A constraint's `hess` that returns an operator, so that no other Hessian need be a matrix."""

    hess: Function

    def __call__(self, *arguments: Any) -> Any:
        return self.hess(*arguments)


def products_repay(n: int, count_rows: Callable[[], int], rest: tuple[Array, ...]) -> bool:
    """Whether a constraint's dense Hessian, which takes n passes, costs more than it saves.

    A prepared problem, which has `rest`, keeps its matrices for warm starts.
    """
    return n > _SMALL and not rest and count_rows() <= _FEW_ROWS


def differentiator(library: str) -> Differentiator:
    optional(library, f"jac={library!r}", extra="jax" if library == "jax" else "")
    return import_module(f".by_{library}", __package__)  # type: ignore[return-value]


def has_second_derivatives(
    library: str, name: str, fun: Function, x0: Any, bounds: Bounds, *rest: Array
) -> bool:
    """Confirm a library's derivatives near x0, and warn if the first ones of `name` are wrong."""
    try:
        order = differentiator(library).reliable_order(fun, x0, bounds, *rest)
    except OUTSIDE_DOMAIN:
        return True  # nothing is known, and an error at the start itself comes up in the run
    if not order:
        warn_caller(
            f"With jac={library!r}, the derivatives of {name} disagree with its values near the "
            f"start, so the result is not to be trusted. {GRAPH_IS_CUT}"
        )
    return order == 2


def is_foreign(v: Any) -> bool:
    """Whether it is an array of another library than NumPy, and so perhaps on a device."""
    return hasattr(v, "__dlpack__") and not isinstance(v, np.ndarray)


def shared(array: Any, like: Any) -> Any:
    """Return a view of the array in the library of `like`, through DLPack."""
    return sys.modules[type(like).__module__.partition(".")[0]].from_dlpack(array)
