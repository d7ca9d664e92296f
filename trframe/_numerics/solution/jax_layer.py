"""The solution as a function that JAX can differentiate, compile and map."""

import math
import threading
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import numpy as jnp

from ...core import Array
from ...core._names import warn_caller
from .layers import Layer, Solutions

_KEPT_ENTRIES = 1_000_000  # of the solutions that wait for the backward pass
_MOST_KEPT = 1000


def function(layer: Layer) -> Callable[[Any], Any]:
    host = _Host(layer)

    @cache  # JAX compiles a callback once for each function
    def in_type(call: Callable[..., Array], dtype: Any) -> Callable[..., Array]:
        return lambda *given: call(*(np.array(v, float) for v in given)).astype(dtype)

    def on_host(call: Callable[..., Array], size: int, *arrays: Any) -> Any:
        cast = in_type(call, arrays[0].dtype)
        if not any(isinstance(v, jax.core.Tracer) for v in arrays):
            return jnp.asarray(cast(*arrays))
        answer = jax.ShapeDtypeStruct((size,), arrays[0].dtype)
        return jax.pure_callback(cast, answer, *arrays, vmap_method="expand_dims")

    @jax.custom_vjp
    def solution(p: Any) -> Any:
        return on_host(host.solutions, layer.n, p)

    solution.defvjp(
        lambda p: (solution(p), p),
        lambda p, weights: (on_host(host.gradients, p.size, p, weights),),
    )

    def checked(p: Any) -> Any:
        p = jnp.asarray(p)
        if p.size != math.prod(layer.shape):
            raise ValueError(f"p has {p.size} entries, but {math.prod(layer.shape)} are needed.")
        return solution(p.astype(jnp.result_type(p, float)).ravel())

    return checked


def _warn(failure: str) -> None:
    """Compiled code cannot raise."""
    warn_caller(f"{failure} The solution and its derivatives are NaN.", RuntimeWarning)


class _Host:
    """Both passes, in NumPy. Each map adds a leading axis, of length one where it maps nothing."""

    def __init__(self, layer: Layer) -> None:
        self.layer, self.lock = layer, threading.Lock()
        self.kept: dict[bytes, Solutions] = {}

    def solutions(self, p: Array) -> Array:
        return self._solve(p).x.reshape(*p.shape[:-1], self.layer.n)

    def gradients(self, p: Array, weights: Array) -> Array:
        """Solutions that are no longer kept are solved for again, which gives the same ones."""
        found = self.kept.get(p.tobytes()) or self._solve(p)
        shape = np.broadcast_shapes(p.shape[:-1], weights.shape[:-1])
        weights = np.broadcast_to(weights, (*shape, self.layer.n))
        gradients = np.empty((*shape, p.shape[-1]))
        # A Jacobian maps over the weights alone.
        is_shared = [length == 1 for length in p.shape[:-1]]
        for index in np.ndindex(*np.where(is_shared, shape, 1).astype(int)):
            part = tuple(i if one else slice(None) for i, one in zip(index, is_shared))
            pulled = found.pulled_back(weights[part].reshape(-1, self.layer.n))
            gradients[part] = pulled.reshape(gradients[part].shape)
        return gradients

    def _solve(self, p: Array) -> Solutions:
        count = math.prod(p.shape[:-1])
        found = Solutions(self.layer, p.reshape(count, *self.layer.shape), _warn)
        with self.lock:
            self.kept[p.tobytes()] = found
            most = min(_MOST_KEPT, _KEPT_ENTRIES // self.layer.n) // max(count, 1)
            while len(self.kept) > 1 + most:
                del self.kept[next(iter(self.kept))]
        return found
