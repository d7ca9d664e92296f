"""The solution as a function that JAX can differentiate, compile and map."""

import math
import threading
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import numpy as jnp

from ...core import Array
from ...core._names import warn_caller
from ...core._result import Result
from .layers import Layer

_KEPT_ENTRIES = 1_000_000  # of the solutions that wait for the backward pass
_MOST_KEPT = 1000


def function(layer: Layer) -> Callable[[Any], Any]:
    host = _Host(layer)

    def on_host(call: Callable[..., Array], shape: tuple[int, ...], *arrays: Any) -> Any:
        dtype = arrays[0].dtype

        def cast(*given: Any) -> Array:
            return call(*(np.array(v, float) for v in given)).astype(dtype).reshape(shape)

        if not any(isinstance(v, jax.core.Tracer) for v in arrays):
            return jnp.asarray(cast(*arrays))  # a callback would be compiled for each call
        answer = jax.ShapeDtypeStruct(shape, dtype)
        return jax.pure_callback(cast, answer, *arrays, vmap_method="sequential")

    @jax.custom_vjp
    def solution(p: Any) -> Any:
        return on_host(host.solution, (layer.n,), p)

    solution.defvjp(
        lambda p: (solution(p), p),
        lambda p, weights: (on_host(host.gradient, p.shape, p, weights),),
    )

    def checked(p: Any) -> Any:
        p = jnp.asarray(p)
        if p.size != math.prod(layer.shape):
            raise ValueError(f"p has {p.size} entries, but {math.prod(layer.shape)} are needed.")
        return solution(p.astype(jnp.result_type(p, float)))

    return checked


class _Host:
    """Both passes, in NumPy. Compiled code cannot raise, so a failure is NaN and a warning."""

    def __init__(self, layer: Layer) -> None:
        self.layer, self.lock = layer, threading.Lock()
        self.results: dict[bytes, Result | None] = {}
        self.latest: tuple[Result | None, Any] = None, None

    def solution(self, p: Array) -> Array:
        result = self._solve(p)
        return np.full(self.layer.n, np.nan) if result is None else result.x

    def gradient(self, p: Array, weights: Array) -> Array:
        """A result that is no longer kept is solved for again, which gives the same one."""
        if (result := self.results.get(p.tobytes()) or self._solve(p)) is None:
            return np.nan * p
        if (latest := self.latest)[0] is not result:  # a Jacobian asks for one row after another
            self.latest = latest = result, self.layer.sensitivity(result)
        return latest[1].x.T @ weights

    def _solve(self, p: Array) -> Result | None:
        try:
            if np.isnan(p).any():
                raise RuntimeError("p has NaN.")
            result = self.layer.solved(p.reshape(self.layer.shape))
        except RuntimeError as failure:
            warn_caller(f"{failure} The solution and its derivatives are NaN.", RuntimeWarning)
            return None
        with self.lock:
            self.results[p.tobytes()] = result
            if len(self.results) > min(_MOST_KEPT, 1 + _KEPT_ENTRIES // self.layer.n):
                del self.results[next(iter(self.results))]
        return result
