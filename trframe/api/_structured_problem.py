"""A prepared problem whose variables or parameters have a structure."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from .._numerics.solution.sensitivity import Sensitivity
from .._structured.arrays import to_numpy
from .._structured.bounds import flat_bounds
from .._structured.functions import adapted
from .._structured.results import flat_options, flat_result, restore, restoring_errors
from .._structured.structure import Structure
from ..backends import NumpyBackend
from ..core._result import Result
from ._functions import start_vector
from ._minimize import Arguments, flat_arguments


class StructuredProblem:
    """It has the methods of `PreparedProblem`, and translates for one of those.

    The operators of a sensitivity, and `inputs` in a result, refer to the flat vectors.
    """

    def __init__(
        self, make: Any, given: Arguments, of_x: Structure | None, of_p: Structure | None
    ) -> None:
        self._of_x = of_x = of_x or Structure(start_vector(NumpyBackend(), given.x0))
        self._of_p, with_p = of_p, partial(_of_flat_parameters, of_p)
        functions = {key: with_p(getattr(given, key)) for key in ("fun", "jac", "hess", "hessp")}
        moves = callable(given.bounds)
        plain = given._replace(bounds=None if moves else given.bounds, **functions)
        flat = flat_arguments(of_x, plain, with_p)
        flat = flat._replace(x0=to_numpy(flat.x0), args=of_p.start if of_p else given.args)
        bounds = partial(_bounds_at, of_x, with_p(given.bounds)) if moves else flat.bounds
        self._flat = make(flat._replace(bounds=bounds))
        self._flat._renamed = of_x.renamed
        self.x0 = of_x.solution(self._flat.x0)
        self.p = of_p.reported(self._flat.p) if of_p else self._flat.p

    def solve(
        self,
        method: Any = "auto",
        options: Mapping[str, Any] | None = None,
        *,
        p: Any = None,
        x0: Any = None,
        bounds: Any = None,
    ) -> Result:
        of_x, of_p, flat = self._of_x, self._of_p, self._flat
        if of_p and p is not None:
            p = of_p.point(p, "p", flat.p)
        if not (of_x.is_vector or x0 is None):
            x0 = to_numpy(of_x.point(x0, "x0", flat.x0))
        given = {"p": p, "x0": x0, "bounds": flat_bounds(of_x, bounds, takes_pairs=True)}
        with restoring_errors(of_x):
            return restore(of_x, flat.solve(method, flat_options(of_x, options), **given))

    def sensitivity(self, result: Result) -> Sensitivity:
        return self._flat.sensitivity(flat_result(self._of_x, result, "result"))

    def as_jax(self, method: Any = "auto", options: Any = None) -> Callable[[Any], Any]:
        layer = self._flat.as_jax(method, flat_options(self._of_x, options))
        from jax import numpy as jnp

        return partial(self._through, layer, jnp.empty(0))

    def as_torch(self, method: Any = "auto", options: Any = None) -> Callable[[Any], Any]:
        layer = self._flat.as_torch(method, flat_options(self._of_x, options))
        import torch

        return partial(self._through, layer, torch.empty(0))

    def _through(self, layer: Callable[[Any], Any], like: Any, p: Any) -> Any:
        flat = self._of_p.packed_in_batches(p, like, self._flat.p) if self._of_p else p
        return self._of_x.built(self._of_x.pieces(layer(flat)))


def _of_flat_parameters(of_p: Structure | None, function: Any) -> Any:
    return adapted(_with_parameters, of_p, function) if of_p else function


def _with_parameters(of_p: Structure, function: Callable[..., Any], *arguments: Any) -> Any:
    *first, p = arguments
    return of_p.call(partial(function, *first), p)


def _bounds_at(of_x: Structure, bounds: Callable[[Any], Any], p: np.ndarray) -> Any:
    return flat_bounds(of_x, bounds(p), takes_pairs=True)
