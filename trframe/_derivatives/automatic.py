"""Derivatives from JAX and PyTorch, in double precision. Each library has a module of its own."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any, Protocol

import numpy as np

from ..core import Array
from ..core._extras import optional

Function = Callable[..., Any]
LIBRARIES = ("jax", "torch")
DENSE_ENTRIES = 4_000_000
"""A dense Hessian with more entries is left as an operator."""


class Differentiator(Protocol):
    """A function may take further arrays after x, like `rest`. Its derivatives take them last."""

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


def differentiator(library: str) -> Differentiator:
    optional(library, f"jac={library!r}", extra="jax" if library == "jax" else "")
    return import_module(f".by_{library}", __package__)  # type: ignore[return-value]


def is_foreign(v: Any) -> bool:
    """Whether it is an array of another library than NumPy, and so perhaps on a device."""
    return hasattr(v, "__dlpack__") and not isinstance(v, np.ndarray)


def shared(array: Any, like: Any) -> Any:
    """The same memory as an array of the library of `like`, through DLPack."""
    return sys.modules[type(like).__module__.partition(".")[0]].from_dlpack(array)
